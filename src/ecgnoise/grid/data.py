"""From the config of a dataset to the records that a job trains and is scored on."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Annotated, Any

from pydantic import Field, PositiveFloat, PositiveInt

from ecgnoise.cache import Cache
from ecgnoise.datasets.catalog import Catalog, by_second
from ecgnoise.datasets.corpus import Corpus, Preparation, assemble
from ecgnoise.grid.identity import Describer, flatten, loader_key, records_key, stated, under
from ecgnoise.grid.schema import SPLIT_KEYS, ConfigSection, Top, take
from ecgnoise.grid.study import DataSummary, Settings
from ecgnoise.hashing import digest
from ecgnoise.specs import build


@dataclass(frozen=True)
class DatasetKeys:
    name: str
    fs: PositiveFloat | None
    leads: str | Annotated[list[str], Field(min_length=1)] | None
    seconds: PositiveFloat | None
    min_seconds: PositiveFloat
    per_class: PositiveInt | None


@dataclass(frozen=True, eq=False)
class Data:
    corpus: Corpus
    summary: DataSummary
    settings: Settings
    parts: dict[int, tuple[str, str]]
    """For each fold, digests of its training and validation records, and of its test records."""


def load_data(
    section: ConfigSection, top: Top, describer: Describer, cache: Cache, seconds_scored: bool
) -> Data:
    split: dict[str, Any] = {key: getattr(top, key) for key in SPLIT_KEYS}
    keys, spec = take(DatasetKeys, section, "dataset")
    corpus = load_corpus(section, cache=cache, seconds_scored=seconds_scored, **split)
    details = {**flatten(_offered(keys)), **describer.part(spec, "dataset").settings}
    details |= {"scored": "by second"} if seconds_scored else {}
    settings = {"dataset": details.pop("name"), **under("dataset", details), **split}
    parts = {
        fold: (
            digest(records_key(corpus, one.train), records_key(corpus, one.validation)),
            records_key(corpus, one.test),
        )
        for fold, one in enumerate(map(corpus.split, range(corpus.folds)))
    }
    return Data(corpus, summary_of(keys.name, corpus), stated(settings), parts)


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
        code=loader_key(Describer(cache).part(section, "dataset")),
        test_share=test_share,
        leaky=leaky_folds,
    )


def _offered(keys: DatasetKeys) -> dict[str, Any]:
    return {**asdict(keys), "leads": [keys.leads] if isinstance(keys.leads, str) else keys.leads}


def summary_of(name: str, corpus: Corpus) -> DataSummary:
    catalog, entries = corpus.catalog, [member.entry for member in corpus.members]
    counts = Counter(label for entry in entries for label in entry.labels)
    groups = defaultdict(list)
    for entry in entries:
        if entry.group and not catalog.by_second:
            groups[entry.group].append(entry.id)
    return DataSummary(
        key=digest(name, records_key(corpus, range(len(entries)))),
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
