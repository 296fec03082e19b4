"""WFDB headers.

The wfdb package refuses some published spellings and reads past damage without a word; this parser
takes those spellings, and names the line of any fault.
"""

import math
import re
from dataclasses import dataclass, replace
from pathlib import Path

from ecgnoise.errors import EcgNoiseError
from ecgnoise.io.contents import decode
from ecgnoise.io.limits import MAX_HEADER_BYTES, check_shape, check_size

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?"
_RECORD = re.compile(
    rf"\S+?(?:/(?P<segments>\d{{1,9}}))?\s+(?P<signals>\d{{1,9}})"
    rf"(?:\s+(?P<fs>{_NUMBER})(?:/{_NUMBER}(?:\({_NUMBER}\))?)?"
    r"(?:\s+(?P<frames>\d{1,30})(?:\s+[\w:./-]+){0,2})?)?"
)
_SIGNAL = re.compile(
    r"(?P<file>\S+)\s+(?P<format>\d{1,3})(?:x(?P<per_frame>\d{1,5}))?(?::(?P<skew>\d{1,9}))?"
    r"(?:\+(?P<offset>\d{1,15}))?"
    rf"(?:\s+(?P<gain>{_NUMBER})(?:\((?P<baseline>-?\d{{1,15}})\))?(?:/(?P<unit>\S*))?"
    r"(?:\s+\d+(?:\s+(?P<zero>-?\d{1,15})(?:\s+-?\d+){0,3})?)?(?:\s+(?P<name>(?!-?\d+\s).+))?)?"
)
_SEGMENT = re.compile(r"(?P<name>\S+)\s+(?P<frames>\d{1,30})")


@dataclass(frozen=True)
class SignalLine:
    file: str
    format: int
    per_frame: int
    skew: int
    offset: int
    gain: float
    """Counts in one `unit`; 0 means uncalibrated."""
    baseline: int
    unit: str
    name: str


@dataclass(frozen=True)
class Header:
    path: Path
    fs: float | None
    frames: int | None
    signals: tuple[SignalLine, ...]
    segments: tuple[tuple[str, int], ...]
    """For a multi-segment record, each segment's name and frames; '~' is a gap."""
    comments: tuple[str, ...]

    def signal_files(self) -> tuple[Path, ...]:
        names = dict.fromkeys(line.file for line in self.signals if line.file != "~")
        return tuple(self.path.parent / name for name in names)

    def segment_header(self, name: str) -> "Header":
        header = read_header(self.path.parent / f"{name}.hea")
        if header.segments:
            raise EcgNoiseError(f"{header.path} is a segment with segments of its own: mend {self.path}.")
        return header


def read_header(path: Path) -> Header:
    if not path.is_file():
        raise EcgNoiseError(f"The WFDB header {path} is missing: copy or download it again.")
    check_size(path, MAX_HEADER_BYTES, "a WFDB header")
    stripped = [line.strip(" \t\x1a") for line in re.split(r"\r\n?|\n", decode(path.read_bytes()))]
    comments = tuple(line.lstrip("# ") for line in stripped if line.startswith("#"))
    lines = [(number, line) for number, line in enumerate(stripped, 1) if line and line[0] != "#"]
    if not lines:
        raise EcgNoiseError(f"{path}, line 1: the WFDB header is empty; copy or download it again.")
    record = _match(_RECORD, path, lines[0], "name, signals, rate and samples")
    frames = int(record["frames"] or 0) or None
    check_shape(path, int(record["signals"]), 0)
    check_shape(path, 1, frames or 0)
    # 'medians/00001' is a folder and a name, not a number of segments, if signal lines follow.
    has_segments = record["segments"] and not any(len(line.split()) > 2 for _, line in lines[1:2])
    expected, kind = (
        (int(record["segments"]), "segment") if has_segments else (int(record["signals"]), "signal")
    )
    if len(lines) - 1 != expected:
        raise EcgNoiseError(
            f"{path}, line {lines[0][0]}: it announces {expected} {kind} lines but {len(lines) - 1} follow; "
            "mend the header or download it again."
        )
    fs = float(record["fs"] or 0) or None
    if not has_segments:
        return _with_files(
            Header(path, fs, frames, tuple(_signal(path, line) for line in lines[1:]), (), comments)
        )
    segments = [_match(_SEGMENT, path, line, "a segment's name and samples") for line in lines[1:]]
    names = [
        _file_name(path, line, each["name"], ".hea") for line, each in zip(lines[1:], segments, strict=True)
    ]
    return Header(
        path, fs, frames, (), tuple(zip(names, (int(s["frames"]) for s in segments), strict=True)), comments
    )


