"""The wfdb package is the oracle."""

import subprocess
import sys

import numpy as np
import pytest
import wfdb

from ecgnoise import EcgNoiseError, Record, read
from ecgnoise.errors import EcgNoiseWarning, MissingDataError
from ecgnoise.io.channels import canonical_lead, select_leads
from ecgnoise.io.formats import wfdb as wfdb_format
from ecgnoise.io.read import find_records, read_quietly, record_files
from ecgnoise.io.roles import choose_leads
from ecgnoise.noise.sources import read_noise


def write(folder, signal, name="rec", leads=("I", "II", "V1"), units=("mV",) * 3, fmt="16"):
    formats = [fmt] * len(leads)
    wfdb.wrsamp(name, 250, list(units), list(leads), signal.T.copy(), fmt=formats, write_dir=str(folder))
    return folder / f"{name}.hea"


@pytest.fixture
def leads(heartbeat):
    return np.stack([heartbeat(1001, seed=seed) for seed in range(3)])


@pytest.mark.parametrize("fmt", ["16", "24", "32", "80", "212", "516"])
def test_each_format_gives_the_oracles_values(tmp_path, leads, monkeypatch, fmt):
    monkeypatch.setattr(wfdb_format, "_BLOCK_VALUES", 100)
    leads[1, 40:50] = np.nan
    record = read(write(tmp_path, leads, fmt=fmt))
    np.testing.assert_array_equal(record.signal, wfdb.rdrecord(str(tmp_path / "rec")).p_signal.T)
    assert (record.fs, record.leads) == (250, ("I", "II", "V1"))


@pytest.mark.parametrize("fmt", ["8", "61", "160", "310", "311", "16:2"])
def test_formats_that_the_oracle_only_reads(tmp_path, fmt):
    (tmp_path / "rec.dat").write_bytes(np.random.default_rng(0).bytes(1200))
    (tmp_path / "rec.hea").write_text(f"rec 1 250 600\nrec.dat {fmt} 100(3)/mV 10 0 0 0 0 II\n")
    np.testing.assert_array_equal(
        read_quietly(tmp_path / "rec").signal, wfdb.rdrecord(str(tmp_path / "rec")).p_signal.T
    )


def test_any_file_of_a_record_opens_it(tmp_path, leads):
    write(tmp_path, leads)
    (tmp_path / "rec.atr").write_bytes(b"\0\0")
    for name in ("rec", "rec.hea", "rec.dat", "rec.atr"):
        np.testing.assert_allclose(read(str(tmp_path / name)).signal, leads, atol=1e-4)
        assert record_files(tmp_path / name) == (tmp_path / "rec.hea", tmp_path / "rec.dat")
    assert find_records(tmp_path) == [tmp_path / "rec.hea"]


def test_other_channels_are_left_out_and_units_converted(tmp_path, leads):
    path = write(tmp_path, leads * 1000, leads=("ABP", "ECG", "EEG"), units=("mmHg", "uV", "uV"))
    with pytest.warns(EcgNoiseWarning, match="not ECG: ABP, EEG"):
        np.testing.assert_allclose(read(path).signal, leads[1:2], atol=1e-4)


def test_an_ecg_faster_than_the_frame_keeps_its_rate(tmp_path):
    np.arange(500, dtype="<i2").tofile(tmp_path / "rec.dat")
    (tmp_path / "rec.hea").write_text(
        "rec 2 62.5 100\nrec.dat 16x4 1/mV 16 0 0 0 0 II\nrec.dat 16 1/NU 16 0 0 0 0 Pleth\n"
    )
    record = read_quietly(tmp_path / "rec")
    assert record.fs == 250
    np.testing.assert_array_equal(record.signal[0], np.delete(np.arange(500), np.s_[4::5]))


def test_segments_keep_their_gaps(tmp_path, leads):
    write(tmp_path, leads[:2], "a", ("I", "II"), ("mV", "mV"))
    write(tmp_path, leads[2:], "b", ("II",), ("mV",))
    (tmp_path / "layout.hea").write_text("layout 2 250 0\n~ 0 1/mV 16 0 0 0 0 I\n~ 0 1/mV 16 0 0 0 0 II\n")
    (tmp_path / "all.hea").write_text("all/4 2 250 2102\nlayout 0\na 1001\n~ 100\nb 1001\n")
    np.testing.assert_array_equal(
        read(tmp_path / "all").signal, wfdb.rdrecord(str(tmp_path / "all")).p_signal.T
    )
    assert find_records(tmp_path) == [tmp_path / "all.hea"]


