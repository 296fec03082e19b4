"""Names, rates, gains and blocks count wherever a file, or a companion beside it, states them."""

import gzip
import json
import struct
import subprocess
import sys

import h5py
import makers
import numpy as np
import openpyxl
import pytest
from scipy.io import savemat

from ecgnoise import EcgNoiseError, Record, read
from ecgnoise.io.formats.text import table
from ecgnoise.io.read import read_quietly, record_files, take_inventory
from ecgnoise.io.streaming import open_stream
from ecgnoise.io.write import write

COUNTS = np.rint(makers.twelve_leads(1200, 400)[:2] * 200).astype("<i2")
ECG = COUNTS / 200
BREATHS = np.sin(np.arange(1200) / 200)


def assert_is(record, leads, signal=ECG, fs=400, tolerance=1e-6):
    assert (record.leads, record.fs) == (leads, fs)
    np.testing.assert_allclose(record.signal, np.atleast_2d(signal), atol=tolerance)


@pytest.fixture(params=["a.mat", "a.npz", "a.h5"])
def saved(request, tmp_path):
    def save(**variables):
        path = tmp_path / request.param
        if path.suffix == ".h5":
            with h5py.File(path, "w") as file:
                for name, value in variables.items():
                    (file if np.size(value) > 50 else file.attrs)[name] = value
        else:
            savemat(path, variables) if path.suffix == ".mat" else np.savez(path, **variables)
        return path

    return save


@pytest.mark.parametrize(
    "names",
    [{"desc": ["PPG", "I", "V1"]}, {"sig_name": ["PLETH", "I", "V1"]}, {"columns": "Resp, I, V1"}],
)
def test_names_under_any_key(saved, names):
    record = read_quietly(saved(signal=np.vstack([BREATHS, ECG]).T, fs=400, label="AF", **names))
    assert_is(record, ("I", "V1"))


def test_a_class_or_a_description_is_no_leads_name(saved):
    assert read_quietly(saved(val=ECG[0], fs=400, stage="II", description="ECG of Anne")).leads == ("ECG",)


def test_structs_that_describe_the_channels(tmp_path):
    header = {"freq": 400, "gain": [1, 0.2, 0.2], "adczero": [0, 1024, 1024], "units": ["uV"] * 3}
    signal = np.vstack([BREATHS, COUNTS + 1024]).T
    savemat(path := tmp_path / "a.mat", {"signal": signal, "header": {**header, "desc": ["ABP", "I", "V1"]}})
    assert_is(read_quietly(path), ("I", "V1"))
    each = np.array(
        [("I", 200, "mV"), ("V1", 200, "mV")], [(name, object) for name in ("label", "gain", "unit")]
    )
    savemat(path, {"data": COUNTS, "srate": 400, "channels": each})
    assert_is(read(path), ("I", "V1"))
    channels = {"Ch1": ("Resp", "V", 0.01, BREATHS[::4]), "Ch2": ("ECG", "mV", 0.0025, ECG[0])}
    fields = ("title", "units", "interval", "values")
    savemat(path, {name: dict(zip(fields, each, strict=True)) for name, each in channels.items()})
    assert_is(read_quietly(path), ("ECG",), ECG[0])


@pytest.mark.parametrize(
    "rates",
    [
        {"org_sample_rate": 400, "curr_sample_rate": 400},
        {"org_sample_rate": 500, "curr_sample_rate": 400},
        {"original_fs": 400, "original_length": 1200},
        {"ecg_sampling_rate_in_hz": 400, "acc_sampling_rate": 25},
        {"deviceSampleRate": 400},
        {"dt": 0.0025},
        {"sample_interval_ms": 2.5},
    ],
)
def test_a_rate_with_a_longer_name(saved, rates):
    assert_is(read_quietly(saved(feats=ECG, **rates)), ("ECG1", "ECG2"))


@pytest.mark.parametrize("rates", [{"orig_fs": 500}, {"orig_fs": 500, "target_fs": 400}, {"resp_fs": 25}])
def test_an_unclear_rate_is_left_to_the_user(saved, rates):
    with pytest.raises(EcgNoiseError, match="does not state its sampling rate"):
        read_quietly(path := saved(feats=ECG, **rates))
    assert read(path, 400, unit="mV").fs == 400


