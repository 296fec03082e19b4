"""SCP-ECG (EN 1064), decoded by ecgdatakit: Huffman tables, differences and subtracted reference beats."""

from collections.abc import Sequence
from pathlib import Path

from ecgdatakit.parsing.parsers.scp_ecg import SCPECGParser

from ecgnoise.io import limits
from ecgnoise.io.contents import Contents
from ecgnoise.io.formats.carts import channel_of, from_cart, join_stretches, parse_with

_WHAT = "SCP-ECG"


def read_scp(path: Path, wanted: Sequence[str], partial: bool) -> Contents:
    limits.check_size(path, limits.MAX_TABLE_BYTES, "an SCP-ECG file")
    with path.open("rb") as file:
        stated = int.from_bytes(file.read(6)[2:], "little")
    if (size := path.stat().st_size) < stated <= limits.MAX_TABLE_BYTES:
        raise limits.truncated(path, size, stated, "bytes")
    found, notes = parse_with(SCPECGParser(), path, _WHAT, "with bimodal compression or a long-term section")
    # The library rounds the rate to whole hertz, and starts every lead at the same time.
    fs = 1e6 / found.raw_metadata["rhythm_sample_interval_us"]
    groups: dict[int, list] = {}
    for lead in found.leads:
        groups.setdefault(int(lead.annotations.get("start_sample", 1)), []).append(channel_of(lead, fs))
    stretches = [(first / fs, channels) for first, channels in groups.items()]
    return from_cart(path, join_stretches(path, stretches), wanted, notes)
