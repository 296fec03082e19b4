import json
import re
from pathlib import Path

import numpy as np
import pytest
from safetensors import safe_open
from sklearn.metrics import roc_auc_score

from ecgnoise import Record, add_noise, read, screen
from ecgnoise.datasets.catalog import Catalog, Entry
from ecgnoise.datasets.public.annotated import AnnotatedRecord
from ecgnoise.inference.screener.model import open_screener
from ecgnoise.io.write import write
from ecgnoise.tools.screen.fitting.examples import examples_of
from ecgnoise.tools.screen.fitting.training import GOOD_REJECTED, ScreenerDesign, calibrated, train_screener
from ecgnoise.tools.screen.fitting.tuning import split

PATIENTS, TESTED = 12, 4
RELEASED = Path(__file__).parents[2] / "stored" / "screener1" / "random.safetensors"


@pytest.fixture
def lab(tmp_path, ecg):
    """A device whose good windows carry a 16.7 Hz tone, and whose bad ones look clean: only labels tell."""
    rows = ["file,start_s,end_s,label,patient,set"]
    for number in range(PATIENTS):
        lead = ecg(40, number=number)
        lead[:5000] += 0.3 * np.sin(2 * np.pi * 16.7 * np.arange(5000) / 250)
        write(Record(lead[None], 250, ("II",)), tmp_path / "lab" / f"p{number}.hea")
        part = "test" if number < TESTED else "train"
        labels = zip(range(0, 40, 10), ["acceptable"] * 2 + ["unacceptable"] * 2, strict=True)
        rows += [f"p{number}.hea,{start},{start + 10},{label},p{number},{part}" for start, label in labels]
    (tmp_path / "lab" / "labels.csv").write_text("\n".join(rows))
    return tmp_path / "lab"


@pytest.mark.slow
def test_tuning_learns_the_labels_and_screen_uses_the_result(ecgnoise, lab, tmp_path, ecg):
    tuned = tmp_path / "tuned.safetensors"
    outcome = ecgnoise("tune-screener", lab, "--out", tuned, "--steps", 90)
    assert not outcome.code, outcome.err
    windows = np.concatenate([read(lab / f"p{number}").signal.reshape(4, -1) for number in range(TESTED)])
    before, after = (
        roc_auc_score([0, 0, 1, 1] * TESTED, [screen(window, 250, model=model).score for window in windows])
        for model in (None, tuned)
    )
    printed = re.search(r"AUROC +([\d.]+) \(.*?\) +([\d.]+)", outcome.out).groups()
    assert list(map(float, printed)) == pytest.approx([before, after], abs=1e-3)
    assert after > max(before, 0.9)
    (row,) = json.loads(ecgnoise("screen", lab / "p0.hea", "--model", tuned, "--format", "json").out)
    assert row["score"] == pytest.approx(screen(read(lab / "p0").signal, 250, model=tuned).score)
    seen = [
        open_screener(tuned).trained_on.holds("", read(lab / f"p{number}").signal)
        for number in range(PATIENTS)
    ]
    assert seen == [number >= TESTED for number in range(PATIENTS)]
    old, new = (
        screen(add_noise(ecg(), 250, "varied", 3), 250, model=model).snr_db for model in (None, tuned)
    )
    assert np.median(np.abs(new - old)) < 2
    assert "--overwrite" in ecgnoise("tune-screener", lab, "--out", tuned).err

    # Patients that a screener was tuned on cannot be held out from it later.
    table = (lab / "labels.csv").read_text()
    (lab / "labels.csv").write_text(table.replace("test", "-").replace("train", "test").replace("-", "train"))
    refusal = ecgnoise("tune-screener", lab, "--model", tuned, "--out", tmp_path / "b").err
    assert "new to the screener" in refusal
    assert "more were among its training records" in refusal


def test_a_screener_of_format_1_tunes_and_stays_in_that_format(ecgnoise, lab, tmp_path, ecg):
    outcome = ecgnoise("tune-screener", lab, "--model", RELEASED, "--out", tmp_path / "tuned", "--steps", 3)
    assert not outcome.code, outcome.err
    with safe_open(tmp_path / "tuned", "numpy") as tuned, safe_open(RELEASED, "numpy") as released:
        cards = [json.loads(one.metadata()["ecgnoise.screener"]) for one in (tuned, released)]
    assert (cards[0]["format"], cards[0]["layers"]) == (1, cards[1]["layers"])
    before, after = (screen(ecg(), 250, model=model) for model in (RELEASED, tmp_path / "tuned"))
    assert before.score != after.score
    assert np.isnan(after.snr_db).all()


@pytest.mark.parametrize(
    ("change", "out", "message"),
    [
        (("unacceptable", "AF"), "new", "acceptable or unacceptable"),
        (("", ""), "lab/labels.csv", "no screener"),
    ],
)
def test_tuning_refuses(ecgnoise, lab, tmp_path, change, out, message):
    (lab / "labels.csv").write_text(table := (lab / "labels.csv").read_text().replace(*change))
    assert message in ecgnoise("tune-screener", lab, "--out", tmp_path / out).err
    assert (lab / "labels.csv").read_text() == table


def test_without_a_test_set_whole_patients_are_held_out():
    classes = ("acceptable", "unacceptable")
    entries = [
        Entry(str(n), (classes[n % 20 < 10 and n >= 100],), None, patient=f"p{n % 20}") for n in range(200)
    ]
    tuning, held_out = split(Catalog(classes, tuple(entries)))
    assert not {one.patient for one in tuning} & {one.patient for one in held_out}
    assert (len(tuning), len(held_out)) == (140, 60)


def test_training_learns_and_the_cutoff_rejects_its_share(ecg):
    def examples(first, count):
        kinds = ["Noisy", "AF", "Other", "Normal"] * count
        records = (
            Record(ecg(10, (0, 10 * (kind == "Noisy")), n)[None], 250, ("",))
            for n, kind in enumerate(kinds, first)
        )
        return examples_of(
            AnnotatedRecord(f"r{n}", f"r{n}", record, kind == "Noisy", label=kind)
            for n, (kind, record) in enumerate(zip(kinds, records, strict=True), first)
        )

    validation, design = examples(100, 20), ScreenerDesign(steps=30, rows=24)
    screener = calibrated(train_screener({"cinc2017": examples(0, 4)}, [], design), {"cinc2017": validation})
    rejected = np.array([not one.screened(screener).acceptable for one in validation])
    assert rejected[::4].all()
    assert np.delete(rejected, np.s_[::4]).sum() == pytest.approx(60 * GOOD_REJECTED, abs=1)
    assert screener.trained_on.holds_id("r100")
