import re
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
from onnx import TensorProto, helper, save
from running import ROOT, results, write_folder
from sklearn.metrics import recall_score

import ecgnoise as package
from ecgnoise import EcgNoiseError, audit
from ecgnoise.datasets.synthetic import CLASSES, simulate
from ecgnoise.dsp.resampling import resample
from ecgnoise.errors import EcgNoiseWarning
from ecgnoise.io.write import write
from ecgnoise.report.canvas import Plot
from ecgnoise.tools.audit.choosing import read_ids
from ecgnoise.tools.audit.datasets import DatasetAudit, named_dataset
from ecgnoise.tools.audit.models import leads_for_model, open_model

SIGNALS = np.stack([package.clean(simulate(label, n, 4).signal, 250) for n in range(4) for label in CLASSES])
LABELS = [0, 1, 2] * 4


def constant(batch):
    return np.tile([0.5, 0.3, 0.2], (len(batch), 1))


@pytest.fixture(autouse=True)
def _titles_in_place_of_drawings(monkeypatch):
    """The report's own tests draw every figure of an audit."""
    monkeypatch.setattr(
        Plot, "render_all", lambda plot: {"svg": " ".join([plot.title, *plot.marks]).encode()}
    )


@pytest.fixture
def audit_command(ecgnoise, trained, tmp_path):
    return lambda model, *flags: ecgnoise(
        "audit", model, "--dataset", trained.ecgs, "--data", trained.data, "--out", tmp_path, *flags
    )


@pytest.mark.slow
@pytest.mark.parametrize("form", ["onnx", "model"])
def test_an_audit_of_our_model_repeats_its_own_curve(audit_command, trained, tmp_path, form):
    outcome = audit_command(getattr(trained, form), "--held-out", "--snr-db", "12,-6")
    assert (outcome.code, outcome.err) == (0, "")
    own = (
        results(trained.root)
        .query("snr_db.notna() or test_on == 'clean'")
        .rename(columns={"test_on": "noise"})
    )
    both = pd.read_csv(tmp_path / "results.csv").merge(own, on=["noise", "snr_db", "metric"])
    assert len(both) == len(own) == 13 * 6
    assert both.value_x.std() > 0.05
    assert both.value_x.tolist() == pytest.approx(both.value_y.tolist(), abs=0.005)
    assert (tmp_path / "report.html").exists()


def test_training_records_and_training_noise_are_warned_of(audit_command, trained, tmp_path):
    with pytest.warns(EcgNoiseWarning) as caught:
        audit_command(trained.onnx, "--noise", "em", "--snr-db", "0", "--span", "0,0.6")
    assert "trained on 30 of these 60 records" in str(caught[0].message)
    assert "this very noise" in str(caught[1].message)
    assert "trained on 30 of these 60" in (tmp_path / "report.html").read_text()


def test_a_named_function_gets_what_the_flags_say_and_can_fail_a_check(audit_command, tmp_path, monkeypatch):
    (tmp_path / "theirs.py").write_text(
        "def predict(batch):\n"
        "    assert batch.shape[1:] == (1, 1500) and not batch[..., 1250:].any()\n"
        "    return [[0, 0, 1]] * len(batch)\n"
    )
    monkeypatch.chdir(tmp_path)
    flags = (
        "--clean",
        "--fs",
        125,
        "--seconds",
        12,
        "--classes",
        "STD,Normal,AF",
        "--noise",
        "bw",
        "--snr-db",
        0,
    )
    assert audit_command("theirs:predict", *flags, "--fail-below", 0.16).code == 0
    table = pd.read_csv(tmp_path / "results.csv").set_index(["noise", "metric"]).value
    assert (table["bw", "f1_AF"], table["bw", "f1_STD"]) == (0.5, 0)
    failed = audit_command("theirs:predict", *flags, "--fail-below", 0.17)
    assert failed.code == 3
    assert "0.167" in failed.err
    assert "has the class 'STD'" in audit_command("theirs:predict", "--classes", "Normal,AF").err


