"""A file that was cut short is refused with a cure, and with `partial` gives just its own samples."""

import gzip
import io
import json

import edfio
import h5py
import makers
import numpy as np
import pydicom
import pytest
from makers import MAKERS, TWELVE
from scipy.io import savemat
from typer.testing import CliRunner

from ecgnoise import EcgNoiseError, read
from ecgnoise.errors import EcgNoiseWarning
from ecgnoise.io import streaming
from ecgnoise.io.read import read_quietly

ECG = makers.twelve_leads(1500).round(3)
MICROVOLTS = makers.counts(ECG, 1)


def written(save):
    save(file := io.BytesIO())
    return file.getvalue()


def edf(seconds):
    signals = [
        edfio.EdfSignal(row, 500, label=name) for row, name in zip(MICROVOLTS * 1.0, TWELVE, strict=True)
    ]
    return edfio.Edf(signals, data_record_duration=seconds).to_bytes()


def hdf5(file, **storage):
    with h5py.File(file, "w") as content:
        content.create_dataset("ecg", data=MICROVOLTS.T, **storage).attrs["fs"] = 500


def dicom_of_open_length(file):
    dataset = pydicom.dcmread(io.BytesIO(makers.dicom(ECG, TWELVE)))
    dataset["WaveformSequence"].is_undefined_length = True
    for group in dataset.WaveformSequence:
        group.is_undefined_length_sequence_item = True
    dataset.save_as(file)


FILES = {
    **{name: lambda name=name: MAKERS[name](ECG, TWELVE) for name in MAKERS.keys() - {"a.parquet", "a.h5"}},
    "plain.scp": lambda: makers.scp(ECG, TWELVE, compressed=False),
    "plain.xml": lambda: makers.philips(ECG, compressed=False, encoding="utf-8"),
    "open.dcm": lambda: written(dicom_of_open_length),
    "deflated.dcm": lambda: makers.dicom(ECG, TWELVE, syntax="1.2.840.10008.1.2.1.99"),
    "a.edf": lambda: edf(1),
    "one.edf": lambda: edf(3),
    "a.edf.gz": lambda: gzip.compress(edf(0.1)),
    "a.npy": lambda: written(lambda file: np.save(file, MICROVOLTS)),
    "upright.npy": lambda: written(lambda file: np.save(file, MICROVOLTS.T.copy())),
    "a.npz": lambda: written(lambda file: np.savez(file, fs=500, ecg=MICROVOLTS)),
    "packed.npz": lambda: written(lambda file: np.savez_compressed(file, fs=500, ecg=MICROVOLTS.T)),
    "v4.mat": lambda: written(lambda file: savemat(file, {"val": MICROVOLTS}, format="4")),
    "a.mat": lambda: written(lambda file: savemat(file, {"fs": 500, "val": MICROVOLTS.T})),
    "struct.mat": lambda: written(
        lambda file: savemat(file, {"ECG": {"age": 9, "data": MICROVOLTS, "fs": 500}}, do_compression=True)
    ),
    "a.h5": lambda: written(hdf5),
    "chunks.h5": lambda: written(lambda file: hdf5(file, chunks=(100, 12), compression="gzip")),
}


@pytest.mark.parametrize("name", sorted(FILES))
def test_what_there_is_of_a_cut_file(tmp_path, name):
    (path := tmp_path / name).write_bytes(content := FILES[name]())
    whole = read_quietly(path, 500, "uV")
    same = read_quietly(path, 500, "uV", partial=True)
    assert (same.notes, same.signal.tolist()) == (whole.notes, whole.signal.tolist())
    for share in (0.52, 0.9):
        path.write_bytes(content[: int(share * len(content))])
        with pytest.raises(EcgNoiseError, match=r"is truncated.*`partial=True` \(--partial"):
            read_quietly(path, 500, "uV")
        record = read_quietly(path, 500, "uV", partial=True)
        assert any(note.startswith("It was cut short") for note in record.notes)
        kept = np.isfinite(record.signal)
        assert share - 0.35 < kept.sum() / whole.signal.size < 1
        own = whole.signal[[whole.leads.index(lead) for lead in record.leads], : kept.shape[1]]
        np.testing.assert_allclose(record.signal[kept], own[kept], atol=1e-9)


@pytest.mark.parametrize("name", sorted(FILES))
def test_a_cut_anywhere_gives_a_record_or_a_sentence(tmp_path, name):
    content, path = FILES[name](), tmp_path / name
    for length in (3, 21, 60, 141, 199, 530, 1001, 2500, len(content) - 1):
        path.write_bytes(content[:length])
        try:
            outcome = np.isfinite(read_quietly(path, 500, "uV", partial=True).signal).any()
        except EcgNoiseError as error:
            outcome = str(path) in str(error)
        assert outcome


def wfdb_record(folder, name, counts, announced):
    (folder / f"{name}.dat").write_bytes(
        counts.T.tobytes()[:-1] if counts.shape[1] < announced else counts.T.tobytes()
    )
    lines = (f"{name}.dat 16 1000/mV 16 0 0 0 0 {lead}\n" for lead in ("I", "II"))
    (folder / f"{name}.hea").write_text(f"{name} 2 500 {announced}\n" + "".join(lines))


def test_a_cut_wfdb_record_and_lost_segments(tmp_path, monkeypatch):
    monkeypatch.setattr(streaming, "_HEAD_VALUES", 600)
    wfdb_record(tmp_path, "one", MICROVOLTS[:2, :500], 500)
    wfdb_record(tmp_path, "three", MICROVOLTS[:2, 1000:1401], 500)
    with pytest.warns(EcgNoiseWarning, match=r"cut short: 100 of its 500 samples \(20.0%\)"):
        np.testing.assert_allclose(read(tmp_path / "three", partial=True).signal, ECG[:2, 1000:1400])
    (tmp_path / "all.hea").write_text("all/4 2 500 2000\none 500\ntwo 500\nthree 500\nfour 500\n")
    with pytest.raises(EcgNoiseError, match=r"1,100 of its 2,000 samples.*partial=True"):
        read(tmp_path / "all")
    stream = streaming.open_stream(tmp_path / "all", partial=True)
    expected = np.where(np.arange(1400) // 500 == 1, np.nan, ECG[:2, :1400])
    np.testing.assert_allclose(stream.read(0, stream.samples), expected)


def test_text_that_ends_in_zeros(tmp_path):
    content = makers.csv(ECG, TWELVE)
    (path := tmp_path / "a.csv").write_bytes(content[:-50] + bytes(512))
    with pytest.raises(EcgNoiseError, match="partial=True"):
        read(path)
    np.testing.assert_allclose(read_quietly(path, partial=True).signal, ECG[:, :-1])


def test_parquet_cannot_be_read_in_part_and_says_so(tmp_path):
    (tmp_path / "a.parquet").write_bytes(makers.parquet(ECG, TWELVE)[:-99])
    with pytest.raises(EcgNoiseError, match="no part of it can be read"):
        read(tmp_path / "a.parquet", partial=True)


def test_info_opens_a_holter_excerpt(tmp_path):
    from ecgnoise.cli.main import app

    (path := tmp_path / "a.ecg").write_bytes(makers.ishne(ECG, TWELVE)[: -24 * 500])
    assert CliRunner().invoke(app, ["info", str(path)]).exit_code == 1
    (row,) = json.loads(CliRunner().invoke(app, ["info", str(path), "--partial", "--json"]).stdout)
    assert (row["samples"], row["notes"][0][:16]) == (1000, "It was cut short")
