"""The stress test: against what WFDB's own programs gave, and on records whose beats are known."""

import numpy as np
import pandas as pd
import pytest
import wfdb
from running import write_nstdb
from scipy.signal import find_peaks

from ecgnoise import EcgNoiseError, Noise, Record, read, stress_test
from ecgnoise.errors import EcgNoiseWarning
from ecgnoise.io.annotations import read_marks
from ecgnoise.io.beats import read_beats
from ecgnoise.io.write import write
from ecgnoise.noise.formulas import WhiteNoise
from ecgnoise.noise.sources import read_noise
from ecgnoise.tools.stress.protocol import Schedule, switched

FS = 100
COUNTS = ["tp", "fp", "fn"]


@pytest.fixture(scope="module")
def wfdbs_own(real_data):
    if not (real_data / "stress-test").is_dir():
        pytest.skip("needs the counts that WFDB's nst and bxb gave, in $ECGNOISE_DATA/stress-test")
    return pd.read_csv(real_data / "stress-test" / "counts.csv", dtype={"record": str})


def test_our_gains_are_those_of_nst(wfdbs_own, real_data):
    noise, during = read_noise(real_data, "em").signal, slice(300 * 360, 420 * 360)
    for record, rows in wfdbs_own.dropna().drop_duplicates(["record", "snr_db"]).groupby("record"):
        for channel, lead in enumerate(read(real_data / "mitdb" / "1.0.0" / record).leads):
            clean, *noisy = heard([record], "em", rows.snr_db, lead=lead)
            gains = [np.polyfit(noise[channel, during], (one - clean)[during], 1)[0] for one in noisy]
            assert gains == pytest.approx(rows[f"gain_{channel}"].tolist(), rel=0.02)


def test_given_its_gains_our_record_is_the_databases_118e06(wfdbs_own, real_data):
    gains = wfdbs_own.query("record == '118' and snr_db == 6")[["gain_0", "gain_1"]].iloc[0]
    clean, noise = read(real_data / "mitdb" / "1.0.0" / "118").signal, read_noise(real_data, "em").signal
    theirs = wfdb.rdrecord(real_data / "nstdb" / "1.0.0" / "118e06", physical=False).d_signal.T
    noisy = Schedule.of(clean.shape[1], 360).noisy
    for channel, gain in enumerate(gains):
        ours = 200 * (clean[channel] + gain * switched(noise[channel], noisy, clean.shape[1]))
        assert np.abs(ours - theirs[channel])[:-1].max() <= 6


def test_scoring_annotation_files_repeats_the_counts_of_bxb(wfdbs_own, real_data):
    folder, differences = real_data / "stress-test" / "detections", []
    for (record, annotator), rows in wfdbs_own.groupby(
        ["record", wfdbs_own.detections.str.split(".").str[1]]
    ):
        table = stress_test(folder, [record], snr_db=rows.snr_db.dropna(), annotator=annotator).table
        differences += np.abs(table[COUNTS].to_numpy() - rows[COUNTS].to_numpy()).sum(axis=1).tolist()
    assert len(differences) == 40
    assert sum(differences) <= 1


def test_annotations_are_read_as_the_wfdb_package_reads_them(real_data):
    for path in (real_data / "mitdb" / "1.0.0").glob("*.atr"):
        theirs, ours = wfdb.rdann(str(path.with_suffix("")), "atr"), read_beats(path, 360, 650000)
        is_beat = np.isin(theirs.symbol, list("NLRBejnAaJSVFE/Q?fr"))
        assert np.array_equal(ours.samples, theirs.sample[is_beat])
        assert np.array_equal(ours.symbols, np.array(theirs.symbol)[is_beat])
        assert np.array_equal(
            ours.samples[ours.normal], theirs.sample[np.isin(theirs.symbol, list("NLRBejnAaJS"))]
        )