def test_a_strangers_onnx_file_with_fixed_shapes(audit_command, tmp_path):
    weights = helper.make_tensor("w", TensorProto.FLOAT, (600, 3), np.random.default_rng(0).normal(size=1800))
    nodes = [("Flatten", ["x"], ["f"]), ("MatMul", ["f", "w"], ["logits"]), ("Softmax", ["logits"], ["p"])]
    for output in ("p", "logits"):
        ends = [
            [helper.make_tensor_value_info(n, TensorProto.FLOAT, s)]
            for n, s in (("x", (7, 1, 600)), (output, (7, 3)))
        ]
        graph = helper.make_graph([helper.make_node(*node) for node in nodes], "theirs", *ends, [weights])
        model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8)
        save(model, tmp_path / f"{output}.onnx")
    (tmp_path / "ids.csv").write_text("\ufeffrecord\r\nAF1\r\nSTD2 \r\nNormal3\r\n", encoding="utf-8")
    outcome = audit_command(
        tmp_path / "p.onnx", "--clean", "--noise", "ma", "--snr-db", 0, "--records", tmp_path / "ids.csv"
    )
    assert outcome.code == 0
    assert "3 records" in outcome.out
    assert "600 samples" in outcome.out
    assert "logits" in audit_command(tmp_path / "logits.onnx", "--clean").err


def test_a_model_that_ignores_its_input_is_flat(tmp_path):
    result = audit(constant, SIGNALS, LABELS, 250, simulated=True)
    assert list(result.table)[:4] == ["noise", "snr_db", "metric", "value"]
    assert len(result.table) == 37 * 12
    assert result.table.groupby("metric").value.nunique().max() == 1
    assert result.table.query("metric == 'f1_macro'").value.iloc[0] == pytest.approx(1 / 6)
    assert "simulated" in result.write_report(tmp_path / "page.html").read_text()


def test_the_model_gets_the_stated_snr_and_ids_fix_the_draws():
    def heard(order):
        batches = []
        options = {"noises": ["em"], "snr_db": [6], "record_ids": order, "simulated": True}
        audit(lambda batch: constant(batches.append(batch) or batch), SIGNALS[order], LABELS, 250, **options)
        return batches

    order = np.arange(12)
    clean, noisy = heard(order)
    assert 10 * np.log10((clean**2).sum((1, 2)) / ((noisy - clean) ** 2).sum((1, 2))) == pytest.approx(
        6, abs=1e-3
    )
    assert np.array_equal(heard(order[::-1])[1][::-1], noisy)


