"""Biopac AcqKnowledge files, decoded by bioread. Their text and MATLAB exports are read as those formats."""

from collections.abc import Sequence
from pathlib import Path
from typing import IO, Any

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
            _check_size(path, file, bioread.reader_for_streaming(file))
            file.seek(0)
            channels = [
                Channel(each.name.strip(), each.units.strip(), each.samples_per_second, each.data)
                for each in bioread.read(file).channels
                if each.point_count
            ]
        except (EcgNoiseError, MemoryError):
            raise
        except Exception:  # Its message could quote the journal, where people write the subject's name.
            raise damaged(path, _WHAT, "it is truncated, or a part of it cannot be decoded") from None
    return from_channels(path, channels, wanted)


def _check_size(path: Path, file: IO[bytes], reader: Any) -> None:
    """bioread allocates what the headers announce, and leaves zeros where the file has ended."""
    channels = reader.datafile.channels
    limits.check_shape(path, len(channels), 0)
    limits.check_shape(path, 1, sum(each.point_count for each in channels))
    if reader.is_compressed:
        for header in reader.channel_compression_headers:
            file.seek(header.compressed_data_offset)
            limits.check_inflated(path, file.read(header.compressed_data_len))
    elif (size := path.stat().st_size) < (end := reader.data_start_offset + reader.data_length):
        raise limits.truncated(path, size, end, "bytes")
