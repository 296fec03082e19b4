"""PTB-XL-C: one frozen test set for studies, functions and other frameworks."""

import json
import shutil
from functools import cache

import numpy as np
import pandas as pd
import pytest
from running import PLUGINS, write_nstdb
from sklearn.metrics import roc_auc_score

from ecgnoise import EcgNoiseError, Record, benchmark, load_model, read, run_study, simulate
from ecgnoise.dsp.resampling import resample
from ecgnoise.errors import EcgNoiseWarning
from ecgnoise.grid.loading import load_study
from ecgnoise.io.channels import STANDARD_LEADS
from ecgnoise.io.write import write
from ecgnoise.noise.recorded import lead_weights
from ecgnoise.tools.benchmark.benchmark import entries_of
from ecgnoise.tools.benchmark.scores import REFERENCE, leaderboard, read_scores
from ecgnoise.tools.benchmark.suite import open_suite

CLASSES = ["NORM", "MI", "STTC", "CD", "HYP"]
FOLDS = [1] * 10 + [9] * 5 + [10] * 10


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    """Record n has class n % 5, whose chest lead is too large. A filter would remove their offset."""
    data = write_nstdb(tmp_path_factory.mktemp("data"), 30)
    folder, rows = data / "ptb-xl" / "1.0.3", ["ecg_id,patient_id,scp_codes,strat_fold,filename_lr"]
    for n, fold in enumerate(FOLDS):
        heart = resample(simulate("Normal", n, seconds=4).signal, 250, 100)[0]
        signal = lead_weights(STANDARD_LEADS) @ np.array([np.roll(heart, shift) for shift in (0, 1, -2)])
        signal[6 + n % 5] *= 2
        write(Record(signal + 0.2, 100, STANDARD_LEADS), folder / f"records100/0/{n}_lr.hea")
        rows.append(f"{n},{n},\"{{'{CLASSES[n % 5]}': 100.0}}\",{fold},records100/0/{n}_lr")
    (folder / "ptbxl_database.csv").write_text("\n".join(rows))
    (folder / "scp_statements.csv").write_text(",diagnostic_class\n" + "\n".join(f"{c},{c}" for c in CLASSES))
    return data


planned_once = cache(open_suite)


@pytest.fixture(autouse=True)
def _one_cache(_own_cache, data, monkeypatch):
    monkeypatch.setenv("ECGNOISE_CACHE", str(data / "cache"))
    for module in ("suite", "benchmark"):
        monkeypatch.setattr(f"ecgnoise.tools.benchmark.{module}.open_suite", planned_once)


@pytest.fixture(scope="module")
def suite(data):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("ECGNOISE_CACHE", str(data / "cache"))
        return planned_once(None, data, "superclass", validation=False)


@pytest.fixture(scope="module")
def written(suite, tmp_path_factory):
    suite.write(folder := tmp_path_factory.mktemp("written"))
    return folder


@pytest.fixture(scope="module")
def scores(suite):
    return entries_of(heights, lambda: suite)[0]


def heights(batch):
    return batch[:, 6:11].std(axis=-1) / (batch[:, 6:11].std(axis=-1).mean(axis=1, keepdims=True) + 1e-6)


def answer(written, folder, model=heights):
    folder.mkdir()
    for file in written.glob("*.npy"):
        np.save(folder / file.name, model(np.load(file)))
    return folder


def test_the_suite_is_frozen(suite):
    """To change any of this is to make a new version of the suite."""
    strengths = {}
    for one in suite.job.tests[1:]:
        strengths.setdefault(one.name, []).append(one.strength)
    frozen = json.loads((PLUGINS.parent / "stored" / "benchmark1" / "suite.json").read_text("utf-8"))
    assert strengths == frozen["strengths"]
    assert {one.seed for one in suite.job.tests[1:]} == {0}
    probe = np.cos(np.arange(12 * 400)).reshape(12, 400)
    sums = {name: float(np.sum(signals[0] * probe)) for name, signals in suite.signals()}
    assert sums == pytest.approx(frozen["sums"], abs=1e-3)


def test_the_written_set_has_the_files_own_samples_and_each_corruption(written, data):
    labels = pd.read_csv(written / "labels.csv")
    assert sorted(labels.record) == list(range(15, 25))
    assert (labels[CLASSES].to_numpy().argmax(axis=1) == labels.record % 5).all()
    clean = np.load(written / "clean.npy")
    files = [read(data / f"ptb-xl/1.0.3/records100/0/{n}_lr.hea").signal for n in labels.record]
    assert np.array_equal(clean, np.array(files, np.float32))
    assert np.array_equal(np.load(written / "clip_5.npy"), clean.clip(-0.3, 0.3))
    noise = np.load(written / "em_3.npy") - clean
    assert 10 * np.log10((clean**2).sum((1, 2)) / (noise**2).sum((1, 2))) == pytest.approx(6, abs=0.01)
    about = json.loads((written / "suite.json").read_text())
    assert {f"{name}.npy" for name in about["conditions"]} == {one.name for one in written.glob("*.npy")}
    assert len(about["conditions"]) == 1 + 15 * 5


def test_the_figures_are_those_of_scikit_learn(written, scores, data):
    def rival(batch):
        return heights(batch) + 2 * np.eye(len(batch), 5, -1)

    truth = pd.read_csv(written / "labels.csv")[CLASSES]
    own, other = (
        {file.stem: roc_auc_score(truth, model(np.load(file))) for file in written.glob("*.npy")}
        for model in (heights, rival)
    )
    found = benchmark(scores, reference=rival, data=data)
    assert found.clean.value == pytest.approx(own.pop("clean"), abs=1e-6)
    assert found.mean.value == pytest.approx(np.mean(list(own.values())), abs=1e-6)
    errors = [[sum(1 - side[f"{k}_{s}"] for s in range(1, 6)) for k in found.kinds] for side in (own, other)]
    assert found.mce.value == pytest.approx(np.mean(np.divide(*errors)), abs=1e-4)
    assert found.mean.interval[0] < found.mean.value < found.mean.interval[1]
    assert found.table.query("corruption == 'em' and severity == 2").auroc.item() == pytest.approx(
        own["em_2"]
    )
    assert scores.mce is None