def test_names_tables_tensors_and_ragged_records_are_taken():
    ragged = [signal[0, : 600 + 10 * (index % 3)] for index, signal in enumerate(SIGNALS)]

    def by_length(batch):
        return torch.eye(3, requires_grad=True)[[(batch.shape[-1] - 600) // 10] * len(batch)]

    for labels in (LABELS, list(CLASSES) * 4, np.eye(3)[LABELS]):
        table = audit(by_length, ragged, labels, 250, classes=CLASSES, noises=["awgn"], batch_size=5).table
        assert set(table.value) == {1}


@pytest.mark.parametrize(
    ("predict", "cause"),
    [
        (lambda batch: constant(batch)[:, 0], "a column for each class"),
        (lambda batch: constant(batch)[:3], "for 12 records"),
        (lambda batch: np.full((len(batch), 2), 0.5), "shape"),
        (lambda batch: constant(batch) * np.nan, "NaN"),
        (lambda batch: constant(batch) * 10 - 3, "logits"),
        (lambda batch: constant(batch) / 2, "softmax"),
        (lambda batch: {"p": 1}, "dict"),
        (lambda batch: batch.reshape(7, 7), "rate, length and leads"),
    ],
)
def test_bad_outputs_get_a_clear_message(predict, cause):
    with pytest.raises(EcgNoiseError, match=cause):
        audit(predict, SIGNALS, LABELS, 250, noises=["awgn"])


def test_bad_inputs_get_a_clear_message(tmp_path):
    with pytest.raises(EcgNoiseError, match="11 labels"):
        audit(constant, SIGNALS, LABELS[1:], 250)
    with pytest.raises(EcgNoiseError, match="transpose"):
        audit(constant, SIGNALS.transpose(0, 2, 1), LABELS, 250)
    with pytest.raises(EcgNoiseError, match="download nstdb"):
        audit(constant, SIGNALS, LABELS, 250, data=tmp_path)
    with pytest.warns(EcgNoiseWarning, match="offset"):
        audit(constant, SIGNALS + 5, LABELS, 250, noises=["awgn"])


def test_the_readme_example_runs(trained, tmp_path, monkeypatch):
    (example,) = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(encoding="utf-8"), re.S)
    assert len(example.splitlines()) <= 10
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("ECGNOISE_DATA", str(trained.data))
    shutil.copy(trained.onnx, "my_model.onnx")
    np.savez("my_ecgs.npz", signals=SIGNALS, labels=LABELS)
    exec(example, {})
    assert len(pd.read_csv("audit/results.csv")) == 37 * 12


@pytest.mark.parametrize("text", ["007\nA 2\n", 'Record;age\r\n"007";4\r\n;\r\n A 2 ;5', "id\n007\n\nA 2"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_list_of_ids_opens_as_people_save_it(tmp_path, text, encoding):
    (tmp_path / "ids").write_bytes(text.encode(encoding))
    assert read_ids(tmp_path / "ids") == {"007", "A 2"}


def test_each_class_has_its_sensitivity_and_specificity(tmp_path):
    def by_chance(batch):
        return np.random.default_rng(abs(int(1e4 * batch.std()))).dirichlet([1, 1, 1], len(batch))

    result = audit(by_chance, SIGNALS, LABELS, 250, classes=CLASSES, noises=["awgn"], snr_db=[6, 0])
    table = result.table.query("snr_db == 0").set_index("metric").value
    given = result.predictions["awgn", 0].probabilities.argmax(axis=1)
    result.write_report(tmp_path)
    for column, name in enumerate(CLASSES):
        specificity, sensitivity = recall_score(np.equal(LABELS, column), given == column, average=None)
        for rate, expected in (("sensitivity", sensitivity), ("specificity", specificity)):
            assert table[f"{rate}_{name}"] == pytest.approx(expected)
            assert pd.read_csv(tmp_path / "tables" / f"{rate}.csv")[name].iloc[-1] == pytest.approx(expected)


class Tones(package.Noise):
    """A tenth of its power lies within the band."""

    generated = True

    def sample(self, draw, samples, fs, leads, span):
        time = np.arange(samples) / fs
        return np.tile(np.sin(2 * np.pi * 11 * time) + 3 * np.sin(2 * np.pi * 90 * time), (len(leads), 1))


def test_the_snr_within_the_band_is_given_and_generated_noise_is_called_so(tmp_path):
    waves = np.tile(np.cos(2 * np.pi * 5 * np.arange(5000) / 250), (12, 1, 1))
    result = audit(constant, waves, LABELS, 250, noises=[Tones(), "awgn"], snr_db=[6, 0], gate="decline")
    assert result.band_snr_db["Tones", 6] == pytest.approx(16, abs=0.1)
    assert result.band_snr_db["awgn", 0] == pytest.approx(10 * np.log10(125 / 39.3), abs=0.15)
    assert set(result.table.query("generated").noise) == {"Tones"}
    assert "Tones (generated)  16.0" in repr(result)
    assert "“Tones” is made by a program" in result.write_report(tmp_path).read_text()
    assert all("generated noise: Tones" in path.read_text() for path in tmp_path.glob("*/*.[cst]*"))


@pytest.mark.parametrize("noises", [[], ["awgn"]])
def test_an_audit_without_a_curve_has_a_report(noises, tmp_path):
    result = audit(constant, SIGNALS, LABELS, 250, classes=["<i>", "b", "c"], noises=noises, snr_db=3)
    assert "0.167 with no noise added (<i> 0.50, b 0.00, c 0.00)" in repr(result)
    assert "<i>" not in result.write_report(tmp_path / "page.html").read_text()


def test_a_loaded_model_is_marked_in_python_too(trained):
    model, files = package.load_model(trained.model), sorted(trained.ecgs.glob("*/*.hea"))
    signals, labels = [package.read(file).signal for file in files], [file.parent.name for file in files]
    options = {"classes": model.classes, "noises": ["em"], "snr_db": [6], "data": trained.data}
    with pytest.warns(EcgNoiseWarning):
        result = audit(model, signals, labels, model.fs, **options)
    assert "trained on 30 of these 60" in result.cautions["trained on these records"]
    assert "[trained on this noise]" in repr(result)


def test_the_shipped_model_is_audited_by_name_and_marked(ecgnoise, real_data, tmp_path):
    flags = (
        "--dataset",
        "cinc2017",
        "--per-class",
        5,
        "--noise",
        "em,gait,awgn",
        "--snr-db",
        0,
        "-o",
        tmp_path,
    )
    with pytest.warns(EcgNoiseWarning, match="trained on .* of these 15 records") as caught:
        outcome = ecgnoise("audit", "rhythm", *flags)
    assert (outcome.code, len(caught)) == (0, 1)
    assert "Macro F1 of rhythm [trained on these records] [trained on these kinds of noise]" in outcome.out
    assert "training held em and gait," in (tmp_path / "report.html").read_text()


def hearts(fs):
    signals = [package.clean(simulate(label, n, 10).signal, 250) for n in range(3) for label in CLASSES[:2]]
    return resample(np.array(signals), 250, fs), list(CLASSES[:2]) * 3


@pytest.mark.parametrize("fs", [128, 500])
def test_a_loaded_model_gets_its_own_rate_and_names_its_classes(fs):
    model, (signals, labels) = package.load_model("rhythm"), hearts(fs)
    found = audit(model, signals, labels, fs, noises=[]).predictions["clean", None]
    assert found.probabilities == pytest.approx(model(signals, fs), abs=1e-3)
    assert [found.classes[column] for column in found.truth.argmax(axis=1)] == labels
    assert found.classes == tuple(model.classes)


@pytest.mark.parametrize(
    ("labels", "classes"),
    [
        ([0, 1] * 3, None),
        ([1, 0] * 3, ["AF", "Normal"]),
        ([2, 0] * 3, ["af", "noisy", "normal", "other"]),
        (["N", "A"] * 3, ["N", "A", "O", "~"]),
        (pd.DataFrame({"AF": [0, 1] * 3, "Normal": [1, 0] * 3}), None),
    ],
)
def test_labels_meet_a_loaded_models_columns_however_they_are_given(labels, classes):
    result = audit(package.load_model("rhythm"), hearts(300)[0], labels, 300, classes=classes, noises=[])
    assert result.predictions["clean", None].truth.argmax(axis=1).tolist() == [0, 1] * 3


def test_a_loaded_model_takes_its_lead_by_name_and_refuses_what_is_unclear():
    model, (signals, labels) = package.load_model("rhythm"), hearts(300)
    three = np.concatenate([signals[::-1], 0 * signals, signals], axis=1)
    result = audit(model, three, labels, 300, leads=["V1", "V2", "II"], noises=[])
    assert result.predictions["clean", None].probabilities == pytest.approx(model(signals), abs=1e-3)
    with pytest.raises(EcgNoiseError, match="name the signals' leads"):
        audit(model, three, labels, 300)
    with pytest.raises(EcgNoiseError, match="not the model's"):
        audit(model, signals, [0, 1] * 3, 300, classes=["AF", "Sinus", "Other", "Noisy"])
    card = replace(model.card, leads=["I", "aVR", "V1"])
    assert leads_for_model(card, ["v1", "II", "AVR", "I"], 4) == ([3, 2, 0], ("I", "AVR", "v1"))
    assert leads_for_model(card, None, 3) == ([0, 1, 2], ("I", "aVR", "V1"))


def test_a_loaded_model_in_a_module_keeps_its_card(tmp_path, monkeypatch):
    (tmp_path / "loaded.py").write_text("import ecgnoise\nmodel = ecgnoise.load_model('rhythm')\n")
    monkeypatch.chdir(tmp_path)
    assert DatasetAudit(open_model("loaded:model")).dataset_settings()["fs"] == 300


def test_a_test_record_with_a_twin_in_training_is_left_out_and_not_warned_of(trained):
    model = open_model(str(trained.onnx))
    twin = model.card.held_out[0]
    plan = DatasetAudit(
        replace(model, card=replace(model.card, trained_on=[*model.card.trained_on, twin])), held_out=True
    )
    options = dict.fromkeys(("snr_db", "seed", "span", "data"))
    result = plan.run(
        *named_dataset(str(trained.ecgs), plan, (), None), noises=[], simulated=False, **options
    )
    assert (result.cautions, result.records.records) == ({}, len(model.card.held_out) - 1)
    assert [reason for _, reason in result.records.left_out] == [
        "a record with the same samples trained the model"
    ]


def test_a_list_may_name_records_that_are_left_out_or_beyond_the_cap(ecgnoise, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "even.py").write_text("def predict(batch):\n    return [[0, 0, 1]] * len(batch)\n")
    write(
        package.Record(np.zeros((1, 2500)), 250, ("II",)), write_folder(tmp_path / "ecgs", 3) / "AF/flat.hea"
    )

    def run(*ids, flags=()):
        (tmp_path / "ids").write_text("\n".join(ids))
        options = "--dataset", "ecgs", "--clean", "--noise", "awgn", "--snr-db", 0, "--records", "ids"
        return ecgnoise("audit", "even:predict", *options, *flags)

    assert "ecgs: 3 records." in run("AF0", "AF1", "AF2", "STD1", flags=("--per-class", 2)).out
    outcome = run("AF0", "AF1", "flat", "STD1")
    assert outcome.code == 0
    assert "3 records.\nLeft out: 1 record, such as flat (flat: " in outcome.out
    assert "flat: flat" in run("flat").err
    assert "names 'AF7'" in run("AF0", "AF7").err
