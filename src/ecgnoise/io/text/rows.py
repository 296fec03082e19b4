"""What a row of samples looks like, and where the first one is."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ecgnoise.errors import EcgNoiseError
from ecgnoise.io.text.cells import Kind, kind_of, split

MEASURED = (Kind.NUMBER, Kind.CLOCK)


@dataclass(frozen=True)
class RowShape:
    separator: str
    kinds: tuple[Kind, ...]

    def fits(self, line: str) -> bool:
        found = [kind_of(cell) for cell in split(line, self.separator)]
        pairs = [(seen, usual) for seen, usual in zip(found, self.kinds, strict=False) if usual in MEASURED]
        if not pairs:
            return line.strip() == '""'
        return all(seen in (usual, Kind.MISSING) for seen, usual in pairs) and not line.startswith("#")


def no_samples(path: Path) -> EcgNoiseError:
    return EcgNoiseError(
        f"{path} has no rows of numbers near its start: export the ECG as one sample a line, or as WFDB, "
        "EDF, MATLAB or .npy."
    )


def row_shape(path: Path, lines: Sequence[str], separator: str) -> RowShape:
    filled = [line for line in lines if line.strip(' \t,;|"')]
    body = filled[len(filled) // 2 :]
    rows = [[kind_of(cell) for cell in split(line, separator)] for line in body[:: len(body) // 60 + 1]]
    if not any(Kind.NUMBER in row for row in rows):  # The signal may be missing here.
        rows = [
            [kind_of(cell) for cell in split(line, separator)] for line in filled[:: len(filled) // 999 + 1]
        ]
    rows = [row for row in rows if Kind.NUMBER in row]
    if not rows:
        raise no_samples(path)
    kinds = []
    for column in range(max(len(row) for row in rows)):
        seen = Counter(row[column] for row in rows if len(row) > column and row[column] is not Kind.MISSING)
        kinds.append(seen.most_common(1)[0][0] if seen else Kind.MISSING)
    return RowShape(separator, tuple(kinds))


def first_row(path: Path, lines: Sequence[str], shape: RowShape) -> int:
    """Return the first line of samples. A line with a lone number is a setting if the rows are wider."""
    for index, line in enumerate(lines):
        if shape.fits(line):
            lone = len(split(line, shape.separator)) == 1 < len(shape.kinds)
            if not lone or all(shape.fits(later) for later in lines[index + 1 : index + 4]):
                return index
    raise no_samples(path)