@pytest.mark.parametrize("pattern", ["mitdb/*/*.atr", "vfdb/*/*.atr", "ludb/*/data/1?.ii"])
def test_subtypes_and_texts_are_read_as_the_wfdb_package_reads_them(real_data, pattern):
    paths = list(real_data.glob(pattern))
    assert paths
    for path in paths:
        theirs = wfdb.rdann(str(path.with_suffix("")), path.suffix[1:], return_label_elements=["label_store"])
        texts = (text.rstrip("\0") for text in theirs.aux_note)
        ours = [mark for mark in read_marks(path, "") if not mark.text.startswith("##")]
        assert ours == list(zip(theirs.sample, theirs.label_store, theirs.subtype, texts, strict=True))


def annotate(path, samples, symbols=None, **options):
    symbols = symbols or ["N"] * len(samples)
    wfdb.wrann(path.stem, path.suffix[1:], np.array(samples), symbols, write_dir=str(path.parent), **options)
    return path


def spikes(folder, name, seconds=600, symbol="N"):
    """Write a record with a beat in the middle of each second, 2 mV high in lead I and 1 mV in lead II."""
    wave = np.tile(np.exp(-(((np.arange(FS) - 50) / 1.5) ** 2)), seconds)
    write(Record(np.array([2 * wave, wave]), FS, ("I", "II")), folder / f"{name}.hea")
    annotate(folder / f"{name}.atr", np.arange(seconds) * FS + 50, [symbol] * seconds)
    return folder / name


def by_height(signal, fs):
    return find_peaks(signal, prominence=1.2, distance=0.2 * fs, wlen=0.2 * fs)[0]


def heard(*arguments, **options):
    signals = []
    stress_test(lambda signal, fs: signals.append(signal) or [], *arguments, **options)
    return signals


class Hum(Noise):
    generated = True

    def sample(self, draw, samples, fs, leads, span):
        return np.tile(7 * np.sin(2 * np.pi * 10 * np.arange(samples) / fs + draw.position), (len(leads), 1))


def test_the_noise_is_on_at_the_standard_times_and_at_nsts_snr(tmp_path):
    clean, noisy = heard([spikes(tmp_path, "a", 720)], Hum(), [6], lead="II")
    by_minute = (noisy - clean).reshape(12, -1).std(axis=1)
    expected = np.sqrt(1 / 8) / 10 ** (6 / 20) * np.array([0, 0, 0, 0, 0, 1, 1, 0, 0, 1, 1, 0])
    assert by_minute == pytest.approx(expected, abs=1e-3)
    row = stress_test(by_height, tmp_path, Hum(), [6], lead="II").table.iloc[1]
    assert row.power_snr_db == pytest.approx(10 * np.log10(clean.var() / expected.max() ** 2), abs=0.01)


@pytest.mark.parametrize("symbol", "NLRBejnAaJS/fQVFEr?")
def test_nst_measures_the_height_of_all_but_ventricular_beats(tmp_path, symbol):
    """The last two beats are normal and 1 mV high, and all before them 3 mV."""
    wave = np.tile(np.exp(-(((np.arange(FS) - 50) / 1.5) ** 2)), 60) * np.repeat([3] * 58 + [1] * 2, FS)
    write(Record(wave[None], FS, ("I",)), tmp_path / "a.hea")
    annotate(tmp_path / "a.atr", np.arange(60) * FS + 50, [symbol] * 58 + ["N"] * 2)
    clean, noisy = heard(tmp_path, Hum(), [0])
    assert (noisy - clean).std() * np.sqrt(8) == pytest.approx(1 if symbol in "VFEr?" else 3, abs=0.01)


