"""Tables of labelled windows, and of noisy intervals."""

import pickle
import shutil

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ecgnoise import EcgNoiseError, Record
from ecgnoise.datasets.folder import catalog
from ecgnoise.datasets.folder import survey as folder_survey
from ecgnoise.datasets.spans import intervals_in, intervals_text, merged
from ecgnoise.files import to_csv
from ecgnoise.io.write import write

FS = 100
NAMES = ("a", "b", "c", "d")
BOTH = [
    f"{name}.csv,{at},{at + 10},{label}"
    for name in NAMES[:3]
    for at, label in ((0, "acceptable"), (10, "Unacceptable"))
]


def wave(name):
    return np.random.default_rng(list(name.encode())).normal(0, 0.3, (2, 40 * FS)).round(3)


@pytest.fixture
def folder(tmp_path):
    for name in NAMES:
        write(Record(wave(name), FS, ("I", "II")), tmp_path / "ecgs" / f"{name}.csv")
    return tmp_path / "ecgs"


def study(folder, *lines, **options):
    (folder / "labels.csv").write_text("\n".join(lines))
    return catalog(str(folder), **options)


def test_each_row_is_a_window(folder):
    found = study(
        folder,
        "file,start_s,end_s,label,patient,lead,set,noisy_s",
        *BOTH[:4],
        "c.csv,20,30,unacceptable,p3,II,test,22 to 23.5; 21 to 22.5; 28 to 30",
        "c.csv,30,40,acceptable,p3,i,test,31 to 32",
    )
    assert (found.quality, found.classes) == (True, ("acceptable", "unacceptable"))
    entries = pickle.loads(pickle.dumps(found.entries))
    assert [entry.patient for entry in entries] == ["a.csv", "a.csv", "b.csv", "b.csv", "p3", "p3"]
    assert [entry.held_out for entry in entries] == [False] * 4 + [True] * 2
    assert [entry.noisy for entry in entries[2:]] == [(), ((0, 10),), ((1, 3.5), (8, 10)), ((1, 2),)]
    np.testing.assert_array_equal(entries[1].load().signal, wave("a")[:, 1000:2000])
    np.testing.assert_array_equal(entries[4].load().signal, wave("c")[1:, 2000:3000])
    assert entries[5].load().leads == ("I",)


def test_a_long_file_is_parsed_once_and_its_copy_may_be_deleted(folder, tmp_path, monkeypatch):
    parsed, real = [], folder_survey.read_quietly
    monkeypatch.setattr(
        folder_survey, "read_quietly", lambda *given, **_: parsed.append(given[0]) or real(*given)
    )
    found = study(folder, "file,start_s,end_s,label", *BOTH, cache_folder=tmp_path / "cache")
    before = [entry.load().signal for entry in found.entries]
    assert sorted(file.stem for file in parsed) == ["a", "b", "c"]
    shutil.rmtree(tmp_path / "cache")
    np.testing.assert_array_equal([entry.load().signal for entry in found.entries], before)
    assert len(parsed) == 6


def test_the_recipe_follows_the_samples(folder):
    before = study(folder, "file,start_s,end_s,label", *BOTH).entries
    write(Record(wave("other"), FS, ("I", "II")), folder / "a.csv")
    after = catalog(str(folder)).entries
    changed = [new.patient for old, new in zip(before, after, strict=True) if old.recipe != new.recipe]
    assert changed == ["a.csv", "a.csv"]
    assert len({entry.recipe for entry in after}) == len(after)


def test_times_beside_diagnoses_stay_unused(folder):
    rows = [f"{name},{('AF', 'Normal')[at % 2]},3,5,V9,other" for at, name in enumerate(NAMES)]
    found = study(folder, "file,label,start_s,end_s,lead,set", *rows, rows[0].replace("3,5", "7,9"))
    assert [entry.id for entry in found.entries] == list(NAMES)
    assert not found.quality
    np.testing.assert_array_equal(found.entries[0].load().signal, wave("a"))


def test_windows_may_have_other_classes(folder):
    rows = [row.replace("Unacceptable", "AF").replace("acceptable", "Normal") for row in BOTH]
    found = study(folder, "file,start_s,end_s,label", *rows)
    assert (found.classes, found.quality, len(found.entries)) == (("AF", "Normal"), False, len(rows))
    assert {entry.noisy for entry in found.entries} == {None}


@pytest.mark.parametrize("name", ["=1+1", "'=x", "-a", " a b", "c:d", "e\\f", "#g", 'h,"i"'])
def test_an_escaped_name_reads_back_as_itself(folder, name):
    (folder / "c.csv").rename(folder / f"{name}.csv")
    rows = [[*row.replace("c.csv", "\0").split(","), ""] for row in BOTH]
    rows = [[f"{name}.csv", *row[1:4], "@p"] if row[0] == "\0" else row for row in rows]
    found = study(folder, to_csv(["file", "start_s", "end_s", "label", "patient"], rows))
    first = next(entry for entry in found.entries if entry.patient == "@p")
    np.testing.assert_array_equal(first.load().signal, wave("c")[:, :1000])


@pytest.mark.parametrize(
    ("row", "expected"),
    [
        ("a.csv,35,45,acceptable", "row 8: a.csv lasts 40 s"),
        ("a.csv,30,20,acceptable", "does not end after it starts"),
        ("a.csv,nan,20,acceptable", "'nan' is not a time"),
        ('a.csv,"1,500",20,acceptable', "could be 1.500 or 1500"),
        ("a.csv,0,10,unacceptable", "row 2 says otherwise"),
        ("a.csv,20,30,acceptable,V1", "has no lead V1"),
        ("a.csv,20,30,acceptable,,tset", "there is no set 'tset'"),
        ("a.csv,20,30,acceptable,,test", "both in the test set and outside it"),
        ("a.csv,20,30,acceptable,,,1 to 2", "outside its window"),
        ("a.csv,20,30,acceptable,,,early", "not a list of intervals"),
    ],
)
def test_a_bad_row_is_named(folder, row, expected):
    with pytest.raises(EcgNoiseError, match=expected):
        study(folder, "file,start_s,end_s,label,lead,set,noisy_s", *BOTH, row)


def test_intervals_alone_give_whole_files(folder):
    found = study(
        folder, "file;start_s;end_s;lead", "a;30;40;II", "a;2,5;4;II", "a;3;5;II", "b;0;21;II", "c;;;II"
    )
    assert found.quality
    assert [(entry.id, entry.labels[0], entry.noisy) for entry in found.entries] == [
        ("a", "acceptable", ((2.5, 5), (30, 40))),
        ("b", "unacceptable", ((0, 21),)),
        ("c", "acceptable", ()),
        ("d", "acceptable", ()),
    ]
    np.testing.assert_array_equal(found.entries[3].load().signal, wave("d")[1:])
    assert any("clean throughout" in note and "c, d" in note for note in found.notes)


@given(st.lists(st.tuples(st.integers(0, 400), st.integers(1, 60))))
def test_merging_covers_the_same_time_and_survives_a_cell(pieces):
    joined = merged((start / 4, (start + length) / 4) for start, length in pieces)
    covered = {step for start, length in pieces for step in range(start, start + length)}
    assert [step for start, end in joined for step in range(int(4 * start), int(4 * end))] == sorted(covered)
    assert intervals_in(intervals_text(joined)) == joined
