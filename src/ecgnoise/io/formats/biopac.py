"""Biopac AcqKnowledge files, decoded by bioread. Their text and MATLAB exports are read as those formats."""

import io
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from ecgnoise.errors import EcgNoiseError
from ecgnoise.io import limits
from ecgnoise.io.contents import Channel, Contents, from_channels
from ecgnoise.io.formats import need
from ecgnoise.io.formats.carts import damaged, silenced

_WHAT = "Biopac AcqKnowledge"


def read_biopac(path: Path, wanted: Sequence[str], partial: bool) -> Contents:
    bioread = need("bioread", path, f"a {_WHAT} file")
    with path.open("rb") as file, silenced("bioread"):
        try:
            size, end = (
                path.stat().st_size,
                _announced_size(path, file, bioread.reader.Reader.read_headers(file)),
            )
            notes = limits.cut_short(path, size, end, "bytes", partial)
            file.seek(0)
            channels = _what_is_left(bioread, file.read(), end) if notes else _channels(bioread, file)
        except (EcgNoiseError, MemoryError):
            raise
        except Exception:  # Its message could quote the journal, where people write the subject's name.
            raise damaged(path, _WHAT, "it is truncated, or a part of it cannot be decoded") from None
    return from_channels(path, channels, wanted, notes)


def _channels(bioread: Any, file: IO[bytes]) -> list[Channel]:
    return [
        Channel(each.name.strip(), each.units.strip(), each.samples_per_second, each.data)
        for each in bioread.read(file).channels
        if each.point_count
    ]


def _what_is_left(bioread: Any, content: bytes, size: int) -> list[Channel]:
    """Channels of several rates are interleaved. The lost samples are those that depend on a filler."""
    one, other = (_channels(bioread, io.BytesIO(content.ljust(size, filler))) for filler in (b"\0", b"\x3f"))
    lengths = [int(np.append(a.samples != b.samples, True).argmax()) for a, b in zip(one, other, strict=True)]
    seconds = min(length / (each.fs or 1) for each, length in zip(one, lengths, strict=True))
    return [replace(each, samples=each.samples[: int(seconds * (each.fs or 1) + 1e-6)]) for each in one]


def _announced_size(path: Path, file: IO[bytes], reader: Any) -> int:
    """bioread allocates what the headers announce, and leaves zeros where the file has ended."""
    channels = reader.datafile.channels
    limits.check_shape(path, len(channels), 0)
    limits.check_shape(path, 1, sum(each.point_count for each in channels))
    if reader.is_compressed:
        for header in reader.channel_compression_headers:
            file.seek(header.compressed_data_offset)
            limits.check_inflated(path, file.read(header.compressed_data_len))
    return reader.data_start_offset + reader.data_length