@pytest.mark.parametrize(
    "variables",
    [
        {"val": COUNTS + 1024, "gain": 200, "baseline": 1024},
        {"val": COUNTS, "adc_gain": [200, 200], "units": "mV"},
        {"val": COUNTS, "uV_per_bit": 5},
        {"val": COUNTS, "scale_factor": 0.005, "units": "mV"},
        {"p_signal": ECG, "adc_gain": [200, 200], "baseline": [1024, 1024], "units": "mV"},
        {"val": ECG, "adc_gain": [200, 200], "baseline": [1024, 1024], "units": "mV"},
        {"val": ECG * 1000, "gain": 6, "units": "uV"},
    ],
)
def test_a_gain_counts_only_for_counts(saved, variables):
    assert_is(read_quietly(saved(fs=400, **variables)), ("ECG1", "ECG2"))


@pytest.mark.parametrize(
    "line", ["Gain: 200 adu/mV", "# ADC gain = 200/mV", "Resolution,5 uV", "LSB: 5 µV/bit"]
)
def test_a_gain_above_text(tmp_path, line):
    (path := tmp_path / "a.txt").write_text(
        "\n".join(["fs: 400", line, "ecg", *map(str, COUNTS[0])]), "utf-8"
    )
    assert_is(read(path), ("ecg",), ECG[0])


INFO = (
    "Source: record a\nSampling frequency: 400 Hz  Sampling interval: 0.0025 sec\n"
    "Row\tSignal\tGain\tBase\tUnits\n"
    "1\tRESP\t10\t0\tNU\n2\tECG lead II\t200\t1024\tmV\n3\tV1\t0.2\t1024\tuV\n"
)
SIDECAR = {
    "SamplingFrequency": 400,
    "channels": [
        {"name": name, "units": unit, "gain": 200, "baseline": 1024}
        for name, unit in (("RESP", "NU"), ("ECG lead II", "mV"), ("V1", "mV"))
    ],
}
BARE = {
    "a.mat": lambda path, rows: savemat(path, {"val": rows}, format="4"),
    "a.npy": np.save,
    "a.csv": lambda path, rows: np.savetxt(path, np.vstack([np.arange(1200), rows]).T, "%d", ","),
    "a.tsv.gz": lambda path, rows: np.savetxt(path, rows.T, "%d", "\t"),
}


@pytest.mark.parametrize("name", BARE)
@pytest.mark.parametrize(
    ("beside", "text"), [("a.info", INFO), ("a.json", json.dumps(SIDECAR))], ids=["info", "json"]
)
def test_a_companion_describes_its_record_and_is_one_of_its_files(tmp_path, name, beside, text):
    BARE[name](path := tmp_path / name, np.vstack([BREATHS * 99, COUNTS + 1024]).astype("<i2"))
    (tmp_path / beside).write_text(text)
    assert_is(read_quietly(path), ("ECG lead II", "V1"))
    assert read_quietly(path, 400, "200/mV").signal.tolist() == read_quietly(path).signal.tolist()
    assert record_files(path) == (path, tmp_path / beside)
    assert (take_inventory(tmp_path).records, take_inventory(tmp_path).skipped) == ([path], [])


def test_a_bids_recording(tmp_path):
    np.savetxt(path := tmp_path / "a_physio.tsv.gz", np.array([BREATHS, ECG[0] * 1000]).T, "%.3f", "\t")
    about = {"SamplingFrequency": 400, "Columns": ["respiratory", "ecg"], "ecg": {"Units": "uV"}}
    (tmp_path / "a_physio.json").write_text(json.dumps(about))
    assert_is(record := read_quietly(path), ("ecg",), ECG[0])
    assert not any("assumed" in note for note in record.notes)


def test_a_companion_never_overrules_and_findings_are_none(tmp_path):
    write(Record(ECG, 400, ("I", "II")), path := tmp_path / "a.csv")
    (tmp_path / "a.json").write_text('{"rate": 72, "label": "AF"}')
    assert record_files(path) == (path,)
    (tmp_path / "a.json").write_text('{"fs": 500, "gain": 200, "baseline": 0, "leads": ["V1", "V2"]}')
    assert_is(record := read_quietly(path), ("I", "II"))
    assert "500 Hz, was not used" in record.notes[0]
    savemat(path := tmp_path / "b.mat", {"val": COUNTS})
    (tmp_path / "b.info").write_text(INFO)
    with pytest.raises(EcgNoiseError, match=r"describes 3 signals, but b\.mat holds 2"):
        read(path)


