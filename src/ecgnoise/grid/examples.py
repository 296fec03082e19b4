"""One record of each class under each condition, kept in the study so that a report needs no data."""

from pathlib import Path
from typing import TYPE_CHECKING
from zipfile import BadZipFile

import numpy as np

from ecgnoise.errors import EcgNoiseError
from ecgnoise.files import atomic_path
from ecgnoise.grid.store import Store
from ecgnoise.grid.study import Example

if TYPE_CHECKING:
    from ecgnoise.grid.job import Job

_MOST_CLASSES = 10
_LONGEST_S = 60


def write_examples(job: "Job") -> None:
    from ecgnoise.grid.conditions import RecordVersions

    store, corpus, transform = Store(job.out), job.data.corpus, job.architecture.transform
    absent = [test for test in job.tests if not store.example(job.example_key(test)).exists()]
    labels = corpus.catalog.classes[:_MOST_CLASSES] if absent else ()
    firsts = [next(i for i, m in enumerate(corpus.members) if label in m.entry.labels) for label in labels]
    records = [RecordVersions(corpus, index) for index in firsts]
    for test in absent:
        arrays = {
            "fs": np.array(corpus.fs),
            "labels": np.array(labels),
            "records": np.array([corpus.members[index].entry.id for index in firsts]),
        }
        for number, record in enumerate(records):
            signal, _ = record.under(test)
            arrays[f"signal{number}"] = signal[0, : round(_LONGEST_S * corpus.fs)].astype(np.float32)
            if transform.makes == "image":
                arrays[f"image{number}"] = transform(signal, corpus.fs)[0].astype(np.float16)
        with atomic_path(store.example(job.example_key(test))) as partial, partial.open("wb") as file:
            np.savez(file, allow_pickle=False, **arrays)


def read_examples(path: Path, data_key: str, transform: str, test: str) -> list[Example]:
    try:
        with np.load(path) as file:
            arrays = dict(file)
    except (BadZipFile, ValueError, EOFError) as error:
        raise EcgNoiseError(
            f"{path} is damaged; delete it, as it holds only the report's examples."
        ) from error
    return [
        Example(
            data_key,
            transform,
            test,
            str(record),
            str(label),
            float(arrays["fs"]),
            arrays[f"signal{number}"],
            arrays[f"image{number}"].astype(np.float32) if f"image{number}" in arrays else None,
        )
        for number, (record, label) in enumerate(zip(arrays["records"], arrays["labels"], strict=True))
    ]
