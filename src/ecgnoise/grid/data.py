"""From the config of a dataset to the records that a job trains and is scored on."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, fields, replace
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, PositiveFloat, PositiveInt

from ecgnoise.cache import Cache
from ecgnoise.datasets.assembly import assemble, assemble_fixed, assemble_tested
from ecgnoise.datasets.catalog import Catalog, by_second
from ecgnoise.datasets.corpus import Corpus, Preparation
from ecgnoise.datasets.diagnoses import CPSC_CODES
from ecgnoise.datasets.label_map import in_classes, read_label_map
from ecgnoise.datasets.overlap import overlap_notes
from ecgnoise.datasets.public import cpsc2018
from ecgnoise.datasets.subgroups import divide
from ecgnoise.errors import EcgNoiseError, MissingDataError
from ecgnoise.grid.identity import Describer, flatten, loader_key, records_key, stated, under
from ecgnoise.grid.schema import SPLIT_KEYS, ConfigSection, Top, take
from ecgnoise.grid.study import DataSummary, Settings
from ecgnoise.hashing import digest
from ecgnoise.io.channels import are_unnamed, row_of
from ecgnoise.specs import build, parameters_of, target_of
from ecgnoise.user_code.watch import counts_otherwise
from ecgnoise.versions import is_listed

# They choose how the report divides the records, so they make no score another one.
_OF_THE_REPORT = ("groups", "columns.sex", "columns.age")


@dataclass(frozen=True)
class DatasetKeys:
    name: str
    fs: PositiveFloat | None
    leads: str | Annotated[list[str], Field(min_length=1)] | None
    seconds: PositiveFloat | None
    min_seconds: PositiveFloat
    per_class: PositiveInt | None
    split: Literal["folds", "official", "validation"] = "folds"


@dataclass(frozen=True)
class FurtherSetKeys:
    """What a section of `test_sets` has beyond the keys of its dataset."""

    dataset: str | None = None
    label_map: str | dict[str, str | list[str] | None] | None = None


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
    corpus = load_corpus(section, cache=cache, seconds_scored=seconds_scored, **split)
    details = _details(section, describer) | ({"scored": "by second"} if seconds_scored else {})
    name = details.pop("name")
    # So that no table passes validation scores off as a test's.
    name = f"{name} (validation)" if corpus.scores_validation else name
    settings = {"dataset": name, **under("dataset", details), **split, "folds": corpus.folds}
    parts = {
        fold: (
            digest(records_key(corpus, one.train), records_key(corpus, one.validation)),
            records_key(corpus, one.test),
        )
        for fold, one in enumerate(map(corpus.split, range(corpus.folds)))
    }
    return Data(corpus, summary_of(name, corpus), stated(settings), parts)


def load_corpus(
    section: Mapping[str, Any],
    folds: int,
    split_seed: int,
    cache: Cache,
    *,
    test_share: float | None = None,
    leaky_folds: bool = False,
    seconds_scored: bool = False,
    only_tested: bool = False,
    choose: Callable[[Catalog], Catalog] | None = None,
) -> Corpus:
    """Records that are `only_tested` need not fill any class. Of an official split they are the test part.

    `choose` may narrow or relabel the catalog before its records are checked.
    """
    keys, spec = _keys_and_spec(section)
    official = keys.split != "folds"
    if only_tested:
        _refuse_validation(keys)
    if official and test_share:
        raise EcgNoiseError(f"dataset.split={keys.split} has its own test records; drop test_share.")
    split: dict[str, Any] = {
        "folds": 1 if official else folds,
        "split_seed": split_seed,
        "test_share": test_share,
    }
    catalog = build(
        spec, "dataset", cache_folder=cache.folder, only_tested=only_tested, **split, **_offered(keys)
    )
    if seconds_scored:
        catalog = by_second(catalog)
    if choose:
        catalog = choose(catalog)
    choice = _choice(keys, spec, catalog, cache)
    if only_tested:
        return assemble_tested(catalog, **choice, split_seed=split_seed, official=official)
    if official:
        corpus = assemble_fixed(catalog, **choice, split_seed=split_seed, leaky=leaky_folds)
        return _scored_on_validation(corpus) if keys.split == "validation" else corpus
    return assemble(catalog, **choice, **split, leaky=leaky_folds)


def _scored_on_validation(corpus: Corpus) -> Corpus:
    """The cells are those of the official split, so a chosen one is scored on the test records untrained."""
    if not any(member.entry.split == "validation" for member in corpus.members):
        raise EcgNoiseError(
            "The dataset states no validation records; mark some, or use dataset.split=official."
        )
    note = (
        "The scores are those of the validation records, and the test records are not scored. Validation "
        "records draw on the same recorded noise as training records."
    )
    catalog = replace(corpus.catalog, notes=(*corpus.catalog.notes, note))
    return replace(corpus, catalog=catalog, scores_validation=True)


def _refuse_validation(keys: DatasetKeys) -> None:
    if keys.split == "validation":
        raise EcgNoiseError("dataset.split=validation is for a study's own dataset; give official or folds.")


def load_test_sets(
    sections: Any,
    study: Data,
    dataset_named: Callable[[str], ConfigSection],
    describer: Describer,
    cache: Cache,
) -> dict[str, Data]:
    """Return each set of the section `test_sets` with the rate, leads and classes of the study.

    `dataset_named` gives the section that `dataset=NAME` would. A fold's model is scored on every member of
    `corpus.for_fold(fold)`.
    """
    if not isinstance(sections or {}, Mapping):
        raise EcgNoiseError("A further test set needs a name; write +test_sets.NAME.path=FOLDER.")
    found = {}
    for name, given in (sections or {}).items():
        if given is None:
            continue
        if name in ("path", *(key.name for key in fields(FurtherSetKeys))):
            raise EcgNoiseError(f"A further test set needs a name; write +test_sets.NAME.{name}=...")
        try:
            section, label_map = _test_section(str(name), given, study.corpus, dataset_named)
            found[str(name)] = _test_set(str(name), section, label_map, study, describer, cache)
        except MissingDataError:
            raise  # The run offers to download it.
        except EcgNoiseError as error:
            raise EcgNoiseError(f"Test set {name}: {_with_own_keys(str(error), name)}") from error
    return found


def _test_section(
    name: str, given: Any, study: Corpus, dataset_named: Callable[[str], ConfigSection]
) -> tuple[ConfigSection, Any]:
    """Return a further test set's section as if it were the study's `dataset`, and its label map."""
    own, options = take(FurtherSetKeys, given if isinstance(given, Mapping) else {"path": given}, "dataset")
    if "fs" in options:
        raise EcgNoiseError("Its rate becomes the study's; for files that state none, use dataset.file_fs.")
    kind, path = own.dataset or options.pop("name", None), options.get("path")
    if "_target_" in options:
        usual = asdict(take(DatasetKeys, dataset_named("folder"), "dataset")[0])
    elif kind or (path and Path(str(path)).expanduser().is_dir()):
        usual = dataset_named(kind or "folder")
    else:
        try:
            usual = dataset_named(str(options.pop("path", None) or name))
        except EcgNoiseError as error:
            cause = f"There is no folder or public set {path}" if path else "It names no records"
            raise EcgNoiseError(f"{cause}; give dataset.path=FOLDER or dataset.dataset=NAME.") from error
    target = target_of({**usual, **options}, "dataset")
    lengths = [seconds for seconds in (usual["seconds"], study.preparation.seconds) if seconds]
    inherited = {"seconds": min(lengths, default=None), "min_seconds": study.preparation.min_seconds}
    if target is cpsc2018.catalog:
        # Its usual choice of records is one paper's. Here the study's classes choose.
        inherited |= {"classes": [*CPSC_CODES], "multilabel": True}
    elif "multilabel" in usual:
        inherited["multilabel"] = study.catalog.multilabel
    leads = _test_leads(options.pop("leads", None), study.members[0].leads)
    return {**usual, **inherited, **options, "fs": study.fs, "leads": leads}, own.label_map


def _test_leads(given: Any, wanted: tuple[str, ...]) -> list[str] | None:
    """Return the leads to take: the study's, or others that the user has chosen to stand for them."""
    if given is None:
        return None if len(wanted) == 1 and are_unnamed(wanted) else list(wanted)
    chosen = list(map(str, given if isinstance(given, list) else [given]))
    if len(chosen) != len(wanted):
        raise EcgNoiseError(f"The study's leads are {', '.join(wanted)}; name as many in dataset.leads.")
    return list(wanted) if all(row_of(lead, chosen) is not None for lead in wanted) else chosen


