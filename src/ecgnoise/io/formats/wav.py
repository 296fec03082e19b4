"""WAV, in which Hexoskin shirts and sound-card amplifiers save ECGs. It has a rate, but no unit or names."""

import io
import re
import struct
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ecgnoise.errors import EcgNoiseError
from ecgnoise.io.channels import names_another_signal
from ecgnoise.io.contents import Channel, Contents, from_channels
from ecgnoise.io.formats import need
from ecgnoise.io.limits import MIN_FS, check_shape, cut_short

# Speech is sampled at 8,000 Hz and up, and heart sounds at 2,000 Hz and up.
_SOUND_FS = 2000
# What a recorder writes as the length until it closes the file.
_OPEN_ENDED = (0, 2**31 - 1, 2**32 - 1)


def may_be_ecg(path: Path, head: bytes) -> bool:
    """Tell an ECG from sound, and from a shirt's other sensors, by the rate and the file's name."""
    fs = _chunks(head).get(b"fmt ", (0, 0, 0))[2]
    return fs >= MIN_FS and (_says_ecg(path) or (fs < _SOUND_FS and not names_another_signal(path.stem)))


def _says_ecg(path: Path) -> bool:
    return bool(re.search("e[ck]g", path.stem, re.I)) and not names_another_signal(path.stem)


def _chunks(head: bytes) -> dict[bytes, tuple[int, int, int]]:
    """Return each chunk's start, its length, and the number that is the rate if it is the format chunk."""
    order, start = ">" if head.startswith(b"RIFX") else "<", 12
    chunks: dict[bytes, tuple[int, int, int]] = {}
    while start + 16 <= len(head):
        name, length, _, fs = struct.unpack_from(f"{order}4s3I", head, start)
        chunks.setdefault(name, (start + 8, length, fs))
        start += 8 + length + length % 2
    return chunks


def read_wav(path: Path, wanted: Sequence[str], partial: bool) -> Contents:
    wavfile = need("scipy.io.wavfile", path, "a WAV file")
    size = path.stat().st_size
    check_shape(path, 1, size // 4)
    with path.open("rb") as file:
        head = file.read(2**16)
    chunks = _chunks(head)
    start, length, _ = chunks.get(b"data", (0, 0, 0))
    cut = () if length in _OPEN_ENDED else cut_short(path, size - start, length, "bytes of samples", partial)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", wavfile.WavFileWarning)  # About chunks that hold no samples.
            fs, samples = wavfile.read(_whole_frames(path, head, chunks) if cut else path)
    except (OSError, MemoryError):
        raise
    except Exception as error:
        raise EcgNoiseError(
            f"{path} is not a sound WAV file of plain samples: save it again as PCM, without compression."
        ) from error
    bits = head[chunks.get(b"fmt ", (0,))[0] + 14 :][:2]
    if samples.dtype.itemsize == 4 and samples.dtype.kind == "i" and bits in (b"\x18\0", b"\0\x18"):
        samples = samples >> 8  # SciPy puts 24-bit counts into the high bytes.
    sounds = fs >= 4 * _SOUND_FS and not _says_ecg(path)
    notes = (f"At {fs:,} Hz this may be sound, not an ECG; look at it with `ecgnoise info --plot`.",) * sounds
    return from_channels(
        path, [Channel("", "", fs, row) for row in np.atleast_2d(samples.T)], wanted, cut + notes
    )


def _whole_frames(path: Path, head: bytes, chunks: dict[bytes, tuple[int, int, int]]) -> io.BytesIO:
    order, start = ">" if head.startswith(b"RIFX") else "<", chunks[b"data"][0]
    (frame,) = struct.unpack_from(f"{order}H", head, chunks[b"fmt "][0] + 12)
    content = path.read_bytes()
    length = (len(content) - start) // frame * frame
    return io.BytesIO(
        content[: start - 4] + struct.pack(f"{order}I", length) + content[start : start + length]
    )
