"""The hospital and laboratory formats: each file is written from a known ECG, and must read back as it."""

import gzip
import logging
import sys
import traceback
import warnings
import zipfile

import h5py
import makers
import numpy as np
import pandas as pd
import pytest
from makers import BORN, CARTS, EIGHT, MAKERS, PATIENT, TWELVE, twelve_leads
from pydicom import dcmread
from pydicom.data import get_testdata_file

from ecgnoise import EcgNoiseError, read
from ecgnoise.errors import EcgNoiseWarning
from ecgnoise.io import limits, streaming
from ecgnoise.io.channels import canonical_lead
from ecgnoise.io.read import read_quietly

ECG = twelve_leads()
INDEPENDENT = ECG[[TWELVE.index(lead) for lead in EIGHT]]
# Half of the coarsest step, which is 5 µV.
ROUNDING = 0.00251


@pytest.fixture
def save(tmp_path):
    def write(content, name="record"):
        (tmp_path / name).write_bytes(content)
        return tmp_path / name

    return write


def assert_is(record, signal=ECG, fs=500, tolerance=ROUNDING):
    assert record.fs == fs
    np.testing.assert_allclose(record.signal, signal, atol=tolerance, rtol=0)


@pytest.mark.parametrize("name", MAKERS)
@pytest.mark.parametrize("renamed", [None, "record", "record.txt"])
def test_a_format_is_known_by_its_content_and_gives_its_ecg(save, name, renamed):
    record = read_quietly(save(MAKERS[name](ECG, TWELVE), renamed or name), unit="uV")
    assert_is(record)
    assert name == "a.wav" or tuple(map(canonical_lead, record.leads)) == TWELVE


@pytest.mark.parametrize("name", sorted(CARTS.keys() - {"philips.xml"}))
def test_the_four_limb_leads_are_derived(save, name):
    record = read(save(CARTS[name](INDEPENDENT, EIGHT)))
    assert record.leads == TWELVE
    assert_is(record, tolerance=2 * ROUNDING)
    assert read(save(CARTS[name](ECG[:2], TWELVE[:2]))).leads == ("I", "II")


@pytest.mark.parametrize("name", ["muse.xml", "aecg.xml", "a.ecg", "a.dcm"])
def test_our_readers_agree_with_ecgdatakit(save, name):
    from ecgdatakit import FileParser

    path = save(CARTS[name](ECG, TWELVE), name)
    assert_is(read(path), [lead.samples for lead in FileParser.parse(path).leads], tolerance=1e-12)


def test_philips_agrees_with_sierraecg_and_may_be_uncompressed(save):
    import sierraecg

    path = save(makers.philips(ECG))
    assert_is(read(path), [lead.samples * 0.005 for lead in sierraecg.read_file(str(path)).leads], 500, 1e-12)
    assert_is(read(save(makers.philips(ECG, compressed=False, encoding="utf-8"))))


def test_a_calibration_pulse_at_the_end_is_pointed_out(save):
    signal = ECG.copy()
    signal[:, -250:] = np.repeat([0, 1, 0], [100, 100, 50])
    with pytest.warns(EcgNoiseWarning, match="calibration pulse"):
        assert_is(read(save(makers.philips(signal))), signal)


def test_pydicoms_own_ecg():
    path = get_testdata_file("waveform_ecg.dcm", download=False)
    record = read(path)
    assert record.leads == TWELVE
    assert_is(record, dcmread(path).waveform_array(0).T / 1000, 1000, 1e-12)


@pytest.mark.parametrize(
    "content",
    [
        lambda: makers.muse(ECG, TWELVE, encoding="Shift_JIS", patient="山田\x01"),
        lambda: makers.muse(ECG, TWELVE, encoding="utf-16"),
        lambda: makers.muse(ECG, TWELVE).replace(b">4.88<", b">4,88<").replace(b"\n", b"\r\n"),
        lambda: makers.scp(ECG, TWELVE, compressed=False),
        lambda: makers.dicom(ECG, TWELVE, syntax="1.2.840.10008.1.2"),
        lambda: makers.dicom(ECG, TWELVE, syntax="1.2.840.10008.1.2.1.99"),
        lambda: makers.dicom(ECG, TWELVE, labels=("", "")),
        lambda: makers.wav(ECG, TWELVE, width=3),
        lambda: gzip.compress(makers.muse(ECG, TWELVE)),
    ],
)
def test_other_spellings_of_a_format(save, content):
    assert_is(read_quietly(save(content()), unit="uV"))


def test_a_rounded_time_step_gives_the_whole_rate(save):
    assert read(save(makers.aecg(ECG, TWELVE, fs=360))).fs == 360


def test_a_wrong_checksum_is_pointed_out(save):
    for content in (
        makers.muse(ECG, TWELVE).replace(b"<LeadDataCRC32>", b"<LeadDataCRC32>-"),
        makers.scp(ECG, TWELVE).replace(PATIENT.encode(), b"X" * len(PATIENT)),
    ):
        with pytest.warns(EcgNoiseWarning, match="checksum is wrong"):
            assert_is(read(save(content)))


