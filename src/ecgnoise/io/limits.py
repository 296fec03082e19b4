"""How large a file may be. A header past a limit is refused before any memory is spent on it."""

import zlib
from pathlib import Path

import numpy as np

from ecgnoise.errors import EcgNoiseError

MAX_VALUES = 2_000_000_000
MAX_CHANNELS = 1024
MIN_FS, MAX_FS = 20.0, 100_000.0
MAX_HEADER_BYTES = 4 * 2**20
MAX_TEXT_BYTES = 64 * 2**30
MAX_SIDEWAYS_BYTES = 256 * 2**20
MAX_GAP_VALUES, MAX_GAP_RATIO = 50_000_000, 10
MAX_TABLE_BYTES = 256 * 2**20
MAX_XML_BYTES = 2**30
MAX_UNPACKED_BYTES = 4 * 2**30
READ_PARTIAL = "read what there is with `partial=True` (--partial in a command, dataset.partial in a study)"
CUT_CURE = f"{READ_PARTIAL}, or get a whole copy"
_MAX_DOUBLES = 50_000_000


def check_shape(path: Path, channels: int, samples: float) -> None:
    if channels > MAX_CHANNELS:
        raise EcgNoiseError(
            f"{path} has {channels:,} channels, past the limit of {MAX_CHANNELS:,}: keep one record in "
            "each file, with its ECG leads only."
        )
    if channels * samples > MAX_VALUES:
        raise EcgNoiseError(
            f"{path} claims {channels} × {samples:,} samples, past the limit of {MAX_VALUES:,} in all: "
            "mend its header, or split the recording."
        )


def check_size(path: Path, limit: int, what: str) -> None:
    if (size := path.stat().st_size) > limit:
        raise EcgNoiseError(
            f"{path} has {size:,} bytes, past the limit of {limit:,} for {what}: check that it is the "
            "right file, or split it."
        )


def check_unpacked(path: Path, size: int, limit: int | None = None) -> None:
    """Refuse a compressed file by what it holds, which may be a thousand times its own size."""
    if size > (limit := limit or MAX_UNPACKED_BYTES):
        raise EcgNoiseError(
            f"{path} unpacks to more than the limit of {limit:,} bytes: check that it is the right file, or "
            "split it."
        )


def check_inflated(
    path: Path, packed: bytes, window_bits: int = zlib.MAX_WBITS, limit: int | None = None
) -> None:
    """Measure a zlib stream that a library would unpack whole, without keeping any of it."""
    inflater, size = zlib.decompressobj(window_bits), 0
    for start in range(0, len(packed), 2**14):
        size += len(inflater.decompress(packed[start : start + 2**14]))
        check_unpacked(path, size, limit)


def truncated(
    path: Path, present: int, expected: int, what: str, cure: str = "get a whole copy"
) -> EcgNoiseError:
    """Return the error for a file that ends early."""
    return EcgNoiseError(f"{path} is truncated: {_missing(present, expected, what)}; {cure}.")


def cut_short(path: Path, present: int, expected: int, what: str, partial: bool) -> tuple[str, ...]:
    """Return the note for a file that holds less than it announces, or refuse it unless `partial`."""
    if present >= expected:
        return ()
    if present <= 0:
        raise truncated(path, 0, expected, what)
    if not partial:
        raise truncated(path, present, expected, what, CUT_CURE)
    return (f"It was cut short: {_missing(present, expected, what)}; what there is was read.",)


def broken_off(path: Path, what: str, partial: bool) -> tuple[str, ...]:
    """As `cut_short`, for a format that does not announce its length."""
    if not partial:
        raise EcgNoiseError(f"{path} is truncated: its {what} breaks off; {CUT_CURE}.")
    return (f"It was cut short: its {what} breaks off, and what comes before was read.",)


def nothing_left(path: Path, reason: str) -> EcgNoiseError:
    return EcgNoiseError(
        f"{path} is truncated, and no part of it can be read, since {reason}: get a whole copy."
    )


def _missing(present: int, expected: int, what: str) -> str:
    return f"{expected - present:,} of its {expected:,} {what} ({1 - present / expected:.1%}) are missing"


def float_type(values: int) -> type[np.floating]:
    """Return float64, or float32 for a recording so long that memory matters more than a 1e-7 error."""
    return np.float64 if values <= _MAX_DOUBLES else np.float32


def check_gaps(path: Path, channels: int, present: int, missing: float) -> None:
    """Refuse to fill memory with NaN for the sake of one wrong time stamp."""
    if not channels * missing <= max(MAX_GAP_VALUES, MAX_GAP_RATIO * channels * present):
        raise EcgNoiseError(
            f"{path} has {present:,} samples but gaps of {missing:,.0f}, past the limit of {MAX_GAP_RATIO} "
            "times as many: mend its time stamps, or save each recording in a file of its own."
        )
    check_shape(path, channels, present + int(missing))
