"""Text whose header repeats among the samples, as when a recording is stopped and started again."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

from ecgnoise.errors import EcgNoiseError
from ecgnoise.io.formats.text.dialect import RowShape, find_separator, first_row, plain, row_shape
from ecgnoise.io.limits import MAX_HEADER_BYTES

_MOST_HEADER_LINES = 200
_LABCHART = re.compile(r'"?Interval=')
# Headers that differ in such a line may be those of different leads or people.
_WHOSE = re.compile(
    r"\W*(?:lead|chann?el|kanal|ableitung|signal|patient|subject|participant|name)"
    r"(?:[ _]?(?:id|name|n[or]))?\b",
    re.I,
)


@dataclass
class Excerpt:
    """One block, to be read like a file: `prefix`, and then `length` characters of `file` from `start` on."""

    file: TextIO
    prefix: str
    """The lines of the first header that this block does not repeat."""
    start: int
    length: int
    lines_above: int
    lines: int
    _position: int = 0

    def count_lines(self) -> int:
        return self.lines

    def seek(self, start: int, /) -> None:
        self.file.seek(self.start)
        self._position = start

    def read(self, size: int, /) -> str:
        own = self.prefix[self._position : self._position + size]
        return self._passed(own + self.file.read(min(size, self._left()) - len(own)))

    def readline(self, size: int = -1, /) -> str:
        if self._position < len(self.prefix):
            return self._passed(self.prefix[self._position : self.prefix.index("\n", self._position) + 1])
        return self._passed(self.file.readline(self._left() if size < 0 else min(size, self._left())))

    def _left(self) -> int:
        return len(self.prefix) + self.length - self._position

    def _passed(self, text: str) -> str:
        self._position += len(text)
        return text


@dataclass
class _Header:
    line: int
    character: int
    texts: list[str]
    rows: int = 0


def find_blocks(path: Path, file: TextIO, first_lines: Sequence[str]) -> list[Excerpt]:
    """Return the blocks of a file in which a line of the header comes again; else nothing."""
    try:
        shape = row_shape(path, first_lines, find_separator(path, first_lines))
        # Blocks may differ in their columns, so the first is known by its own rows.
        above = first_lines[: first_row(path, first_lines, RowShape(shape.separator, shape.kinds[:2]))]
    except EcgNoiseError:
        return []
    above = [line.strip() for line in above if line.strip(' \t,;|"')]
    if not any(re.search(r"[^\W\d]", line) for line in above):
        return []
    headers, end = _headers(file, RowShape(shape.separator, shape.kinds[:2]), above)
    if len(headers) < 2:
        return []
    excerpts = []
    file.seek(0)
    for header, following in zip(headers, [*headers[1:], end], strict=True):
        if any(_WHOSE.match(text) and text not in above for text in header.texts):
            raise EcgNoiseError(
                f"{path}, line {header.line + 1}: another recording or lead seems to begin here; keep one "
                "in each file, with a column for each lead."
            )
        prefix = above[: max(0, len(above) - len(header.texts))] if not _LABCHART.match(above[0]) else []
        length, lines = following.character - header.character, following.line - header.line
        if header.rows:
            text = "".join(f"{line}\n" for line in prefix)
            excerpts.append(Excerpt(file, text, file.tell(), length, header.line - len(prefix), lines + 1))
        for done in range(0, length, 2**22):
            file.read(min(2**22, length - done))
    return excerpts


def _headers(file: TextIO, shape: RowShape, above: Sequence[str]) -> tuple[list[_Header], _Header]:
    """Return each run of lines that are no samples and repeat one of `above`, and the end of the file."""
    headers = [_Header(0, 0, list(above))]
    repeats = {line for line in above if re.search(r"[^\W\d]", line)}
    run: _Header | None = None
    number = characters = 0
    file.seek(0)
    while line := file.readline(MAX_HEADER_BYTES):
        if not run and headers[-1].rows and line[0] in "-0123456789":
            headers[-1].rows += 1
        elif not (text := plain(line).strip()).strip(' \t,;|"'):
            pass
        elif shape.fits(plain(line).rstrip("\n")):
            if run and headers[-1].rows and _repeats(run, repeats):
                headers.append(run)
            headers[-1].rows += 1
            run = None
        else:
            run = run or _Header(number, characters, [])
            run.texts += [text] if len(run.texts) < _MOST_HEADER_LINES else []
        number, characters = number + 1, characters + len(line)
    if run and _repeats(run, repeats):  # A block that was begun, and has no samples.
        headers.append(run)
    return headers, _Header(number, characters, [])


def _repeats(run: _Header, lines: set[str]) -> bool:
    return any(text in lines or _LABCHART.match(text) for text in run.texts)