def _with_files(header: Header) -> Header:
    """Return a header that names its signal files as they lie beside it."""
    first_lines = {line.file: line for line in reversed(header.signals) if line.file != "~"}
    found = {}
    for name, line in first_lines.items():
        if (header.path.parent / name).is_file():
            continue
        if files := _files_meant(header.path.parent / name, line):
            found[name] = str(Path(name).with_name(files[0].name))
        if len(files) > 1:
            raise EcgNoiseError(
                f"{header.path} names the signal file {name}, which may be {files[0].name} or "
                f"{files[1].name}: write the whole name in the header."
            )
    signals = tuple(replace(line, file=found.get(line.file, line.file)) for line in header.signals)
    return replace(header, signals=signals) if found else header


def _files_meant(named: Path, line: SignalLine) -> list[Path]:
    """Return the files that differ from `named` in case, or by the ending of a signal file."""
    # A MATLAB file has a header of its own, which the line must skip.
    endings = ("", ".dat", ".DAT", ".mat", ".MAT") if line.offset else ("", ".dat", ".DAT")
    stems = (named.name, named.name.lower(), named.name.upper(), named.stem + named.suffix.swapcase())
    files: list[Path] = []
    for file in (named.parent / (stem + ending) for stem in stems for ending in endings):
        if file.is_file() and not any(map(file.samefile, files)):
            files.append(file)
    return [file for file in files if line.offset and file.suffix.lower() == ".mat"] or files


def _match(pattern: re.Pattern[str], path: Path, line: tuple[int, str], expected: str) -> re.Match[str]:
    # No real line is this long, and the patterns backtrack.
    if len(line[1]) > 1000 or not (match := pattern.fullmatch(line[1])):
        raise _fault(path, line, f"should give {expected}")
    return match


def _fault(path: Path, line: tuple[int, str], fault: str) -> EcgNoiseError:
    return EcgNoiseError(
        f"{path}, line {line[0]}: {line[1][:80]!r} {fault}; mend the header or download it again."
    )


def _file_name(path: Path, line: tuple[int, str], name: str, ending: str = "") -> str:
    """Return a name within the header's folder. Some headers keep the folders of whoever wrote them."""
    last = re.split(r"[/\\]", name)[-1]
    climbs = ".." in Path(name).parts or "\0" in name
    if last != name and not climbs and (path.parent / f"{last}{ending}").is_file():
        as_written = not Path(name).is_absolute() and (path.parent / f"{name}{ending}").is_file()
        return name if as_written else last
    if climbs or Path(name).is_absolute():
        raise _fault(path, line, "names a file outside the header's folder")
    return name


def _signal(path: Path, line: tuple[int, str]) -> SignalLine:
    fields = _match(_SIGNAL, path, line, "a signal's file, format, gain and name")
    gain = float(fields["gain"] or 0)
    if not math.isfinite(gain) or 0 < abs(gain) < 1e-12:
        raise _fault(path, line, "has an impossible gain")
    return SignalLine(
        file=_file_name(path, line, fields["file"]),
        format=int(fields["format"]),
        per_frame=int(fields["per_frame"] or 1) or 1,
        skew=int(fields["skew"] or 0),
        offset=int(fields["offset"] or 0),
        gain=gain,
        baseline=int(fields["baseline"] or fields["zero"] or 0),
        unit=fields["unit"] or ("mV" if gain else ""),
        name=fields["name"] or "",
    )
