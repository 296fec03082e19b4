import base64
import shlex
import sqlite3
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics import cohen_kappa_score
from tools.label.labs import TEAM, is_noisy, place, rows_in, served, write_lab

from ecgnoise import read, screen
from ecgnoise.datasets.catalog import QUALITY_CLASSES
from ecgnoise.datasets.folder import catalog
from ecgnoise.tools.label.agreement import Crosstab
from ecgnoise.tools.label.database import DEFAULT_NAME
from ecgnoise.tools.label.opinions import ScreenerOpinions


def test_a_window_shows_its_own_samples(folder):
    with served(folder) as lab:
        window = lab.people[0].window(lead="V1")
    first = place(window)[1] * 250
    lead = read(folder / window["file"]).signal[0, first : first + 2500]
    shown = np.frombuffer(base64.b64decode(window["trace"]["samples"]), "<f4")
    assert shown == pytest.approx(lead - np.median(lead), abs=1e-6)


def test_one_unacceptable_is_enough_and_the_experts_word_is_final(folder):
    with served(folder, **TEAM, settings={"test_share": 0, "sample_size": 4}) as lab:
        ann, bo, chen = lab.people
        ann.work(lambda window: False)
        assert (chen.window(), chen.export()) == (None, [])
        bo.work()
        before = {place(row): row["label"] for row in chen.export()}
        assert before == {key: QUALITY_CLASSES[is_noisy(key[1])] for key in before}
        reviewed = chen.work(lambda window: not is_noisy(window["start_s"]))
        assert sorted(rejected for _, rejected in reviewed) == [False, False, True, True]
        changed = {place(row) for row in chen.export() if row["label"] != before[place(row)]}
        assert changed == {place(window) for window, _ in reviewed}
        assert {place(row) for row in chen.export("labels.csv?expert_only=true")} == changed
        assert ann.undo(reviewed[0][0]).status_code == 409


def test_a_prescreener_is_told_nothing_of_the_others_answer(folder):
    with served(folder, **TEAM) as lab:
        ann, bo, _ = lab.people
        before = bo.get("standing"), bo.window()
        ann.answer(before[1], "motion", note="Look here").raise_for_status()
        assert (bo.get("standing"), bo.window()) == before


def test_raters_at_once_give_each_window_two_answers(tmp_path):
    folder = write_lab(tmp_path / "ward", seconds=120)
    with (
        served(folder, prescreeners=list("ABCD"), settings={"test_share": 0}) as lab,
        ThreadPoolExecutor(4) as pool,
    ):
        done = list(pool.map(lambda person: person.work(), lab.people[:4]))
        done += [person.work() for person in lab.people[:4]]
    counts = Counter(window["id"] for own in done for window, _ in own)
    assert (len(counts), set(counts.values())) == (60, {2})


def test_the_test_set_holds_whole_patients(folder):
    (folder / "who.csv").write_text("file,patient\nr0,p\nr1,p\nr2,q\nr3,q\nr4,q\n")
    with served(folder, **TEAM, settings={"patients": "who.csv"}) as lab:
        screened, tested = ({window["file"] for window, _ in lab.people[at].work()} for at in (0, 2))
    assert sorted(map(sorted, (screened, tested))) == [["r0.edf", "r1.edf"], ["r2.edf", "r3.edf", "r4.edf"]]


def test_every_change_is_in_a_history_that_only_grows(folder):
    with served(folder) as lab:
        (alone,) = lab.people
        window = alone.window()
        for _ in range(2):
            alone.answer(window, "motion").raise_for_status()
        alone.undo(window)
        alone.answer(window, "acceptable")
        history = [(row["action"], row["verdict"]) for row in alone.export("history.csv") if row["file"]]
    assert history == [("answer", "motion"), ("undo", ""), ("answer", "acceptable")]
    with closing(sqlite3.connect(folder / DEFAULT_NAME)) as database, pytest.raises(sqlite3.IntegrityError):
        database.execute("DELETE FROM history")


def test_labels_follow_a_renamed_file_and_rest_while_it_is_changed(folder):
    with served(folder) as lab:
        lab.people[0].work()
    (folder / "r0.edf").rename(folder / "new.edf")
    original = (folder / "r1.edf").read_bytes()
    (folder / "r1.edf").write_bytes(original[:-200] + b"\1" * 200)
    with served(folder) as lab:
        assert {row["file"] for row in lab.people[0].export()} == {"new.edf", "r2.edf", "r3.edf", "r4.edf"}
    (folder / "r1.edf").write_bytes(original)
    with served(folder) as lab:
        assert (len(lab.people[0].export()), lab.people[0].window()) == (15, None)