def with_pause(signal, at, samples):
    return np.insert(signal, [at] * samples, np.nan, axis=-1)


def test_labcharts_blocks_for_matlab(saved):
    stretches = [BREATHS[:800:4], ECG[0, :800] / 1000, ECG[0, 800:]]
    ends = np.cumsum([*map(len, stretches)])
    variables = {
        "data": np.concatenate(stretches),
        "datastart": [[1, -1], [ends[0] + 1, ends[1] + 1]],
        "dataend": [[ends[0], -1], [ends[1], ends[2]]],
        "samplerate": [[100, 0], [400, 400]],
        "titles": ["Resp", "ECG"],
        "unittext": ["V", "mV"],
        "unittextmap": [[1, -1], [1, 2]],
        "blocktimes": 739316.4 + np.array([0, 2.5]) / 86400,
    }
    assert_is(read_quietly(saved(**variables)), ("ECG",), with_pause(ECG[0], 800, 200))
    with pytest.raises(EcgNoiseError, match=r"differ in their rates \(400 and 1000 Hz\)"):
        read(saved(**variables | {"samplerate": [[100, 0], [400, 1000]]}))


def labchart_block(start_s, samples, unit="mV", timed=True):
    header = [
        "Interval=\t0.0025 s",
        f"ExcelDateTime=\t{45356.4 + start_s / 86400:.16e}\t03/05/2024 09:36:{start_s:09.6f}",
        "TimeFormat=\tStartOfBlock",
        "ChannelTitle=\tResp\tECG",
        f"Range=\t10.000 V\t2.000 {unit}",
    ]
    rows = (f"{n / 400:g}\t" * timed + f"{BREATHS[n]:.3f}\t{value:.6f}" for n, value in enumerate(samples))
    return "\n".join([*header, *rows, ""])


@pytest.mark.parametrize("timed", [True, False])
@pytest.mark.parametrize("name", ["a.txt", "german.txt", "a.txt.gz"])
def test_labcharts_blocks_in_text(tmp_path, name, timed):
    parts = [(0, ECG[0, :500], "mV"), (1.25, ECG[0, 500:800] * 1000, "µV"), (3, ECG[0, 800:], "mV")]
    text = "".join(labchart_block(*part, timed) for part in parts)
    content = (
        text.replace(".", ",").replace("\n", "\r\n").encode("cp1252") if "german" in name else text.encode()
    )
    (tmp_path / name).write_bytes(gzip.compress(content) if name.endswith(".gz") else content)
    assert_is(record := read_quietly(tmp_path / name), ("ECG",), with_pause(ECG[0], 800, 400))
    assert record.notes[-1] == "Its 3 blocks were joined, with gaps for the 1 s between them."


@pytest.mark.parametrize(
    ("stamp", "pause"),
    [
        (lambda n: f"{n / 400 + (n >= 700)}", 400),
        (lambda n: f"09:{30 + (n >= 700)}:{n / 400:07.4f}", 24000),
        (lambda n: f"{n % 700 / 400}", 0),
    ],
)
def test_titles_that_come_again(tmp_path, stamp, pause):
    rows = [f"{stamp(n)},{value * 1000:.0f}" for n, value in enumerate(ECG[0])]
    lines = ["Unit: uV", "time,ecg", *rows[:700], "time,ecg", *rows[700:]]
    (path := tmp_path / "a.csv").write_text("\n".join(lines))
    assert_is(record := read_quietly(path), ("ecg",), with_pause(ECG[0], 700, pause))
    assert ("how long a pause lasted" in "".join(record.notes)) == (not pause)
    path.write_text("\n".join([*lines[:900], "1,oops", *lines[901:]]))
    with pytest.raises(EcgNoiseError, match="line 901: 'oops'"):
        read(path)


def test_blocks_of_two_leads_or_people_are_not_joined(tmp_path):
    lines = [line for row in (0, 1) for line in (f"Channel: {row}", "fs: 400", *map(str, ECG[row]))]
    (tmp_path / "a.txt").write_text("\n".join(lines))
    with pytest.raises(EcgNoiseError, match="line 1203: another recording or lead"):
        read(tmp_path / "a.txt")