def _test_set(
    name: str, section: ConfigSection, label_map: Any, study: Data, describer: Describer, cache: Cache
) -> Data:
    keys, spec = _keys_and_spec(section)
    _refuse_validation(keys)
    own = study.corpus
    split: dict[str, Any] = {"folds": 1, "split_seed": own.split_seed, "test_share": None}
    catalog = build(spec, "dataset", cache_folder=cache.folder, only_tested=True, **split, **_offered(keys))
    if own.catalog.by_second:
        catalog = by_second(catalog)
    if isinstance(label_map, str):
        beside = Path(str(spec.get("path") or "")).expanduser() / label_map
        path = beside if beside.is_file() else Path(label_map).expanduser()
        label_map = read_label_map(path, catalog.classes, own.catalog.classes)
    if not own.catalog.by_second:
        catalog = in_classes(catalog, own.catalog, label_map or {})
    lead_notes = _check_test_leads(catalog, _offered(keys)["leads"], own.members[0].leads)
    choice = _choice(keys, spec, catalog, cache)
    corpus = assemble_tested(
        catalog, **choice, split_seed=own.split_seed, official=keys.split == "official", study=own
    )
    notes = [_with_own_keys(note, name) for note in (*corpus.catalog.notes, *lead_notes)]
    notes += overlap_notes(corpus, own, cache)
    corpus = replace(corpus, catalog=replace(corpus.catalog, notes=tuple(notes)))
    every = range(len(corpus.members))
    parts = {
        fold: ("", digest(records_key(corpus.for_fold(fold), every), corpus.shares)) for fold in study.parts
    }
    summary = summary_of(name, corpus)
    details = stated(under("dataset", _details(section, describer)))
    settings = {
        "test_set": name,
        **{key.replace("dataset", "test_set", 1): one for key, one in details.items()},
    }
    # Its notes are about this study's records too.
    return Data(corpus, replace(summary, key=digest(summary.key, study.summary.key)), settings, parts)