def test_a_cut_file_is_labelled_on_request_and_the_export_remembers_that(folder, ecgnoise, tmp_path):
    (folder / "r0.edf").write_bytes((folder / "r0.edf").read_bytes()[:-7500])
    with served(folder, settings={"partial": True}) as lab:
        assert len(lab.people[0].work()) == 14
    printed = ecgnoise("label", folder, "--export", tmp_path / "out.csv").out
    assert ("Wrote 14 windows" in printed, "dataset.partial=true" in printed) == (True, True)


def test_the_least_sure_come_first_and_the_opinion_is_hidden_and_no_label(folder):
    with served(folder, screener=ScreenerOpinions(), unsure_first=True) as lab:
        assert lab.people[0].export() == []
        windows = [window for window, _ in lab.people[0].work()]
    assert {window["screener"] for window in windows} == {None}
    leads = (read(folder / file).signal[1, start * 250 :][:2500] for file, start in map(place, windows))
    assert np.diff([abs(screen(lead, 250).score - 0.5) for lead in leads]).min() > -1e-6


def test_formulas_stay_text_in_the_export_and_the_file_is_still_found(folder, ecgnoise, tmp_path):
    (folder / "r0.edf").rename(folder / "=1+1.edf")
    with served(folder) as lab:
        while window := lab.people[0].window():
            lab.people[0].answer(window, "other" if is_noisy(window["start_s"]) else "acceptable", note="@A1")
    export = tmp_path / "out.csv"
    assert ecgnoise("label", folder, "--export", export).code == 0
    rows = rows_in(export.read_bytes())
    assert (rows[0]["file"], rows[0]["note"]) == ("'=1+1.edf", "'@A1")
    assert catalog(str(folder), labels=str(export), folds=2).entries[0].id.startswith("=1+1@0-10s")


@pytest.mark.parametrize("place", ["inside", "Zoë's ${work}, 2"])
def test_the_suggested_training_finds_the_export(folder, ecgnoise, tmp_path, place):
    with served(folder) as lab:
        lab.people[0].answer(lab.people[0].window(), "acceptable")
    export = (folder if place == "inside" else tmp_path / place) / "quality.csv"
    suggested = shlex.split(ecgnoise("label", folder, "--export", export).out.splitlines()[-1])
    dataset = yaml.safe_load(ecgnoise(*suggested[1:], "--cfg", "job", "--resolve").out)["dataset"]
    assert dataset["labels"] == ("quality.csv" if place == "inside" else str(export))


@given(st.lists(st.tuples(*[st.sampled_from(QUALITY_CLASSES)] * 2), min_size=1))
def test_kappa_is_scikit_learns(pairs):
    kappa = Crosstab("", "", Counter(pairs)).kappa
    if len({label for pair in pairs for label in pair}) == 1:
        assert kappa is None
    else:
        assert kappa == pytest.approx(cohen_kappa_score(*zip(*pairs, strict=True)))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--prescreener", "Ann"], "two people or more"),
        (["--lead", "V6"], "has no lead V6"),
        (["--sample-size", "10"], "is for a team"),
        (["--patients", "absent.csv"], "no table absent.csv"),
        (["--export", "out.csv"], "no labels"),
    ],
)
def test_a_mistake_gets_a_sentence_and_leaves_no_database(ecgnoise, folder, flags, message):
    outcome = ecgnoise("label", folder, "--port", 0, *flags)
    assert (outcome.code, message in outcome.err) == (1, True), outcome.err
    assert not (folder / DEFAULT_NAME).exists()


def test_a_folder_is_served_once_and_a_newer_format_is_left_alone(ecgnoise, folder):
    with served(folder):
        assert "being served already" in ecgnoise("label", folder, "--port", 0).err
    with closing(sqlite3.connect(folder / DEFAULT_NAME)) as database:
        database.execute("PRAGMA user_version = 99")
    before = (folder / DEFAULT_NAME).read_bytes()
    assert "upgrade ecgnoise" in ecgnoise("label", folder, "--port", 0).err
    assert (folder / DEFAULT_NAME).read_bytes() == before
