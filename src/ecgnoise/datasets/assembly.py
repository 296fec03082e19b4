"""From a catalog to a corpus: which records are usable, and how they are split."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from ecgnoise.cache import Cache
from ecgnoise.datasets.catalog import Catalog, Entry, listing
from ecgnoise.datasets.corpus import TOO_SHORT, Corpus, Member, Preparation, as_dealt, content_digest
from ecgnoise.datasets.splits import (
    FIXED_SHARES,
    PARTS,
    assign_folds,
    fixed_share,
    hold_out,
    with_stated_parts,
    with_validation,
)
from ecgnoise.errors import EcgNoiseError
from ecgnoise.hashing import digest, file_digest
from ecgnoise.terminal import progress
from ecgnoise.versions import CODE, READ_REVISION


def assemble(
    catalog: Catalog,
    preparation: Preparation,
    cache: Cache,
    *,
    fs: float | None,
    per_class: int | None,
    folds: int,
    split_seed: int,
    code: Any = None,
    test_share: float | None = None,
    leaky: bool = False,
) -> Corpus:
    """Choose the records, and deal them into folds.

    `fs=None` takes the records' most common rate. `code` identifies a user's own loader.
    """
    chosen = choose(catalog, preparation, cache, code, per_class, split_seed)
    entries, notes = chosen.entries, []
    # A publisher's rare statements may be missing from an incomplete copy, and nobody can add any.
    if entries and catalog.multilabel and all(entry.fold is not None for entry in entries):
        notes += absent_classes(catalog, entries, "usable")
    elif not (catalog.by_second and entries):
        _check_classes(chosen.catalog, entries, "usable")
    if test_share:
        entries = hold_out(entries, test_share, split_seed)
    _check_test_set(entries)
    if held_out := sum(entry.held_out for entry in entries):
        notes.append(f"{held_out:,} records are a separate test set, which scores the model of every fold.")
    elif folds > 1 and any(entry.split == "test" for entry in entries):
        notes.append("These are cross-validation folds; dataset.split=official uses the dataset's own split.")
    if leaky:
        notes.append("Leaky folds: one patient's records may lie on both sides, which inflates the scores.")
    assigned = assign_folds(as_dealt(entries, leaky), folds, split_seed, every_class=not catalog.by_second)
    members = chosen.members(entries, assigned)
    return Corpus(chosen.noted(notes), members, preparation, chosen.rate(fs), folds, split_seed, leaky)


def assemble_fixed(
    catalog: Catalog,
    preparation: Preparation,
    cache: Cache,
    *,
    fs: float | None,
    per_class: int | None,
    split_seed: int,
    code: Any = None,
    leaky: bool = False,
) -> Corpus:
    """Return the records in the dataset's own split, as one fold. No test record is left out."""
    catalog = replace(catalog, entries=tuple(with_stated_parts(catalog.entries)))
    chosen = choose(catalog, preparation, cache, code, per_class, split_seed, fixed=True)
    entries, notes = chosen.entries, []
    for part in ("train", "test"):
        if not any(entry.split == part for entry in entries):
            raise EcgNoiseError(f"The split has no usable record in the part '{part}'; give it some.")
    if not leaky:
        _check_test_set(entries, "keep it on one side, or measure what that inflates with leaky_folds=true")
    elif both := _shared(entries, "test"):
        notes.append(f"Warning: the test set shares {listing(both, 3)} with the rest, inflating its scores.")
    if not catalog.train_on_all and not any(entry.split == "validation" for entry in entries):
        entries = with_validation(entries, split_seed)
        notes.append("The split names no validation records, so some of its training records validate.")
    elif both := _shared([entry for entry in entries if not entry.held_out], "validation"):
        notes.append(f"Warning: training and validation share {listing(both, 3)}.")
    train, validation, test = ([entry for entry in entries if entry.split == part] for part in PARTS)
    if not (catalog.multilabel or catalog.by_second):
        _check_classes(chosen.catalog, train, "usable training")
    notes = [
        f"The dataset's own split: {len(train):,} records train, {len(validation):,} validate and "
        f"{len(test):,} test.",
        *notes,
        *absent_classes(catalog, train, "training", "so no model can learn"),
        *absent_classes(catalog, test, "test"),
    ]
    members = chosen.members(entries, [fixed_share(entry) for entry in entries])
    return Corpus(
        chosen.noted(notes),
        members,
        preparation,
        chosen.rate(fs),
        1,
        split_seed,
        leaky,
        fixed=True,
        noise_plan=(FIXED_SHARES, (FIXED_SHARES - 1,)),
    )


