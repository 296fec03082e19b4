import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from sklearn.metrics import f1_score

from ecgnoise import EcgNoiseError, Record, audit, read, screen
from ecgnoise.datasets.synthetic import simulate
from ecgnoise.inference.provenance import TrainingData, fingerprints
from ecgnoise.inference.screener.model import open_screener
from ecgnoise.io.write import write
from ecgnoise.report.canvas import Plot
from ecgnoise.tools.audit.gate_section import gate_section

FS = 250
LABELS = np.arange(60) % 2


def lead(number, seconds=10, burst=(0, 0)):
    signal = simulate("Normal", number, seconds).signal
    signal -= signal.mean()
    signal[:, burst[0] * FS : burst[1] * FS] += np.random.default_rng(number).normal(
        0, 1, (burst[1] - burst[0]) * FS
    )
    return signal


def by_roughness(batch):
    rough = np.diff(batch).std(axis=(1, 2)) > 0.3
    return np.stack([~rough, rough], axis=1) * 0.8 + 0.1


def by_sign(batch):
    """Right for any clean record of these tests, whose class 1 is inverted."""
    down = -batch.min(axis=(1, 2)) > batch.max(axis=(1, 2))
    return np.stack([~down, down], axis=1) * 0.8 + 0.1


def clean_metrics(result):
    return result.coverage.query("noise == 'clean'").set_index("metric").value


@pytest.fixture(scope="module")
def signals():
    """Two thirds of class 1 are buried in noise."""
    return [lead(n, burst=(0, 10 * (n % 2 and n < 40))) * (-1) ** n for n in range(60)]


def test_declining_is_scored_as_by_hand_and_its_bias_is_named(signals, tmp_path):
    settings = {"classes": ["calm", "<b>rough"], "noises": ["awgn"], "snr_db": [24, -12]}
    result = audit(by_sign, signals, LABELS, FS, gate="decline", **settings)
    kept = np.array([screen(signal, FS).acceptable for signal in signals])
    answers, found = by_sign(np.array(signals)).argmax(axis=1), clean_metrics(result)
    assert found["coverage"] == kept.mean()
    assert found["f1_macro"] == pytest.approx(f1_score(LABELS[kept], answers[kept], average="macro"))
    assert found["declined_<b>rough"] == pytest.approx(1 - kept[1::2].mean())
    coverages, scores = result.gating.levels["clean", None].curve()
    assert (coverages[-1], scores[-1]) == pytest.approx((1, f1_score(LABELS, answers, average="macro")))
    assert result.coverage.query("snr_db == -12 and metric == 'f1_macro'").value.isna().all()
    pd.testing.assert_frame_equal(result.table, audit(by_sign, signals, LABELS, FS, **settings).table)
    page = result.write_report(tmp_path).read_text()
    assert "&lt;b&gt;rough is declined more than the other classes" in page
    assert "calm is declined more" not in page
    assert "<b>rough" not in page
    assert {"coverage.svg", "declined.svg"} < {file.name for file in (tmp_path / "figures").iterdir()}


def test_records_that_trained_the_screener_are_left_out(signals):
    ids = [*open_screener().trained_on.ids["cinc2017"][:40], *map(str, range(20))]
    result = audit(by_sign, signals, LABELS, FS, record_ids=ids, noises=["awgn"], snr_db=[24], gate="decline")
    assert result.gating.levels["clean", None].ungated.ids == tuple(ids[40:])
    assert clean_metrics(result)["coverage"] == 1
    assert "40 more that the screener was trained on" in repr(result)


def test_skipping_hides_the_burst_from_the_model():
    signals = [lead(n, 20, (8, 12) if n < 10 else (0, 0)) for n in range(20)]
    result = audit(by_roughness, signals, [0] * 20, FS, noises=["awgn"], snr_db=[30], gate="skip")
    found = clean_metrics(result)
    assert found["f1_macro"] == found["coverage"] == 1 > found["f1_macro_ungated"]
    assert found["seconds_used"] == pytest.approx(np.mean([screen(one, FS).usable for one in signals]))


@pytest.mark.parametrize(
    ("settings", "message"), [({"cutoff": 0.3}, "without a gate"), ({"gate": "drop"}, "decline, skip")]
)
def test_a_mistaken_gate_is_refused(signals, settings, message):
    with pytest.raises(EcgNoiseError, match=message):
        audit(by_sign, signals, LABELS, FS, noises=["awgn"], **settings)


def test_the_audit_command_finds_a_tuned_screeners_records(ecgnoise, trained, tmp_path, monkeypatch):
    monkeypatch.setattr(Plot, "render_all", lambda _: {"svg": b""})
    marks = {mark for file in trained.ecgs.glob("*/*1.hea") for mark in fingerprints(read(file).signal)}
    replace(open_screener(), trained_on=TrainingData(marks=frozenset(marks))).save(tmp_path / "tuned")
    flags = (
        "--gate",
        "skip",
        "--screener",
        tmp_path / "tuned",
        "--noise",
        "em",
        "--snr-db",
        6,
        "--out",
        tmp_path,
    )
    with pytest.warns(match="trained on"):
        outcome = ecgnoise("audit", trained.onnx, "--dataset", trained.ecgs, "--data", trained.data, *flags)
    assert f"Scored on {60 - len(marks)} records; {len(marks)} more" in outcome.out


def test_predict_declines_and_skips(ecgnoise, trained, tmp_path):
    spoilt = lead(0, 20)
    spoilt[:, 12 * FS :] = np.nan
    for name, signal in {"good": lead(0), "flat": lead(0) * 0, "part": spoilt}.items():
        write(Record(signal, FS, ("II",)), tmp_path / f"{name}.hea")

    def run(*arguments):
        outcome = ecgnoise("predict", trained.model, *arguments, "--format", "json")
        assert not outcome.code, outcome.err
        return json.loads(outcome.out)

    files = [tmp_path / f"{name}.hea" for name in ("good", "flat", "part")]
    declining, skipping = run(*files, "--gate", "decline"), run(*files, "--gate", "skip")
    assert [row["declined"] for row in declining] == [False, True, True]
    assert [row["declined"] for row in skipping] == [False, True, False]
    assert "prediction" not in declining[1]
    assert declining[0]["probabilities"] == skipping[0]["probabilities"] == run(files[0])[0]["probabilities"]
    used = round(skipping[2]["seconds_used"])
    assert 9 <= used <= 12
    write(Record(read(files[2]).signal[:, : used * FS], FS, ("II",)), tmp_path / "cut.hea")
    assert skipping[2]["probabilities"] == pytest.approx(
        run(tmp_path / "cut.hea")[0]["probabilities"], abs=1e-4
    )


@pytest.mark.parametrize(("records", "noises", "panels"), [(6, ["awgn"], 0), (20, ["awgn"], 1), (20, [], 1)])
def test_no_panel_is_drawn_empty(signals, records, noises, panels):
    """Behind `skip`, no record has an answer at −20 dB."""
    few = signals[-records:]
    result = audit(by_sign, few, LABELS[:records], FS, noises=noises, snr_db=[-20], gate="skip")
    drawn = {}
    for plot in gate_section(result.gating, ()).parts[0].exhibits:
        if isinstance(plot, Plot):
            plot.draw(figure := Figure(layout="constrained"))
            drawn[plot.name] = figure.axes
    assert len(drawn.get("coverage", ())) == panels
    for axes in (axes for own in drawn.values() for axes in own):
        assert any(np.isfinite(line.get_ydata()).any() for line in axes.lines)