def _check_test_leads(catalog: Catalog, chosen: list[str] | None, wanted: tuple[str, ...]) -> list[str]:
    """Refuse a set that lacks the leads, and return a note if others stand for the study's."""
    present = catalog.entries[0].load().leads
    absent = [lead for lead in chosen or () if row_of(lead, present) is None]
    if absent or (chosen is None and len(present) > 1):
        cause = f"has no lead {', '.join(absent)}" if absent else "has more leads than the study"
        raise EcgNoiseError(
            f"Record {catalog.entries[0].id} {cause}; say which of {', '.join(present)} stand for "
            f"the study's {', '.join(wanted)} in dataset.leads, or train on leads that both sets have."
        )
    pairs = [
        (one, its) for one, its in zip(chosen or present, wanted, strict=True) if row_of(one, [its]) is None
    ]
    return [f"Its lead {one} stands for the study's {its}." for one, its in pairs]


def _with_own_keys(text: str, name: str) -> str:
    """The messages of a dataset name its keys, which for a further test set lie in another section."""
    return re.sub(r"(?<![\w/.-])\+?dataset\.(?=[a-z_]+\b)(?!csv|xlsx)", lambda _: f"+test_sets.{name}.", text)


def _keys_and_spec(section: Mapping[str, Any]) -> tuple[DatasetKeys, ConfigSection]:
    """Return the keys that every dataset has, and the spec of the function that lists its records.

    A user's function may have an argument `split` of its own, which then gets any value but the default.
    """
    split = section.get("split", "folds")
    if split == "folds" or "split" not in parameters_of(target_of(section, "dataset")):
        return take(DatasetKeys, section, "dataset")
    keys, spec = take(DatasetKeys, {**section, "split": "folds"}, "dataset")
    return keys, {**spec, "split": split}


def _offered(keys: DatasetKeys) -> dict[str, Any]:
    offered = {**asdict(keys), "leads": [keys.leads] if isinstance(keys.leads, str) else keys.leads}
    return {key: value for key, value in offered.items() if key != "split"}


def _details(section: ConfigSection, describer: Describer) -> dict[str, Any]:
    keys, spec = _keys_and_spec(section)
    part = describer.part(spec, "dataset")
    details = {**flatten(_offered(keys)), "split": keys.split, **part.settings}
    return {
        key: one for key, one in details.items() if key not in _OF_THE_REPORT or not is_listed(part.target)
    }


def _choice(keys: DatasetKeys, spec: ConfigSection, catalog: Catalog, cache: Cache) -> dict[str, Any]:
    """Return the arguments by which the records of a catalog are prepared and chosen."""
    leads = _offered(keys)["leads"]
    if not is_listed(spec["_target_"]):
        counts_otherwise(file for entry in catalog.entries for file in entry.files)
    return {
        "preparation": Preparation(
            tuple(leads) if leads else None, keys.seconds, keys.min_seconds, catalog.quality
        ),
        "cache": cache,
        "fs": keys.fs,
        "per_class": keys.per_class,
        "code": loader_key(Describer(cache).part({**_offered(keys), **spec}, "dataset")),
    }


def summary_of(name: str, corpus: Corpus) -> DataSummary:
    catalog, entries = corpus.catalog, [member.entry for member in corpus.members]
    counts = Counter(label for entry in entries for label in entry.labels)
    groups, on_validation = defaultdict(list), corpus.scores_validation
    for entry in entries:
        if entry.group and not catalog.by_second:
            groups[entry.group].append(entry.id)
    return DataSummary(
        key=digest(
            name, records_key(corpus, range(len(entries))), *(["validation"] if on_validation else [])
        ),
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
        test_set=len(corpus.split(0).test) if on_validation else sum(entry.held_out for entry in entries),
        by_second=catalog.by_second,
        subgroups=divide(entries),
    )