def test_recorded_noise_runs_in_the_records_time_wraps_and_makes_no_step(tmp_path):
    data = write_nstdb(tmp_path / "data", 100)
    write(
        Record(read_noise(data, "em").signal[:, : 100 * FS], FS, ("noise1", "noise2")),
        data / "nstdb/1.0.0/em.hea",
    )
    clean, noisy = heard([spikes(tmp_path, "a")], "em", [0], lead="II", data=data)
    steps, own = np.diff(noisy - clean), np.diff(np.tile(read_noise(data, "em").signal[1], 6))
    is_on = (np.arange(1, len(clean)) // FS - 300) // 120 % 2 == 0
    own *= is_on & (np.arange(1, len(clean)) >= 300 * FS)
    assert steps == pytest.approx(own * steps.std() / own.std(), abs=1e-9)


def test_counts_start_at_five_minutes_skip_flutter_and_are_pooled_and_averaged(tmp_path):
    spikes(tmp_path, "long", 900)
    marks = sorted(
        [(second * FS + 50, "N") for second in range(600)] + [(40000, "["), (50000, "]"), (7, "+")]
    )
    annotate(spikes(tmp_path, "short").with_suffix(".atr"), *map(list, zip(*marks, strict=True)))

    def detect(signal, fs):
        """In the short record it finds the odd seconds' beats alone, and adds one in each even second."""
        beats = np.arange(50, len(signal), FS)
        return beats if len(signal) > 600 * FS else np.r_[beats[1::2], beats[::2] + 30]

    result = stress_test(detect, tmp_path, "awgn", [0])
    assert list(result.table)[:6] == ["record", "noise", "snr_db", *COUNTS]
    assert result.table[COUNTS].to_numpy().tolist() == [[600, 0, 0]] * 2 + [[100, 100, 100]] * 2
    row = result.summary.iloc[1]
    assert (row.gross_sensitivity, row.gross_ppv, row.average_ppv) == (7 / 8, 7 / 8, 3 / 4)
    assert result.table.standard.all()


def test_a_short_record_is_noisy_and_scored_throughout_and_marked(tmp_path):
    records = [
        spikes(tmp_path, "brief", 419),
        spikes(tmp_path, "enough", 420),
        spikes(tmp_path, "ventricular", 420, "V"),
    ]
    clean, noisy = heard(records[:1], "awgn", [0])
    assert (noisy - clean).reshape(419, -1).std(axis=1).min() > 0.5
    result = stress_test(by_height, records, "varied", [60])
    assert result.table.query("noise == 'varied'")[["tp", "standard", "generated"]].to_numpy().tolist() == [
        [419, False, True],
        [120, True, True],
        [120, False, True],
    ]
    page = result.write_report(tmp_path / "page.html").read_text()
    assert "brief: under 7 minutes" in page
    assert "“varied” is made by a program" in page


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (lambda signal: 1 / 0, "ZeroDivisionError"),
        (lambda signal: exit(2), "crashed"),
        (lambda signal: None, "None"),
        (lambda signal: (signal, {}), "tuple"),
        (lambda signal: [np.nan], "NaN"),
        (lambda signal: signal > 1, "no array of numbers"),
        (lambda signal: 1 * (signal > 1), "mask"),
        (lambda signal: [-5, 100], "from -5"),
        (lambda signal: [10**9], "sample numbers at the rate"),
        (lambda signal: by_height(signal, FS) / FS, "seconds"),
        (lambda signal: np.ones((3, 2)), "shape"),
    ],
)
def test_a_failure_on_one_record_is_named_and_the_others_go_on(tmp_path, answer, cause):
    def detect(signal, fs):
        return answer(signal) if len(signal) == 20 * FS else by_height(signal, fs)

    records = [spikes(tmp_path, "bad", 20), spikes(tmp_path, "good", 30)]
    with pytest.warns(EcgNoiseWarning, match=f"Record bad, no noise added: .*{cause}"):
        result = stress_test(detect, records, "awgn", [40])
    assert result.table[["record", "tp"]].to_numpy().tolist() == [["good", 30]] * 2
    assert "not every record was scored" in result.shortfall(0.5)
    with pytest.raises(EcgNoiseError, match="Nothing could be scored"):
        stress_test(detect, records[:1], "awgn", [40])


def test_what_there_is_of_a_cut_record_is_scored_on_request(tmp_path):
    samples = spikes(tmp_path, "a", 30).with_suffix(".dat")
    samples.write_bytes(samples.read_bytes()[: 20 * FS * 4])
    with pytest.raises(EcgNoiseError, match="partial"):
        stress_test(by_height, tmp_path, "awgn", [40])
    result = stress_test(by_height, tmp_path, "awgn", [40], partial=True)
    assert result.table[COUNTS].to_numpy().tolist() == [[20, 0, 0]] * 2
    assert "cut short" in result.records[0].notes[0]


