"""Reads back what W&B wrote in offline mode, which is what `wandb sync` would send."""

import json
import struct
from dataclasses import dataclass, field
from pathlib import Path

from wandb.proto.wandb_internal_pb2 import Record

# The file is a LevelDB log, after a header of its own.
_BLOCK, _HEADER = 32768, 7
_FULL, _LAST = 1, 4


@dataclass
class OfflineRun:
    folder: Path
    about: object = None
    exit_code: int | None = None
    config: dict = field(default_factory=dict)
    summary: dict = field(default_factory=dict)
    history: list = field(default_factory=list)
    staged: list = field(default_factory=list)

    def table(self, key="results"):
        (path,) = self.folder.glob(f"files/media/table/{key}_*.json")
        content = json.loads(path.read_text())
        return [content["columns"], *content["data"]]


def _records(data):
    position, pieces = _HEADER, b""
    while position + _HEADER <= len(data):
        if (left := _BLOCK - position % _BLOCK) < _HEADER:
            position += left
            continue
        _, length, kind = struct.unpack_from("<IHB", data, position)
        pieces += data[position + _HEADER : position + _HEADER + length]
        position += _HEADER + length
        if kind in (_FULL, _LAST):
            yield Record.FromString(pieces)
            pieces = b""


def _values(items):
    return {item.key or ".".join(item.nested_key): json.loads(item.value_json) for item in items}


def read_runs(study_folder):
    runs = []
    for path in study_folder.glob("wandb/offline-run-*/*.wandb"):
        run = OfflineRun(path.parent)
        for record in _records(path.read_bytes()):
            if record.HasField("run"):
                run.about = record.run
            if record.HasField("exit"):
                run.exit_code = record.exit.exit_code
            if record.HasField("history"):
                run.history.append(_values(record.history.item))
            run.config |= _values([*record.run.config.update, *record.config.update])
            run.summary |= _values(record.summary.update)
            run.staged += [Path(entry.local_path) for entry in record.artifact.manifest.contents]
        runs.append(run)
    return runs