@pytest.mark.parametrize("day", [b"202403050930", b""])
def test_leads_recorded_three_at_a_time_keep_their_times(save, day):
    recorded = np.kron(np.eye(4), np.ones((3, 375))) == 1
    with pytest.warns(EcgNoiseWarning, match="4 sets of leads"):
        assert_is(
            read(save(makers.aecg(ECG, TWELVE, columns=4).replace(b"202403050930", day))),
            np.where(recorded, ECG, np.nan),
        )


@pytest.mark.parametrize("name", ["a.ecg", "a.dcm"])
def test_the_mark_of_a_lead_fault_is_a_gap(save, name):
    signal = ECG.copy()
    signal[7, 100:200] = np.nan
    assert_is(read(save(CARTS[name](signal, TWELVE))), signal)


def test_a_holter_file_streams(save, monkeypatch):
    monkeypatch.setattr(streaming, "_HEAD_VALUES", 1200)
    stream = streaming.open_stream(save(makers.ishne(INDEPENDENT, EIGHT)))
    assert (stream.samples, stream.leads) == (1500, TWELVE)
    np.testing.assert_allclose(stream.read(701, 1203), ECG[:, 701:1203], atol=2 * ROUNDING)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lambda: makers.muse(ECG, TWELVE, kinds=["Median"]), "no rhythm strip"),
        (lambda: makers.dicom(ECG, TWELVE, labels=["MEDIAN BEAT"]), "no rhythm strip"),
        (lambda: makers.dicom(ECG, TWELVE, labels=[]), "picture or a PDF"),
        (lambda: makers.scp(ECG, TWELVE, bimodal=True), "bimodal compression.*export it uncompressed"),
        (lambda: b"%PDF-1.7\n" + b"1 0 0 1 2 3\n" * 99, "a PDF document.*export"),
        (lambda: b"\x89PNG\r\n\x1a\n\0", "a picture"),
        (lambda: b"GDF 2.20" + bytes(300), "a GDF file.*save2gdf"),
        (lambda: b"<CardiologyXML>\n" + b"1,2,3\n" * 99 + b"</CardiologyXML>", "GE CardioSoft XML.*aECG"),
        (lambda: b"<?xml version='1.0'?>\n<a>\n" + b"1 2 3\n" * 99_999, "XML, but not"),
        (lambda: b'{"ecg": [\n' + b"0.25,\n" * 99_999 + b"1]}", "is JSON"),
        (lambda: b"[\n" + b"0.25,\n" * 99 + b"1]", "is JSON"),
        (lambda: gzip.compress(bytes(257) + b"ustar"), "a tar archive.*unpack"),
        (lambda: bytes(range(256)), "in no format that is known"),
    ],
)
def test_what_cannot_be_read_is_refused_by_name(save, content, message):
    with pytest.raises(EcgNoiseError, match=message):
        read(save(content(), "a.txt"), 500)


def test_a_zip_archive_is_no_workbook(tmp_path):
    with zipfile.ZipFile(tmp_path / "export.zip", "w") as archive:
        archive.writestr("a.csv", "1\n2\n")
    with pytest.raises(EcgNoiseError, match="a ZIP archive"):
        read(tmp_path / "export.zip")


@pytest.mark.parametrize("name", ["a.ecg", "a.xml", "a.log", "a.rec", "a.mat", "a.wav", "a.gz", "a"])
@pytest.mark.parametrize("above", [b"", b"<logger>\n", b'{"gain": 1}\n', b"[settings]\n"])
def test_text_opens_under_any_ending(save, name, above):
    assert_is(read(save(above + makers.csv(ECG, TWELVE), name)))


@pytest.mark.parametrize("name", MAKERS)
@pytest.mark.parametrize("share", [0.3, 0.9])
def test_a_truncated_file_is_refused(save, name, share):
    content = MAKERS[name](ECG, TWELVE)
    with pytest.raises(EcgNoiseError, match=r"truncated|breaks off|not a sound"):
        read_quietly(save(content[: int(share * len(content))], name))


@pytest.mark.parametrize("name", sorted(MAKERS.keys() - {"a.wav", "a.csv.gz"}))
def test_nothing_tells_who_the_patient_is(save, name, caplog, capfd):
    """Not a note, a warning, a log or a traceback, even where the damage lies in the name or beside it."""
    caplog.set_level(logging.DEBUG)
    content, told = MAKERS[name](ECG[:, :200], TWELVE), []
    place = max(content.find(PATIENT.encode()), content.find(PATIENT.encode("utf-16-le")))
    assert place > 0
    for shift in (len(content), *range(-12, 44, 2)):
        path = save(content[: place + shift] + b"<\0" + content[place + shift + 2 :], name)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                told += read(path).notes
            except EcgNoiseError as error:
                told += traceback.format_exception(error)
        told += [str(each.message) for each in caught]
    text = " ".join([*told, caplog.text, *capfd.readouterr()]).replace(str(path), "")
    assert PATIENT[:6] not in text
    assert BORN not in text


