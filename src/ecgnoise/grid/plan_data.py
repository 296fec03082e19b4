"""From a config to the records of a study."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

from ecgnoise.cache import Cache
from ecgnoise.datasets.catalog import Catalog
from ecgnoise.datasets.corpus import Corpus, assemble
from ecgnoise.datasets.preparing import Preparation
from ecgnoise.datasets.seconds import by_second
from ecgnoise.grid.job import Data
from ecgnoise.grid.schema import DatasetKeys, Top, take
from ecgnoise.grid.settings import flatten, stated
from ecgnoise.grid.study import DataSummary
from ecgnoise.hashing import digest
from ecgnoise.specs import build, foreign_code
from ecgnoise.versions import CODE

SPLIT_KEYS = ("folds", "split_seed", "test_share", "leaky_folds")


def load_corpus(
    section: Mapping[str, Any],
    folds: int,
    split_seed: int,
    cache: Cache,
    *,
    test_share: float | None = None,
    leaky_folds: bool = False,
    seconds_scored: bool = False,
) -> Corpus:
    keys, spec = take(DatasetKeys, section, "dataset")
    split = {"folds": folds, "split_seed": split_seed, "test_share": test_share}
    catalog: Catalog = build(spec, "dataset", cache_folder=cache.folder, **split, **_offered(keys))
    if seconds_scored:
        catalog = by_second(catalog)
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
        test_share=test_share,
        leaky=leaky_folds,
    )


def _offered(keys: DatasetKeys) -> dict[str, Any]:
    return {**asdict(keys), "leads": [keys.leads] if isinstance(keys.leads, str) else keys.leads}


def plan_data(section: Mapping[str, Any], top: Top, cache: Cache, *, seconds_scored: bool) -> Data:
    keys, spec = take(DatasetKeys, section, "dataset")
    split: dict[str, Any] = {key: getattr(top, key) for key in SPLIT_KEYS}
    corpus = load_corpus(section, cache=cache, seconds_scored=seconds_scored, **split)
    details = {**_offered(keys), **spec, **({"scored": "by second"} if seconds_scored else {})}
    settings = {"dataset": details.pop("name"), **flatten(details, "dataset")}
    splits = {fold: corpus.split(fold) for fold in range(top.folds)}
    return Data(
        corpus,
        summary_of(keys.name, corpus),
        stated({**settings, **split}),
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
        *([[m.entry.noisy for m in members]] if corpus.catalog.by_second else []),
        *(["a share of the noise for the test set"] if corpus.has_test_set else []),
    )


def summary_of(name: str, corpus: Corpus) -> DataSummary:
    catalog, entries = corpus.catalog, [member.entry for member in corpus.members]
    counts = Counter(label for entry in entries for label in entry.labels)
    groups = defaultdict(list)
    for entry in entries:
        if entry.group and not catalog.by_second:
            groups[entry.group].append(entry.id)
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
        groups=dict(groups),
        test_set=sum(entry.held_out for entry in entries),
        by_second=catalog.by_second,
    )