def assemble_tested(
    catalog: Catalog,
    preparation: Preparation,
    cache: Cache,
    *,
    fs: float | None,
    per_class: int | None,
    split_seed: int,
    code: Any = None,
    official: bool = False,
    study: Corpus | None = None,
) -> Corpus:
    """Return records that are only scored, and so need not fill any class or fold.

    With `official`, they are the test part of their set's own split. They share the folds and the test noise
    of a `study`, and faulty ones stay in if its own faulty test records do.
    """
    entries = (
        [one for one in with_stated_parts(catalog.entries) if one.held_out] if official else catalog.entries
    )
    catalog = replace(catalog, entries=tuple(replace(one, split="test", held_out=True) for one in entries))
    keep_faulty = bool(study and study.fixed)
    chosen = choose(
        catalog, preparation, cache, code, per_class, split_seed, fixed=official, keep_faulty=keep_faulty
    )
    if not chosen.entries:
        raise EcgNoiseError(f"No record can be scored{_left_out_example(chosen.catalog)}; add some.")
    folds = study.folds if study else 1
    plan = (study.shares, tuple(map(study.test_share, range(folds)))) if study else (1, (0,))
    return Corpus(
        chosen.noted(absent_classes(catalog, chosen.entries, "usable")),
        chosen.members(chosen.entries, [plan[1][0]] * len(chosen.entries)),
        preparation,
        chosen.rate(fs),
        folds,
        split_seed,
        fixed=True,
        noise_plan=plan,
    )


@dataclass(frozen=True)
class Chosen:
    """The usable records of a catalog, in the order of their ids."""

    catalog: Catalog
    """Without its entries, and with what was found."""
    entries: list[Entry]
    facts: list[dict[str, Any]]

    def members(self, entries: Sequence[Entry], folds: Sequence[int]) -> tuple[Member, ...]:
        return tuple(
            Member(entry, facts["content"], tuple(facts["leads"]), facts["seconds"], fold, facts["source"])
            for entry, facts, fold in zip(entries, self.facts, folds, strict=True)
        )

    def rate(self, wanted: float | None) -> float:
        return float(wanted or Counter(facts["fs"] for facts in self.facts).most_common(1)[0][0])

    def noted(self, notes: Sequence[str]) -> Catalog:
        return replace(self.catalog, notes=(*self.catalog.notes, *notes))


def choose(
    catalog: Catalog,
    preparation: Preparation,
    cache: Cache,
    code: Any,
    per_class: int | None,
    seed: int,
    *,
    fixed: bool = False,
    keep_faulty: bool = False,
) -> Chosen:
    """Check the records. With `per_class`, they are the first usable ones in a hashed order.

    Scores on a `fixed` split are compared between papers, so its test records all stay, as do the faulty ones
    among those that validate. `per_class` then counts the other two parts separately.
    """
    _check_entries(catalog)
    cap = per_class or len(catalog.entries)
    counts: Counter[tuple[str, str]] = Counter()
    kept: list[tuple[Entry, dict[str, Any]]] = []
    left_out = list(catalog.left_out)
    expected = cap * len(catalog.classes)
    if fixed:
        expected = 2 * expected + sum(entry.held_out for entry in catalog.entries)
    with progress("Checking records", min(len(catalog.entries), expected)) as advance:
        for entry in sorted(catalog.entries, key=lambda entry: digest("subset", seed, entry.id)):
            part = entry.split if fixed else ""
            tallies = [(part, label) for label in entry.labels]
            if part != "test" and any(counts[tally] >= cap for tally in tallies):
                continue
            facts = _survey(entry, preparation, cache, code)
            too_short = facts["fault"].startswith(TOO_SHORT)
            if too_short and part == "test":
                raise EcgNoiseError(
                    f"Test record {entry.id} is {facts['fault']}, and a fixed split drops none; lower "
                    "dataset.min_seconds, or take the record out of the split."
                )
            if too_short or (facts["fault"] and not keep_faulty and part not in ("validation", "test")):
                left_out.append((entry.id, facts["fault"]))
            else:
                kept.append((entry, facts))
                counts.update(tallies)
                advance(1)
    kept.sort(key=lambda pair: pair[0].id)
    if kept:
        _check_leads(kept)
    notes = list(catalog.notes)
    if bridged := [entry.id for entry, facts in kept if facts["gaps"]]:
        notes.append(f"Missing samples were bridged with straight lines in: {', '.join(bridged)}.")
    if faulty := [f"{entry.id} ({facts['fault']})" for entry, facts in kept if facts["fault"]]:
        notes.append(f"Kept despite a fault, as the split is fixed: {listing(faulty)}.")
    found = replace(catalog, entries=(), left_out=tuple(sorted(left_out)), notes=tuple(notes))
    return Chosen(found, [entry for entry, _ in kept], [facts for _, facts in kept])


