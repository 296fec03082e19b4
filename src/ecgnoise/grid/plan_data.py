"""From a config to the records of a study."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

from ecgnoise.cache import Cache
from ecgnoise.datasets.catalog import Catalog
from ecgnoise.datasets.corpus import Corpus, assemble
from ecgnoise.datasets.preparing import Preparation
from ecgnoise.grid.job import Data
from ecgnoise.grid.schema import DatasetKeys, take
from ecgnoise.grid.settings import flatten
from ecgnoise.grid.study import DataSummary
from ecgnoise.hashing import digest
from ecgnoise.specs import build, foreign_code
from ecgnoise.versions import CODE


def load_corpus(section: Mapping[str, Any], folds: int, split_seed: int, cache: Cache) -> Corpus:
    keys, spec = take(DatasetKeys, section, "dataset")
    catalog: Catalog = build(spec, "dataset", folds=folds, cache_folder=cache.folder, **_offered(keys))
    leads = _offered(keys)["leads"]
    return assemble(
        catalog,
        Preparation(tuple(leads) if leads else None, keys.seconds, keys.min_seconds, catalog.quality),
        cache,
        fs=keys.fs,
        per_class=keys.per_class,
        folds=folds,
        split_seed=split_seed,
        code=foreign_code(spec, "dataset"),
    )


def _offered(keys: DatasetKeys) -> dict[str, Any]:
    return {**asdict(keys), "leads": [keys.leads] if isinstance(keys.leads, str) else keys.leads}


def plan_data(section: Mapping[str, Any], folds: int, split_seed: int, cache: Cache) -> Data:
    keys, spec = take(DatasetKeys, section, "dataset")
    corpus, details = load_corpus(section, folds, split_seed, cache), {**_offered(keys), **spec}
    settings = {"dataset": details.pop("name"), **flatten(details, "dataset")}
    splits = {fold: corpus.split(fold) for fold in range(folds)}
    return Data(
        corpus,
        summary_of(keys.name, corpus),
        {**settings, "folds": folds, "split_seed": split_seed},
        {
            fold: (
                digest(_digest(corpus, split.train), _digest(corpus, split.validation)),
                _digest(corpus, split.test),
            )
            for fold, split in splits.items()
        },
    )


def _digest(corpus: Corpus, indices: Sequence[int]) -> str:
    members = [corpus.members[index] for index in indices]
    return digest(
        [CODE["reading"], corpus.fs, corpus.folds, corpus.catalog.classes, corpus.catalog.multilabel],
        [(m.entry.id, m.entry.labels, m.entry.patient, m.content, m.leads, m.fold) for m in members],
    )


def summary_of(name: str, corpus: Corpus) -> DataSummary:
    catalog, entries = corpus.catalog, [member.entry for member in corpus.members]
    counts = Counter(label for entry in entries for label in entry.labels)
    return DataSummary(
        key=digest(name, _digest(corpus, range(len(entries)))),
        name=name,
        classes=list(catalog.classes),
        counts={label: counts[label] for label in catalog.classes},
        records=len(entries),
        patients=len({entry.unit for entry in entries}) if any(entry.patient for entry in entries) else None,
        fs=corpus.fs,
        leads=[
            " or ".join(dict.fromkeys(names))
            for names in zip(*(m.leads for m in corpus.members), strict=True)
        ],
        folds=corpus.folds,
        multilabel=catalog.multilabel,
        simulated=catalog.simulated,
        partial=catalog.partial,
        credit=catalog.credit,
        notes=list(catalog.notes),
        left_out=[list(pair) for pair in catalog.left_out],
    )
