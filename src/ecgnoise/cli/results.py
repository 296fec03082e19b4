"""Where the results of a batch go: its rows to the terminal or a file, and its pictures to a folder."""

import struct
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import typer

from ecgnoise.cli.batch import check_not_inputs
from ecgnoise.errors import EcgNoiseError
from ecgnoise.files import write_text
from ecgnoise.outputs import Output, writing_file
from ecgnoise.terminal import counted, print_data

_HEADER_BYTES = 33
"""A PNG file's signature and its first chunk, which gives the picture's size."""
_MARK = b"tEXtSource\0ecgnoise"


@contextmanager
def writing_rows(out: Path | None, records: Sequence[Path]) -> Iterator[Callable[[str], None]]:
    """Claim `--out` before the work, and yield the function that takes the text. With no file, it prints."""
    if out is None:
        yield print_data
        return
    check_not_inputs([out], records)
    with writing_file(out) as staged:
        yield partial(write_text, staged)


def say_written(out: Path, records: int) -> None:
    typer.echo(f"Wrote the results for {counted(records, 'file')} to {out}.", err=not _is_plain_place(out))


def _is_plain_place(out: Path) -> bool:
    """A pipe or a device may be the standard output itself, whose reader wants the rows alone."""
    return (out.is_file() or out.is_dir()) and out.parent not in (Path("/dev"), Path("/dev/fd"))


def check_folder(folder: Path | None) -> None:
    if folder and folder.exists() and not folder.is_dir():
        raise EcgNoiseError(f"{folder} is a file, where a folder is needed; give another name.")


def write_replacing_own(path: Path, content: bytes, is_own: Callable[[Path], bool]) -> None:
    """Write a file that is named after a record, and so was not named by the user."""
    output = Output(
        path.parent,
        path.name,
        earlier=lambda _: [path.name] if path.is_file() and is_own(path) else [],
        cure="move it, or give another folder",
    )
    with output.writing() as stage:
        (stage / path.name).write_bytes(content)


def write_plot(path: Path, png: bytes) -> None:
    """Write a record's picture. It replaces an earlier one of ours, and never a scan or a user's own plot."""
    header = png[:_HEADER_BYTES]

    def is_own(file: Path) -> bool:
        with file.open("rb") as picture:
            start = picture.read(256)
        # The releases left no mark, but drew the same record at the same size, to the pixel.
        return _MARK in start or (start.startswith(header) and b"Software\0Matplotlib" in start)

    chunk = struct.pack(">I", len(_MARK) - len(b"tEXt")) + _MARK + struct.pack(">I", zlib.crc32(_MARK))
    write_replacing_own(path, header + chunk + png[_HEADER_BYTES:], is_own)