def test_a_detector_cannot_change_what_the_next_condition_gets(tmp_path):
    def spoiler(signal, fs):
        beats = by_height(signal, fs)
        signal[:] = 0
        return beats[::-1].astype(float)

    assert stress_test(spoiler, spikes(tmp_path, "a", 30), "awgn", [50, 40]).table.tp.tolist() == [30] * 3


def test_what_a_denoiser_and_the_gate_change(tmp_path):
    record = spikes(tmp_path, "a")
    perfect = {"denoise": [lambda signal, fs: read(record).signal[0], "bandpass"], "gate": True}
    result = stress_test(by_height, record, "awgn", [-6], **perfect)
    pd.testing.assert_frame_equal(result.table, stress_test(by_height, record, "awgn", [-6]).table)
    after = result.remedies.query("snr_db == -6").set_index("remedy")
    assert (
        after.gross_ppv_before["lambda"] < 0.6 < after.gross_ppv["lambda"] == after.time_kept["lambda"] == 1
    )
    assert after.noisy_time_kept["gate"] < 0.05
    assert after.tp["gate"] + after.fn["gate"] == pytest.approx(300 * after.time_kept["gate"], abs=2)
    strip = result.strips["awgn", -6]
    assert 300 * FS <= strip.start < len(read(record).signal[0])
    assert strip.errors >= result.table.fp[1] / 18


def test_the_command_fails_below_a_share_in_either_figure(ecgnoise, tmp_path, monkeypatch):
    (tmp_path / "firm.py").write_text(
        "def more(signal, fs):\n    return [*range(50, len(signal), 100), 100, 200]\n"
        "def fewer(signal, fs):\n    return range(250, len(signal), 100)\n"
        "def picky(signal, fs):\n    return more(signal, fs) if signal.min() > -0.01 else None\n"
    )
    monkeypatch.chdir(tmp_path)
    flags = (spikes(tmp_path, "a", 20), "--noise", "awgn", "--snr-db", "6", "--no-gate", "--denoise", "none")
    assert ecgnoise("stress", "firm:more", *flags, "--fail-below", 0.9).code == 0
    assert pd.read_csv("outputs/stress/results.csv").fp.tolist() == [2, 2]
    monkeypatch.setattr("ecgnoise.report.canvas.Plot.render_all", lambda _: {"svg": b""})
    for name, figure in (("more", "positive predictivity is 90.91%"), ("fewer", "sensitivity is 90.00%")):
        outcome = ecgnoise("stress", f"firm:{name}", *flags, "--fail-below", 0.91)
        assert (outcome.code, figure in outcome.err) == (3, True)
    assert ecgnoise("stress", "firm:picky", *flags).code == 1
    assert ecgnoise("stress", "firm:picky", *flags, "--fail-below", 0.1).code == 3


@pytest.mark.slow
@pytest.mark.parametrize("record_format", ["wfdb", "edf", "csv"])
def test_firmware_gets_the_noisy_records_and_its_files_score_as_the_function_does(
    ecgnoise, tmp_path, monkeypatch, record_format
):
    monkeypatch.setattr("ecgnoise.report.canvas.Plot.render_all", lambda _: {"svg": b""})
    record, answers, out = spikes(tmp_path, "a", 60), tmp_path / "answers", tmp_path / "out"
    answers.mkdir()
    flags = (
        answers,
        record,
        "--noise",
        "em,gait",
        "--simulated",
        "--snr-db",
        "6,-6",
        "--format",
        record_format,
        "-o",
        out,
    )
    assert ecgnoise("stress", *flags).code == 0
    assert ecgnoise("stress", *flags, "--fail-below", 0).code == 3
    written = sorted(file for file in (out / "records").iterdir() if file.suffix != ".dat")
    assert [file.stem for file in written] == ["a", "a_gait_06", "a_gait__6", "ae06", "ae_6"]
    for file in written:
        np.savetxt(answers / f"{file.stem}.txt", by_height(read(file).signal[0], FS))
    assert ecgnoise("stress", *flags).code == 0
    direct = stress_test(by_height, record, ["em", "gait"], [6, -6], simulated=True).table
    assert direct.fp.sum() > 10
    assert np.abs(pd.read_csv(out / "results.csv")[COUNTS] - direct[COUNTS]).to_numpy().max() <= 1
    (answers / "ae06.txt").unlink()
    assert "no file ae06.txt" in ecgnoise("stress", *flags).err


