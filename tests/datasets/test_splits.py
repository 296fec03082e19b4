import random
from collections import Counter
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ecgnoise import EcgNoiseError, Record
from ecgnoise.cache import Cache
from ecgnoise.datasets.assembly import assemble
from ecgnoise.datasets.catalog import Catalog, Entry
from ecgnoise.datasets.corpus import Preparation
from ecgnoise.datasets.splits import assign_folds, part_of, split_for
from ecgnoise.datasets.synthetic import catalog, simulate


def entries_of(counts):
    return [Entry(f"{label}{n}", (label,), print) for label, count in counts.items() for n in range(count)]


def test_the_split_is_75_5_20_in_every_class():
    counts = {"AF": 976, "Normal": 918, "STD": 784}
    entries = entries_of(counts)
    assigned = assign_folds(entries, 5, 0)
    for fold in range(5):
        split = split_for(entries, assigned, fold, 0)
        for part, share in ((split.train, 0.75), (split.validation, 0.05), (split.test, 0.2)):
            found = Counter(entries[index].labels[0] for index in part)
            assert all(abs(found[label] - share * count) < 1.5 for label, count in counts.items())


@given(st.lists(st.integers(1, 6), min_size=24, max_size=60), st.integers(2, 5), st.integers(0, 9))
def test_no_record_or_patient_is_on_two_sides(visits, folds, seed):
    entries = [
        Entry(f"{patient}-{visit}", ("ab"[(patient + visit // 4) % 2],), print, patient=str(patient))
        for patient, count in enumerate(visits)
        for visit in range(count)
    ]
    assigned = assign_folds(entries, folds, seed)
    splits = [split_for(entries, assigned, fold, seed) for fold in range(folds)]
    assert sorted(index for split in splits for index in split.test) == list(range(len(entries)))
    for split in splits:
        assert sorted(split.train + split.validation + split.test) == list(range(len(entries)))
        sides = [
            {entries[index].patient for index in part} for part in (split.train, split.validation, split.test)
        ]
        assert all(sides)
        assert sum(map(len, sides)) == len(visits)


def test_folds_follow_the_seed_and_not_the_order_of_records():
    entries = entries_of({"a": 31, "b": 17})
    shuffled = random.Random(0).sample(entries, len(entries))

    def folds(some, seed):
        return dict(zip((entry.id for entry in some), assign_folds(some, 5, seed), strict=True))

    assert folds(entries, 0) == folds(shuffled, 0) != folds(entries, 1)


def test_a_publishers_folds_are_kept():
    entries = [replace(entry, fold=n % 10) for n, entry in enumerate(entries_of({"a": 20, "b": 20}))]
    assert assign_folds(entries, 10, 3) == [entry.fold for entry in entries]


def test_a_class_too_small_for_the_folds_is_named():
    with pytest.raises(EcgNoiseError, match="'b' has 3"):
        assign_folds(entries_of({"a": 30, "b": 3}), 5, 0)


def faulty_catalog():
    good = simulate("Normal", 99).signal
    signals = {"flat": good * 0 + 1, "short": good[:, :300], "smooth": np.sin(np.arange(2500) / 50)[None]}
    for name, missing in (("gap", 200), ("speck", 2)):
        signals[name] = good.copy()
        signals[name][0, 900 : 900 + missing] = np.nan
    faulty = [Entry(name, ("AF",), partial(Record, signal, 250, ("II",))) for name, signal in signals.items()]
    return Catalog(("Normal", "AF", "STD"), (*catalog(4, 10).entries, *faulty))


def corpus_of(tmp_path, per_class=None, **preparation):
    options = {"fs": 300, "per_class": per_class, "folds": 2, "split_seed": 0}
    return assemble(faulty_catalog(), Preparation(**preparation), Cache(tmp_path), **options)


def test_faulty_records_are_left_out_or_mended_and_listed(tmp_path):
    corpus = corpus_of(tmp_path)
    reasons = {id_: reason.partition(":")[0] for id_, reason in corpus.catalog.left_out}
    assert reasons == {
        "flat": "flat",
        "gap": "missing samples (NaN)",
        "short": "too short",
        "smooth": "beatless",
    }
    assert "speck" in corpus.catalog.notes[0]
    signals = [corpus.signal(index) for index in range(13)]
    assert all(signal.shape == (1, 3000) and np.isfinite(signal).all() for signal in signals)


def test_quality_labels_keep_their_faulty_records(tmp_path):
    assert [id_ for id_, _ in corpus_of(tmp_path, keep_faulty=True).catalog.left_out] == ["short"]


def test_per_class_counts_usable_records_and_smaller_subsets_nest(tmp_path):
    small, large = ({member.entry.id for member in corpus_of(tmp_path, cap).members} for cap in (3, 4))
    assert (len(small), len(large)) == (9, 12)
    assert small < large


def test_with_train_on_all_every_record_outside_the_test_set_trains():
    entries = [Entry(str(n), ("ab"[n % 2],), None, held_out=part_of(str(n)) == "test") for n in range(1000)]
    split = split_for(entries, assign_folds(entries, 4, 0), 0, 0, train_on_all=True)
    assert sorted(split.train + split.test) == list(range(1000))
    assert all(entries[index].held_out for index in split.test)
    assert len(split.test) == pytest.approx(300, abs=40)
    assert set(split.validation) < set(split.train)
