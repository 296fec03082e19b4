"""Files compressed with gzip. Text is unpacked as it is read; any other format, into a temporary folder."""

import gzip
import io
import shutil
import tempfile
import zlib
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from ecgnoise.errors import EcgNoiseError
from ecgnoise.io import formats, limits
from ecgnoise.io.contents import Contents, text_encoding
from ecgnoise.io.formats.companions import find_companions

Opener = Callable[[Path, str], Any]


def read_gzipped(path: Path, wanted: Sequence[str], partial: bool) -> Contents:
    try:
        try:
            return _read(path, wanted, partial, gzip.open)
        except EOFError:
            notes = limits.broken_off(path, "compressed data", partial)
            return _read(path, wanted, partial, _what_is_left(path)).noting(*notes)
    except (zlib.error, gzip.BadGzipFile) as error:
        raise EcgNoiseError(f"{path} is a damaged gzip file: copy or download it again.") from error


def _what_is_left(path: Path) -> Opener:
    left = io.BytesIO()
    with gzip.open(path) as packed, suppress(EOFError):
        while block := packed.read1(2**16):
            limits.check_unpacked(path, left.tell() + left.write(block))
    content = left.getvalue()
    if not content:
        raise limits.nothing_left(path, "it ends before its samples")
    if formats.identify(_inner(path), content[: formats.HEAD_BYTES]) is formats.TEXT:
        encoding = text_encoding(content[: formats.HEAD_BYTES])
        # The last line may end within a number.
        content = content.decode(encoding, "replace").rpartition("\n")[0].encode() + b"\n"
    return lambda *_: io.BytesIO(content)


def _inner(path: Path) -> Path:
    return path.with_suffix("") if path.suffix.lower() == ".gz" else path


def _read(path: Path, wanted: Sequence[str], partial: bool, opener: Opener) -> Contents:
    try:
        with opener(path, "rb") as file:
            kind = formats.identify(_inner(path), file.read(formats.HEAD_BYTES))
    except EcgNoiseError as error:
        raise _about(path, _inner(path), error) from None
    if kind in (formats.GZIP, formats.WFDB):
        raise EcgNoiseError(f"{path} holds a {kind.name} file, which is read only unpacked: unpack it.")
    if kind is formats.TEXT:
        from ecgnoise.io.formats.text import read_text

        return read_text(path, wanted, partial, opener)
    with tempfile.TemporaryDirectory() as folder:  # Only its owner can open it.
        copy = Path(folder, _inner(path).name)
        with opener(path, "rb") as packed, copy.open("wb") as file:
            while block := packed.read(2**22):
                limits.check_unpacked(path, file.tell() + len(block))
                file.write(block)
        for companion in find_companions(path):
            shutil.copy(companion, folder)
        try:
            return kind.read(copy, wanted, partial)
        except EcgNoiseError as error:
            raise _about(path, copy, error) from None


def _about(path: Path, copy: Path, error: EcgNoiseError) -> EcgNoiseError:
    return type(error)(str(error).replace(str(copy), str(path)))
