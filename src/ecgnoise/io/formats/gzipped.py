"""Files compressed with gzip. Text is unpacked as it is read; any other format, into a temporary folder."""

import gzip
import tempfile
import zlib
from collections.abc import Sequence
from pathlib import Path

from ecgnoise.errors import EcgNoiseError
from ecgnoise.io import formats, limits
from ecgnoise.io.contents import Contents


def read_gzipped(path: Path, wanted: Sequence[str], partial: bool) -> Contents:
    inner = path.with_suffix("") if path.suffix.lower() == ".gz" else path
    try:
        try:
            kind = formats.identify(inner, formats.first_bytes(path, unpack=True))
        except EcgNoiseError as error:
            raise _about(path, inner, error) from None
        if kind in (formats.GZIP, formats.WFDB):
            raise EcgNoiseError(f"{path} holds a {kind.name} file, which is read only unpacked: unpack it.")
        if kind is formats.TEXT:
            from ecgnoise.io.formats.text import read_text

            return read_text(path, wanted, partial, gzip.open)
        return _read_unpacked(path, inner.name, kind, wanted, partial)
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise EcgNoiseError(
            f"{path} is a truncated or damaged gzip file: copy or download it again."
        ) from error


def _read_unpacked(
    path: Path, name: str, kind: formats.Format, wanted: Sequence[str], partial: bool
) -> Contents:
    with tempfile.TemporaryDirectory() as folder:  # Only its owner can open it.
        copy = Path(folder, name)
        with gzip.open(path) as packed, copy.open("wb") as file:
            while block := packed.read(2**22):
                limits.check_unpacked(path, file.tell() + len(block))
                file.write(block)
        try:
            return kind.read(copy, wanted, partial)
        except EcgNoiseError as error:
            raise _about(path, copy, error) from None


def _about(path: Path, copy: Path, error: EcgNoiseError) -> EcgNoiseError:
    return type(error)(str(error).replace(str(copy), str(path)))