@pytest.mark.parametrize("title", ["heartrate", "HR", "Heart Beat"])
def test_an_ecg_titled_as_a_heart_rate(tmp_path, saved, title):
    def as_text(values):
        rows = (f"{2.5 * n};{value}" for n, value in enumerate(values))
        (tmp_path / "a.csv").write_text("\n".join([f"ms;{title}", *rows]))
        return tmp_path / "a.csv"

    for save in (as_text, lambda values: saved(fs=400, **{title.replace(" ", "_"): values})):
        record = read_quietly(save(COUNTS[0] + 512), unit="200/mV")
        np.testing.assert_allclose(record.signal[0], ECG[0] + 2.56)
        assert "holds a waveform and no heart rate" in record.notes[0]
        with pytest.raises(EcgNoiseError, match="no ECG channel"):
            read(save(np.rint(70 + 9 * BREATHS + COUNTS[0] % 3)))


@pytest.mark.parametrize(("named", "file"), [("r", "r.mat"), ("r", "r.dat"), ("R.DAT", "r.dat")])
def test_a_wfdb_header_that_names_its_file_loosely(tmp_path, named, file):
    offset = 24 if file.endswith(".mat") else 0
    (tmp_path / file).write_bytes(bytes(offset) + COUNTS.T.tobytes())
    lines = (f"{named} 16+{offset} 200/mV 16 0 0 0 0 {lead}\n" for lead in ("II", "V5"))
    (tmp_path / "r.hea").write_text("r 2 400 1200\n" + "".join(lines))
    assert_is(read(tmp_path / file), ("II", "V5"))
    assert record_files(tmp_path / "r")[1].samefile(tmp_path / file)


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("numbers", [(0, 1200), (0, 1199)])
def test_scp_samples_numbered_from_zero(tmp_path, compressed, numbers):
    content = makers.scp(ECG, ["I", "II"], 400, compressed, numbers=numbers)
    (tmp_path / "a.scp").write_bytes(content)
    assert_is(record := read_quietly(tmp_path / "a.scp"), ("I", "II"))
    assert record.notes == ("It numbers its samples from 0; the samples that it holds were read.",)


def test_an_scp_file_that_cannot_be_decoded_gets_a_cure_that_can_work(tmp_path):
    content = makers.scp(ECG, ["I", "II"], 400)
    (tmp_path / "a.scp").write_bytes(content.replace(struct.pack("<HHB", 2500, 2500, 2), b"\1\0\1\1\7"))
    with pytest.raises(EcgNoiseError, match=r"beyond decoding\): export the ECG as HL7 aECG"):
        read(tmp_path / "a.scp")


def test_a_stream_can_refuse_what_contradicts_its_file(tmp_path):
    write(Record(ECG, 400, ("I", "II")), path := tmp_path / "a.hea")
    assert open_stream(path, 500).fs == 400
    with pytest.raises(EcgNoiseError, match="fs=500 contradicts"):
        open_stream(path, 500, strict=True)


def test_common_formats_load_nothing_but_numpy(tmp_path):
    names = ("a.hea", "a.edf", "a.csv")
    for name in names:
        write(Record(ECG + 0.001, 400, ("I", "II")), tmp_path / name)
    program = (
        "import sys, ecgnoise\n[ecgnoise.read(name) for name in sys.argv[1:]]\n"
        "print({'pandas', 'scipy', 'h5py', 'wfdb', 'dateutil', 'torch'} & {*sys.modules})"
    )
    done = subprocess.run(
        [sys.executable, "-c", program, *names], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.stdout == "set()\n", done.stderr


@pytest.mark.parametrize("form", ["%d", "%.3f", "%.9f", "%.14g", "%.17g"])
def test_numpy_and_pandas_give_the_same_bits(tmp_path, monkeypatch, form):
    np.savetxt(path := tmp_path / "a.csv", np.random.default_rng(0).normal(0, 99, (999, 2)), form, ";")
    quick = read_quietly(path, 400, "mV").signal
    monkeypatch.setattr(table, "_PLAIN_CHARACTERS", 0)
    assert quick.tobytes() == read_quietly(path, 400, "mV").signal.tobytes()


def test_a_workbook_with_a_sheet_of_settings(tmp_path):
    book = openpyxl.Workbook()
    for row in (("Subject", 17), ("Sampling rate", 400), ("Unit", "mV")):
        book.active.append(row)
    samples = book.create_sheet()
    for row in (("I", "II"), *ECG.T.tolist()):
        samples.append(row)
    book.save(tmp_path / "a.xlsx")
    assert_is(record := read_quietly(tmp_path / "a.xlsx"), ("I", "II"))
    assert len(record.notes) == 1
