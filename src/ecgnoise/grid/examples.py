"""One record of each class under each condition, kept in the study so that a report needs no data."""

from itertools import islice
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
    firsts = {
        label: index
        for label in (corpus.catalog.classes[:_MOST_CLASSES] if absent else ())
        for index in islice((i for i, m in enumerate(corpus.members) if label in m.entry.labels), 1)
    }
    records = {label: RecordVersions(corpus, index) for label, index in firsts.items()}
    for test in absent:
        shown = [(label, record, "", record.under(test)[0]) for label, record in records.items()]
        for label, record, _, signal in [one for one in shown if test.distorts(corpus, one[1].index)][:1]:
            assert test.distortion
            each = test.distortion.illustrations(record.reaching(test), corpus.fs, signal.shape[-1])
            shown += [(label, record, change, changed) for change, changed in each.items()]
        arrays = {
            "fs": np.array(corpus.fs),
            "labels": np.array([label for label, *_ in shown]),
            "records": np.array([corpus.members[record.index].entry.id for _, record, *_ in shown]),
            "changes": np.array([change for _, _, change, _ in shown]),
        }
        for number, (*_, signal) in enumerate(shown):
            arrays[f"signal{number}"] = signal[0, : round(_LONGEST_S * corpus.fs)].astype(np.float32)
            if transform.makes == "image":
                image = transform(signal, corpus.fs)[0].astype(np.float16)
                arrays[f"image{number}"] = image if image.ndim == 2 else np.moveaxis(image, 0, -1)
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
            str(arrays["changes"][number]) if "changes" in arrays else "",
        )
        for number, (record, label) in enumerate(zip(arrays["records"], arrays["labels"], strict=True))
    ]