@pytest.mark.parametrize("root", ["RestingECG", "restingecgdata", "AnnotatedECG"])
def test_xml_entities_are_never_expanded(save, root):
    secret = save(b"500", "secret")
    for value in ('"500"', f'SYSTEM "{secret.as_uri()}"'):
        with pytest.raises(EcgNoiseError, match="entities, which are never expanded"):
            read(save(f"<!DOCTYPE {root} [<!ENTITY a {value}>]><{root}>&a;</{root}>".encode()))


@pytest.mark.parametrize(
    "content",
    [
        lambda flat: makers.csv_gz(flat, TWELVE),
        lambda flat: gzip.compress(makers.ishne(flat, TWELVE)),
        lambda flat: makers.dicom(flat, TWELVE, syntax="1.2.840.10008.1.2.1.99"),
        lambda flat: makers.philips(flat),
    ],
)
def test_a_compressed_file_counts_as_unpacked(save, monkeypatch, content):
    path = save(content(np.zeros((12, 3000))))
    for limit in ("MAX_TEXT_BYTES", "MAX_UNPACKED_BYTES"):
        monkeypatch.setattr(limits, limit, 30_000)
    assert path.stat().st_size < 30_000
    with pytest.raises(EcgNoiseError, match="unpacks to more than the limit of 30,000 bytes"):
        read(path)


@pytest.mark.parametrize(
    ("name", "package"),
    [
        ("a.acq", "bioread"),
        ("a.parquet", "pyarrow"),
        ("a.dcm", "pydicom"),
        ("a.h5", "h5py"),
        ("muse.xml", "defusedxml"),
        ("a.scp", "ecgdatakit"),
        ("philips.xml", "ecgdatakit"),
        ("a.wav", "scipy"),
    ],
)
def test_a_missing_package_is_named_with_its_cure(save, monkeypatch, name, package):
    path = save(MAKERS[name](ECG, TWELVE))
    for module in (package, *(each for each in sys.modules if each.startswith(f"{package}."))):
        monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(EcgNoiseError, match=f"needs the package {package}.*`pip install {package}`"):
        read(path)


def test_opensignals_hdf5_names_its_sensors_and_counts_its_losses(tmp_path):
    kept = np.r_[:700, 705:1500]
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_group("00:07:80").attrs["sampling rate"] = 500
        file["00:07:80/raw/nSeq"] = (kept % 16)[:, None]
        for number, sensor in enumerate(("EDA", "ECG"), 1):
            file[f"00:07:80/raw/channel_{number}"] = makers.counts(ECG[number, kept, None], 1)
            file[f"00:07:80/raw/channel_{number}"].attrs["sensor"] = sensor
        file["00:07:80/support/level_10/channel_2/mean"] = np.ones((150, 1))
    with pytest.warns(EcgNoiseWarning, match="not ECG: EDA"):
        record = read(tmp_path / "a.h5", unit="uV")
    assert_is(record, np.where(np.isin(np.arange(1500), kept), ECG[2:3], np.nan))


def test_hdf5_tables(tmp_path):
    rows = np.rec.fromarrays([np.arange(1500) / 500, ECG[0], ECG[1]], names="time,I_mV,II_mV")
    with h5py.File(tmp_path / "compound.h5", "w") as file:
        file["table"] = rows
    with h5py.File(tmp_path / "pandas.h5", "w") as file:
        file["df/axis0"] = file["df/block0_items"] = np.array(rows.dtype.names, "S")
        file["df/axis1"], file["df/block0_values"] = np.arange(1500), np.array(rows.tolist())
    for name in ("compound.h5", "pandas.h5"):
        assert_is(read(tmp_path / name), ECG[:2])


def test_hdf5_reads_no_other_file(tmp_path, save):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("ecg", (1000,), "u1", external=[(save(bytes(1000)), 0, 1000)])
    with pytest.raises(EcgNoiseError, match="in another file"):
        read(tmp_path / "a.h5", 500)


def test_parquet_may_state_its_rate_in_any_of_three_ways(tmp_path):
    path, table = tmp_path / "a.parquet", pd.DataFrame({"ecg_mv": ECG[1]})
    stated = table.copy()
    stated.attrs["fs"] = 500
    clock = [f"09:30:{n / 500:06.3f}" for n in range(1500)]
    for each in (stated, table.assign(sampling_rate=500), table.assign(at=clock)):
        each.to_parquet(path)
        assert_is(read_quietly(path), ECG[1:2])


def test_a_wav_file_at_the_rate_of_sound_is_doubted(save):
    with pytest.warns(EcgNoiseWarning, match="may be sound"):
        read(save(makers.wav(ECG[:1], TWELVE, fs=44100), "memo.wav"), unit="uV")
