"""Detected beats as a table and as WFDB annotations. `io.beats.read_beats` opens both."""

from ecgnoise.files import to_csv
from ecgnoise.inference.beats.found import DetectedBeats
from ecgnoise.io.annotations import annotation_file
from ecgnoise.io.beats import CODES


def beat_table(beats: DetectedBeats) -> str:
    columns = beats.samples, beats.times.round(5), beats.confidence.round(3), beats.kind
    rows = zip(*(column.tolist() for column in columns), strict=True)
    return to_csv(["sample", "time_s", "confidence", "kind"], rows)


def beat_annotations(beats: DetectedBeats, fs: float) -> bytes:
    marks = zip(beats.samples.tolist(), beats.kind.tolist(), strict=True)
    return annotation_file(((sample, CODES[kind], 0, "") for sample, kind in marks), fs)
