"""What is written for one recording: a page, tables, and WFDB annotations."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from ecgnoise.dsp.signals import runs_of
from ecgnoise.io.annotations import NOISE, NOTE, RHYTHM, annotation_file
from ecgnoise.io.beats import CODES
from ecgnoise.outputs import Output
from ecgnoise.tools.analyze.episodes import AF
from ecgnoise.tools.analyze.findings import Findings
from ecgnoise.tools.analyze.page import page

PAGE, ANNOTATIONS = "report.html", "analysis.ann"
FILES = (PAGE, "beats.csv", "windows.csv", "episodes.csv", "nn_intervals.txt", ANNOTATIONS)
# WFDB's subtype for a stretch in which no signal can be read.
_UNREADABLE = 255


def output_in(folder: Path, *, overwrite: bool) -> Output:
    return Output(folder, PAGE, FILES, overwrite=overwrite, ledger="analyze")


def write_files(found: Findings, folder: Path, *, overwrite: bool) -> Path:
    with output_in(folder, overwrite=overwrite).writing() as stage:
        (stage / PAGE).write_bytes(page(found).encode())
        for name, table in (("beats", found.beats), ("windows", found.windows), ("episodes", found.episodes)):
            _rounded(table).to_csv(stage / f"{name}.csv", index=False, lineterminator="\n")
        normal = found.beats.dropna(subset="nn_ms")
        pairs = zip(normal.time_s, normal.nn_ms, strict=True)
        (stage / "nn_intervals.txt").write_bytes(
            "".join(f"{at:.4f} {ms / 1000:.4f}\n" for at, ms in pairs).encode()
        )
        (stage / ANNOTATIONS).write_bytes(annotation_file(sorted(_marks(found)), found.stream.fs))
    return folder / PAGE


def _rounded(table: pd.DataFrame) -> pd.DataFrame:
    return table.round({name: 4 if name == "time_s" else 3 for name in table.select_dtypes("float")})


def _marks(found: Findings) -> Iterator[tuple[int, int, int, str]]:
    def sample(time_s: float) -> int:
        return min(round(time_s * found.stream.fs), found.stream.samples - 1)

    for at, kind in zip(found.beats["sample"].tolist(), found.beats.kind, strict=True):
        yield at, CODES[kind], 0, ""
    for start_s, end_s in runs_of(~found.screening.usable_seconds).tolist():
        yield sample(start_s), NOISE, _UNREADABLE, ""
        if end_s < found.stream.seconds:
            yield sample(end_s), NOISE, 0, ""
    for kind, start_s, end_s, _ in found.episodes.itertuples(index=False):
        if kind == AF:
            yield sample(start_s), RHYTHM, 0, "(AFIB"
            yield sample(end_s), RHYTHM, 0, "(N"
        else:
            # A comment at sample 0 would be taken for one of the file's definitions.
            yield max(sample(start_s), 1), NOTE, 0, f"{kind}, {end_s - start_s:.1f} s"