def absent_classes(
    catalog: Catalog, entries: Sequence[Entry], part: str, effect: str = "so the scores leave out"
) -> list[str]:
    """Return a note on the classes that no record of a part has, if there are any."""
    absent = _absent(catalog, entries)
    them = "that class" if len(absent) == 1 else f"these {len(absent)} classes"
    return [f"No {part} record is labelled {listing(absent, 30)}, {effect} {them}."] if absent else []


def _absent(catalog: Catalog, entries: Sequence[Entry]) -> list[str]:
    present = {label for entry in entries for label in entry.labels}
    return [] if catalog.by_second and entries else [name for name in catalog.classes if name not in present]


def _survey(entry: Entry, preparation: Preparation, cache: Cache, code: Any) -> dict[str, Any]:
    """Read a record only if its files' bytes have not been seen before."""
    files = [file_digest(path) for path in entry.files]
    versions = CODE["reading"], CODE["leaving out"], code
    key = digest("survey", versions, entry.id, files, entry.recipe, asdict(preparation))
    # A file may read differently after an upgrade. Where it does not, its studies stay finished.
    stored = digest(key, READ_REVISION)
    cacheable = bool(files or entry.recipe)
    if cacheable and (item := cache.get(stored)):
        return {**item[1], "source": key}
    try:
        excerpt = preparation.excerpt(entry.load())
    except EcgNoiseError as error:
        raise EcgNoiseError(f"Record {entry.id}: {error}") from error
    facts = {
        "content": content_digest(excerpt),
        "fs": float(excerpt.fs),
        "leads": excerpt.leads,
        "seconds": excerpt.seconds,
        "gaps": not np.isfinite(excerpt.signal).all(),
        "fault": preparation.fault(excerpt),
    }
    if cacheable:
        cache.put(stored, (np.empty(0, np.float32), facts))
    return {**facts, "source": key}


def _check_entries(catalog: Catalog) -> None:
    if repeated := [
        id_ for id_, count in Counter(entry.id for entry in catalog.entries).items() if count > 1
    ]:
        raise EcgNoiseError(f"Several records have the id '{repeated[0]}'; give each its own.")
    for entry in catalog.entries:
        if not set(entry.labels) <= set(catalog.classes) or not (
            catalog.multilabel or len(entry.labels) == 1
        ):
            raise EcgNoiseError(
                f"Record {entry.id} has the labels {list(entry.labels)}; "
                f"give it one of {list(catalog.classes)}."
            )


def _shared(entries: Sequence[Entry], part: str) -> list[str]:
    """Return the patients who have records both in a part and outside it."""
    inside, outside = ({one.unit for one in entries if (one.split == part) == side} for side in (True, False))
    return sorted(inside & outside)


def _check_test_set(entries: Sequence[Entry], cure: str = "keep it on one side") -> None:
    tested, trained = ({entry.unit for entry in entries if entry.held_out == side} for side in (True, False))
    if both := tested & trained:
        raise EcgNoiseError(f"The test set shares {min(both)} with the other records; {cure}.")


def _left_out_example(catalog: Catalog) -> str:
    left_out = catalog.left_out
    return f" ({len(left_out)} were left out, such as {': '.join(left_out[0])})" if left_out else ""


def _check_classes(catalog: Catalog, entries: Sequence[Entry], part: str) -> None:
    if absent := _absent(catalog, entries):
        example = _left_out_example(catalog)
        raise EcgNoiseError(f"No {part} record is labelled {' or '.join(absent)}{example}; add some.")
    if len(catalog.classes) < 2 and not catalog.multilabel:
        raise EcgNoiseError("The records have fewer than two classes; add records of another.")


def _check_leads(kept: list[tuple[Entry, dict[str, Any]]]) -> None:
    first, expected = kept[0][0], list(kept[0][1]["leads"])
    for entry, facts in kept:
        # Devices name a single lead as they please; several leads must line up.
        if list(facts["leads"]) != expected and max(len(expected), len(facts["leads"])) > 1:
            raise EcgNoiseError(
                f"Record {first.id} has the leads {expected} and {entry.id} has {list(facts['leads'])}; "
                "choose leads that all records have, as in dataset.leads=[II]."
            )