@pytest.mark.parametrize(
    "first_line", ["r.mat 1 500 4 05-May-2020 14:50:55", "r 1 500 4 05:05:15 1/05/2000 ", "r 1 500/1(0)"]
)
def test_header_spellings(tmp_path, first_line):
    (tmp_path / "r.mat").write_bytes(bytes(24) + np.array([0, 500, -1000, 20], "<i2").tobytes())
    (tmp_path / "r.hea").write_bytes(
        f"{first_line}\r\nr.mat 16x1+24 1000.0(0)/mv 16 0 9 0 0 AVR \r\n".encode()
    )
    record = select_leads(read(tmp_path / "r.mat"), ["aVR"])
    assert (record.fs, record.signal.tolist()) == (500, [[0, 0.5, -1, 0.02]])


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("r 1 500 500000/mV 16 0 15 0 0 I", r"r\.hea, line 1: "),
        ("# note\nr 1 500 100\nr.dat sixteen", r"r\.hea, line 3: "),
        ("r 2 500 100\nr.dat 16", "announces 2 signal lines but 1 follow"),
        ("r 1 500 400\nr.dat 16", r"300 of its 400 samples \(75.0%\) are missing"),
        ("r 1 500 99999999999999\nr.dat 16", "past the limit"),
        ("r 5000 500 100\nr.dat 16", "past the limit"),
        ("r 1 500 100\n../r.dat 16", "outside the header's folder"),
        ("r 1 500 100\nother.dat 16", "other.dat.* is missing"),
        ("r 1\nr.dat 16", "does not state its sampling rate"),
    ],
)
def test_a_faulty_header_is_explained(tmp_path, header, message):
    (tmp_path / "r.dat").write_bytes(bytes(200))
    (tmp_path / "r.hea").write_text(header)
    with pytest.raises(EcgNoiseError, match=message):
        read(tmp_path / "r")


def test_lead_names():
    names = ["AVR", "avf", "MLII", "Lead II", "ECG V5", "MDC_ECG_LEAD_III", "ECG (I)", "DII", "-aVR", "ECG"]
    assert [*map(canonical_lead, names)] == ["aVR", "aVF", "II", "II", "V5", "III", "I", "II", "-aVR", "ECG"]
    record = Record(np.array([[1.0], [2.0], [3.0]]), 360, ("V5", "MLII", "ECG"))
    assert select_leads(record, ["ii", "v5", "ecg"]).signal.tolist() == [[2], [1], [3]]
    with pytest.raises(EcgNoiseError, match=r"no lead V1.*V5, MLII"):
        select_leads(record, ["V1"])
    channels = ["C3-A2", "EKG", "Chin", "ECG quality", "CM5", "Lead off", "HR"]
    assert choose_leads("x", channels, ["uV"] * 7).leads == [1, 4]


def test_recorded_noise(tmp_path):
    with pytest.raises(MissingDataError, match="download nstdb"):
        read_noise(tmp_path, "em")
    folder = tmp_path / "nstdb" / "1.0.0"
    folder.mkdir(parents=True)
    np.array([200, -400], "<i2").tofile(folder / "em.dat")
    (folder / "em.hea").write_text(
        "em 2 360 1\nem.dat 16 0 12 0 0 0 0 noise1\nem.dat 16 0 12 0 0 0 0 noise2\n"
    )
    assert read_noise(tmp_path, "em").signal.tolist() == [[1], [-2]]


def test_reading_wfdb_loads_no_heavy_library(tmp_path, leads):
    modules = ", ".join(
        f"ecgnoise.datasets.{name}" for name in ("folder", "public.ptbxl", "public.mitdb", "public.cpsc2018")
    )
    code = f"import sys, ecgnoise, {modules}; ecgnoise.read(sys.argv[1]); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code, write(tmp_path, leads)], text=True).split()
    assert {"wfdb", "pandas", "torch", "h5py", "scipy"}.isdisjoint(loaded)


@pytest.mark.filterwarnings("ignore:The base (time|date) is not a valid")
def test_real_records_give_the_oracles_values(real_data):
    headers = sorted(real_data.glob("*/[0-9]*/**/*.hea"))
    assert headers
    for header in headers[:: len(headers) // 100 + 1]:
        expected = wfdb.rdrecord(str(header.with_suffix("")))
        np.testing.assert_array_equal(read_quietly(header).signal, expected.p_signal.T)