def test_answers_in_files_score_as_the_function_does(written, scores, suite, tmp_path):
    folder = answer(written, tmp_path / "theirs", lambda batch: heights(batch)[:, ::-1])
    for name, options in (("em_1", {}), ("clip_2", {"sep": ";", "decimal": ",", "encoding": "utf-16"})):
        table = pd.DataFrame(np.load(file := folder / f"{name}.npy"), columns=CLASSES[::-1])
        table.assign(record=suite.ids)[::-1].to_csv(file.with_suffix(".csv"), **options)
        file.unlink()
    assert entries_of(folder, lambda: suite, CLASSES[::-1])[0].runs == scores.runs


def test_columns_in_another_order_are_noticed(written, suite, tmp_path):
    with pytest.warns(EcgNoiseWarning, match="worse than chance"):
        entries_of(answer(written, tmp_path / "theirs", lambda batch: -heights(batch)), lambda: suite)


@pytest.mark.parametrize(
    ("content", "says"),
    [
        (None, "0 files of answers for gain_2"),
        (np.zeros((9, 5)), "9 answers, for 10 records"),
        (np.zeros((10, 4)), "gives 4 scores"),
        (np.zeros((10, 12, 400)), "no array of records × classes"),
        (np.full((10, 5), None), "no array of records × classes"),
        (np.full((10, 5), np.nan), "NaN"),
        ("a,b,c,d,e\n" + "1,2,3,4,5\n" * 10, "needs NORM, MI"),
        ("record,NORM,MI,STTC,CD,HYP\n" + "15,1,2,3,4,5\n" * 10, "no row for record 16"),
        ("NORM,MI,STTC,CD,HYP\n" + "1,2,3,4,\n" * 10, "no number"),
    ],
)
def test_wrong_answers_are_refused(written, suite, tmp_path, content, says):
    file = answer(written, tmp_path / "theirs") / "gain_2.npy"
    file.unlink()
    if isinstance(content, str):
        file.with_suffix(".csv").write_text(content)
    elif content is not None:
        np.save(file, content)
    with pytest.raises(EcgNoiseError, match=says):
        entries_of(file.parent, lambda: suite)


def test_the_command_ranks_the_kinds_of_training_apart(ecgnoise, written, scores, data, tmp_path):
    out, folder = tmp_path / "out", answer(written, tmp_path / "theirs")
    flags = "--data", data, "--out", out
    assert ecgnoise("benchmark", folder, "--trained-on", "em", "--name", "../a b", *flags).code == 0
    assert "mCE needs" in ecgnoise("benchmark", folder, "--trained-on", "none", "--name", "a/b", *flags).out
    first, second = out / "a-b.json", out / "a-b-2.json"
    assert (read_scores(first).trained_on, read_scores(second).trained_on) == (("em",), ())
    assert read_scores(first).mean.interval == scores.mean.interval
    shown = ecgnoise("benchmark", first, second, "--reference", second, *flags).out
    assert (
        shown.index("none of the suite")
        < shown.index("\na/b")
        < shown.index("some of")
        < shown.index("../a b")
    )
    assert "other signals" in ecgnoise("benchmark", first, REFERENCE, *flags).err


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:On clean records")
def test_a_study_meets_the_same_signals_and_validation_shares_its_cells(data, suite, tmp_path, capsys):
    job = ["experiment=ptbxl_c", "model=fcn", "model.widths=[4]", "model.kernels=[5]", "trainer.max_epochs=2"]
    job += [f"paths.data={data}", f"paths.out={tmp_path}", "trainer.precision=32", "launcher=serial"]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("ecgnoise.report.page.write_report", lambda study: None)
        run_study([*job, "dataset.split=validation", "test_on.noises=[clip]"])
        assert {one.predictions.ids for one in load_study(tmp_path).scores} == {
            ("10", "11", "12", "13", "14")
        }
        with pytest.raises(EcgNoiseError, match="No model"):
            entries_of(tmp_path, lambda: suite)
        run_study([*job, "seed=0,1"])
    assert capsys.readouterr().out.count("trained for") == 2
    (entry,) = entries_of(tmp_path, lambda: suite)
    assert (list(entry.runs), entry.trained_on, str(tmp_path) in entry.command) == (["0", "1"], (), False)
    folder = next(one.cell for one in load_study(tmp_path).scores if one.panel.seed == 0) / "model"
    for model in (folder, load_model(folder)):
        assert entries_of(model, lambda: suite)[0].runs[""] == entry.runs["0"]
    card = json.loads((leaky := shutil.copytree(folder, tmp_path / "leaky") / "model.json").read_text())
    leaky.write_text(json.dumps({**card, "trained_on": card["held_out"][:3]}))
    with pytest.raises(EcgNoiseError, match="trained on 3 of"):
        entries_of(leaky.parent, lambda: suite)


@pytest.mark.slow
def test_the_leaderboard_is_on_the_signals_that_this_release_makes(real_data, tmp_path):
    if not (root := real_data / "ptb-xl-fifth").is_dir():
        pytest.skip("needs the fifth of PTB-XL on which the leaderboard was measured")
    entries = leaderboard()
    assert REFERENCE in [one.name for one in entries]
    assert {one.fingerprint for one in entries} == {open_suite(root, real_data).fingerprint}
