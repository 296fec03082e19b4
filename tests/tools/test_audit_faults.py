"""Faults, chains and users' own corruptions in an audit and in a stress test."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from running import write_folder

from ecgnoise import Corruption, EcgNoiseError, Record, audit, corrupt, load_model, read, stress_test
from ecgnoise.errors import EcgNoiseWarning
from ecgnoise.io.channels import STANDARD_LEADS
from ecgnoise.io.write import write
from ecgnoise.noise.registry import suite
from ecgnoise.tools.audit.datasets import DatasetAudit, named_dataset
from ecgnoise.tools.audit.models import AuditedModel

FS, LEADS = 100, list(STANDARD_LEADS[:12])
LABELS = np.arange(40) % 2
# Class 1 is 0.8 mV high, and class 0 half of that.
WAVES = (0.4 * (1 + LABELS))[:, None, None] * np.sin(np.arange(400) / 7 + np.arange(40)[:, None, None])


class Shrink(Corruption):
    def apply(self, signal, fs, leads, rng, severity):
        return signal * (1 - severity / 10)

    def describe_severity(self, severity):
        return f"<{severity}0% smaller>"


def by_height(batch):
    return np.eye(2)[1 * (batch.max(axis=(1, 2)) > 0.6)]


@pytest.fixture
def _no_drawing(monkeypatch):
    monkeypatch.setattr("ecgnoise.report.canvas.Plot.render_all", lambda _: {"svg": b""})


@pytest.mark.parametrize("kind", ["limb_swap", "loose_electrode", "packet_loss", "em+clip", "em", Shrink()])
def test_the_model_gets_what_corrupt_gives(kind):
    signals, batches = np.random.default_rng(0).normal(size=(2, 12, 400)), []
    options = {"leads": LEADS, "seed": 4, "span": (0.5, 1), "simulated": True}

    def predict(batch):
        batches.append(batch)
        return np.eye(2)

    audit(predict, signals, [0, 1], FS, noises=kind, severity=[5, 2], record_ids=["a", "b"], **options)
    for batch, severity in zip(batches[1:], (2, 5), strict=True):
        expected = corrupt(signals[1], FS, kind, severity, record_id="b", **options)
        assert batch[1] == pytest.approx(expected, abs=1e-5)


@pytest.mark.slow
def test_an_audit_has_tables_curves_and_findings_over_severity(tmp_path):
    result = audit(by_height, WAVES, LABELS, FS, noises=["awgn", Shrink()], snr_db=[40], gate="decline")
    accuracy = result.table.query("metric == 'accuracy'")
    assert accuracy.value.tolist() == [1, 1, 1, 1, 0.5, 0.5, 0.5]
    assert accuracy.severity.dropna().tolist() == [1, 2, 3, 4, 5]
    assert accuracy.snr_db.dropna().tolist() == [40]
    assert set(result.coverage.severity.dropna()) == {1, 2, 3, 4, 5}
    assert "severity 5" in repr(result)
    page = result.write_report(tmp_path).read_text(encoding="utf-8")
    assert "macro F1 falls from 1.000 to 0.600 under “Shrink”" in page
    assert "lost a tenth of its clean score under “Shrink” at severity 3 (&lt;30% smaller&gt;)" in page
    assert pd.read_csv(tmp_path / "tables" / "severity-f1.csv")["Severity 3"].tolist() == pytest.approx(
        [1 / 3]
    )
    assert "Severity" in (tmp_path / "figures" / "severity-f1.svg").read_text(encoding="utf-8")


def test_a_run_with_noise_alone_keeps_its_columns(spikes):
    table = audit(by_height, WAVES, LABELS, FS, noises="awgn").table
    assert list(table) == ["noise", "snr_db", "metric", "value", "band_snr_db"]
    result = stress_test(find, spikes, "awgn", reference="txt", denoise="bandpass")
    assert not any("severity" in table for table in (result.table, result.summary, result.remedies))


@pytest.mark.usefixtures("_no_drawing")
def test_a_fault_without_its_leads_is_refused_by_name_or_left_out_of_the_suite(spikes, tmp_path):
    with pytest.raises(EcgNoiseError, match="'chest_swap' needs"):
        audit(by_height, WAVES, LABELS, FS, noises=["corruptions", "chest_swap"], simulated=True)
    with pytest.raises(EcgNoiseError, match="Record a: 'limb_swap' needs"):
        stress_test(find, spikes, "limb_swap", reference="txt")
    options = {"severity": 3, "simulated": True}
    for result in (
        audit(by_height, WAVES, LABELS, FS, noises="corruptions", leads=["II"], **options),
        stress_test(find, spikes, "corruptions", 12, reference="txt", **options),
    ):
        assert {"limb_swap", "chest_swap"} <= set(result.left_out)
        assert sorted([*result.table.noise.unique()[1:], *result.left_out]) == sorted(suite())
        assert "Left out of the suite: " in repr(result)
        assert "“chest_swap” needs" in result.write_report(tmp_path / "page.html").read_text(encoding="utf-8")


def test_a_level_that_cannot_be_used_is_named():
    with pytest.raises(EcgNoiseError, match="no severity 6"):
        audit(by_height, WAVES, LABELS, FS, noises="clip", severity=[1, 6])
    with pytest.warns(EcgNoiseWarning, match="SNRs are not used"):
        audit(by_height, WAVES, LABELS, FS, noises="clip", snr_db=[6])
    with pytest.warns(EcgNoiseWarning, match="severities are not used"):
        audit(by_height, WAVES, LABELS, FS, noises="awgn", snr_db=[6], severity=2)


@pytest.fixture
def spikes(tmp_path):
    """Seven minutes with a beat in each second, by turns 0.8 and 2 mV high."""
    wave = np.outer(np.tile([0.8, 2], 210), np.exp(-(((np.arange(FS) - 50) / 1.5) ** 2))).reshape(1, -1)
    write(Record(wave, FS, ("II",)), tmp_path / "ecg" / "a.hea")
    np.savetxt(tmp_path / "ecg" / "a.txt", np.arange(50, wave.size, FS), fmt="%d")
    return tmp_path / "ecg"


def test_a_files_offset_does_not_decide_what_is_clipped(spikes):
    record = read(spikes / "a.hea")
    write(replace(record, signal=record.signal - 5), spikes / "a.hea")
    result = stress_test(lambda signal, fs: find(signal + 5, fs), spikes, "clip", severity=1, reference="txt")
    assert result.table.tp.tolist() == [120, 120]


def find(signal, fs):
    return np.flatnonzero(np.diff(1 * (signal > 0.6)) == 1)


def test_a_stress_test_has_tables_curves_and_findings_over_severity(spikes, tmp_path):
    def louder(signal, fs):
        return 1.3 * signal

    result = stress_test(find, spikes, ["awgn", Shrink()], 40, reference="txt", denoise=louder)
    assert result.table.tp.tolist() == [120, 120, 120, 120, 60, 60, 60]
    assert result.summary.severity.dropna().tolist() == [1, 2, 3, 4, 5]
    after = result.remedies.query("noise == 'Shrink'")
    assert after.gross_sensitivity_before.tolist() == [1, 1, 0.5, 0.5, 0.5]
    assert after.gross_sensitivity.tolist() == [1, 1, 1, 1, 0.5]
    assert "(Shrink at severity 3)" in result.shortfall(0.9)
    page = result.write_report(tmp_path / "out").read_text(encoding="utf-8")
    assert "95% or more up to severity 2; at severity 3, sensitivity is below 95%" in page
    assert pd.read_csv(tmp_path / "out/tables/severity-sensitivity.csv")["Severity 4"].tolist() == [0.5]
    assert "Severity" in (tmp_path / "out/figures/severities.svg").read_text(encoding="utf-8")


@pytest.mark.usefixtures("_no_drawing")
def test_the_commands_take_a_users_own_fault_from_its_yaml_file(ecgnoise, spikes, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "fade.yaml").write_text("name: fade\n_target_: faded.Fade\nstep: 0.2\n")
    (tmp_path / "faded.py").write_text(
        "import ecgnoise\n"
        "class Fade(ecgnoise.Corruption):\n"
        "    def __init__(self, step):\n        self.step = step\n"
        "    def apply(self, signal, fs, leads, rng, severity):\n"
        "        return signal * (1 - self.step * severity)\n"
        "def predict(batch):\n    return [[1, 0, 0] if one.any() else [0, 1, 0] for one in batch]\n"
    )
    write_folder(tmp_path / "ecgs", 1)
    (tmp_path / "ids").write_text("AF0")
    flags = "--noise", "fade.yaml", "--severity", "1,5"
    data = "--dataset", "ecgs", "--records", "ids", "--clean"
    outcome = ecgnoise("audit", "faded:predict", *data, *flags, "--fail-below", 0.5)
    assert (outcome.code, "is 0.000 under fade at severity 5," in outcome.err) == (3, True)
    (tmp_path / "answers").mkdir()
    stress = "stress", "answers", spikes, "--reference", "txt", "--no-gate", *flags
    assert ecgnoise(*stress).code == 0
    for name in ("a", "a_fade_s1", "a_fade_s5"):
        np.savetxt(f"answers/{name}.csv", find(read(f"outputs/stress/records/{name}").signal[0], FS))
    assert ecgnoise(*stress).code == 0
    assert pd.read_csv("outputs/stress/results.csv").tp.tolist() == [120, 120, 0]


def test_a_semicolon_separates_labels_for_a_model_that_gives_several():
    labels = ["low", "high; low"] * 20
    result = audit(by_height, WAVES, labels, FS, classes=["low", "high"], multilabel=True, noises=[])
    assert result.predictions["clean", None].truth[:2].tolist() == [[True, False], [True, True]]


@pytest.mark.usefixtures("_no_drawing")
def test_the_command_reads_several_labels_from_columns_that_the_user_names(ecgnoise, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "both.py").write_text("def predict(batch):\n    return [[0.9, 0.8, 0.1]] * len(batch)\n")
    write_folder(tmp_path / "ecgs", 1, lambda *_: "")
    (tmp_path / "ecgs" / "labels.csv").write_text("Aufnahme,Befund\nAF0,A;B\nNormal0,B\nSTD0,C; B\n")
    columns = "--set", "columns.file=Aufnahme", "--set", "columns.label=Befund"
    flags = "--dataset", "ecgs", "--classes", "B,A,C", "--noise", "clip", "--severity", 1, "--clean", *columns
    assert "--multilabel" in ecgnoise("audit", "both:predict", *flags).err
    assert ecgnoise("audit", "both:predict", *flags, "--multilabel").code == 0
    table = pd.read_csv("outputs/audit/results.csv").query("noise == 'clean'").set_index("metric").value
    assert table[["f1_A", "f1_B", "f1_C", "accuracy"]].tolist() == pytest.approx([0.5, 1, 0, 1 / 3])


def test_a_card_that_gives_several_labels_makes_a_folders_table_do_so(tmp_path):
    card = replace(load_model("rhythm").card, multilabel=True)
    write_folder(tmp_path, 1, lambda *_: "")
    (tmp_path / "labels.csv").write_text("file,label\nAF0,AF;Other\nNormal0,Normal\nSTD0,Other\n")
    _, corpus = named_dataset(str(tmp_path), DatasetAudit(AuditedModel("", by_height, card)), (), None)
    assert sorted(corpus.members[0].entry.labels) == ["AF", "Other"]