@pytest.mark.parametrize("name", ["sleepecg", "xqrs", "gqrs", "neurokit", "neurokit2:pantompkins"])
def test_well_known_detectors_go_by_name(name, real_data, tmp_path):
    record = read(real_data / "mitdb" / "1.0.0" / "100")
    write(Record(record.signal[:, : 60 * 360], 360, record.leads), tmp_path / "cut.edf")
    beats = read_beats(real_data / "mitdb" / "1.0.0" / "100.atr", 360, 650000).samples
    (tmp_path / "cut.beats.csv").write_text("time_s\n" + "\n".join(map(str, beats[beats < 60 * 360] / 360)))
    table = stress_test(name, tmp_path, snr_db=[24], reference="beats.csv").table
    assert min(table.sensitivity.min(), table.ppv.min()) > 0.95


@pytest.mark.parametrize(
    "text",
    [
        "50\n1200\n",
        "1.2e3\r\n\r\n50\r\n",
        "# firmware 1.2\nRun 7 of Monday\nSample;Label\n50;N\n1200;V\n;\n",
        "index,time (s)\n0,0.5\n1,12\n",
        "time_s;kind\n0,5;N\n12,0;N",
        "t_ms\n500\n12000",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_lists_of_beats_open_as_people_save_them(tmp_path, text, encoding):
    (tmp_path / "a.csv").write_bytes(text.encode(encoding))
    assert read_beats(tmp_path / "a.csv", FS, 2000).samples.tolist() == [50, 1200]


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.txt", "0.5\n12.0", "Line 1"),
        ("a.txt", "50\n1,200", "Line 2"),
        ("a.txt", "50\n1.000", "Line 2"),
        ("a.txt", "50\n9000", "2,000 samples"),
        ("a.txt", "50\n#VALUE!", "Line 2"),
        ("a.txt", "no beats today", "Line 1"),
        ("a.qrs", "50\n1200\n", "no WFDB annotation file"),
    ],
)
def test_a_doubtful_list_is_refused(tmp_path, name, text, cause):
    (tmp_path / name).write_text(text)
    with pytest.raises(EcgNoiseError, match=cause):
        read_beats(tmp_path / name, FS, 2000)


def test_annotations_keep_their_own_clock_and_may_hold_comments_and_long_pauses(tmp_path):
    path = annotate(
        tmp_path / "a.qrs", [0, 500, 900_000], ['"', "N", "V"], aux_note=["## mine", "", ""], fs=1000
    )
    assert read_beats(path, FS, 10**6).samples.tolist() == [50, 90_000]
    path.write_bytes(path.read_bytes()[:-2])
    with pytest.raises(EcgNoiseError, match="cut short"):
        read_beats(path, FS, 10**6)


def test_mistakes_are_refused_before_any_work(tmp_path):
    record = spikes(tmp_path, "a", 20)
    for cause, detect, options in (
        ("did you mean 'sleepecg'", "sleepeg", {}),
        ("download mitdb", by_height, {"records": None, "data": tmp_path}),
        ("no reference beats in a.qrs", by_height, {"reference": "qrs"}),
        ("no lead V5", by_height, {"lead": "V5"}),
        ("its own strength", by_height, {"noises": WhiteNoise(sigma=20)}),
        ("no denoiser 'magic'", by_height, {"denoise": "magic"}),
        ("could replace files", by_height, {"write_records": tmp_path}),
        ("holds no detections", tmp_path, {}),
    ):
        with pytest.raises(EcgNoiseError, match=cause):
            stress_test(detect, **{"records": record, "noises": "awgn", **options})
