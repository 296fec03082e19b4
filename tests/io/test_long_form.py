"""A table with a row for each time and lead must read as the same ECG does with a column for each lead."""

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
from makers import TWELVE, twelve_leads
from scipy.io import savemat

from ecgnoise import EcgNoiseError, read
from ecgnoise.io.read import read_quietly

FS = 250
ECG = twelve_leads(600, FS).round(3)


def long_table(leads=("I", "II"), order="time", fs=FS):
    table = pd.DataFrame(
        {
            "time": np.tile(np.arange(600) / fs, len(leads)),
            "lead": np.repeat(leads, 600),
            "ecg": ECG[: len(leads)].ravel(),
        }
    )
    if order == "none":
        return table.sample(frac=1, random_state=0).sort_values("lead", kind="stable")
    return table.sort_values("time", kind="stable") if order == "time" else table


def arrays(table, text):
    return {
        name: column.to_numpy() if column.dtype.kind in "fi" else np.array(column.tolist(), text)
        for name, column in table.items()
    }


def as_workbook(table, path):
    book = openpyxl.Workbook()
    for row in (table.columns.tolist(), *table.to_numpy().tolist()):
        book.active.append(row)
    book.save(path)


def as_hdf5(table, path, compound=False):
    columns = arrays(table, "S")
    with h5py.File(path, "w") as file:
        file.update({"table": np.rec.fromarrays(columns.values(), names=[*columns])} if compound else columns)


SAVERS = {
    "a.csv": lambda table, path: table.to_csv(path, index=False),
    "german.csv": lambda table, path: table.to_csv(path, index=False, sep=";", decimal=","),
    "numbered.csv": lambda table, path: table.reset_index(drop=True).to_csv(path),
    "a.xlsx": as_workbook,
    "a.parquet": lambda table, path: table.to_parquet(path),
    "renumbered.parquet": lambda table, path: table.set_axis([*range(len(table))]).to_parquet(
        path, index=True
    ),
    "indexed.parquet": lambda table, path: table.set_index([*table.columns[:2]]).to_parquet(path),
    "a.npz": lambda table, path: np.savez(path, **arrays(table, str)),
    "a.npy": lambda table, path: np.save(
        path, np.rec.fromarrays(arrays(table, "S").values(), names=[*table])
    ),
    "a.mat": lambda table, path: savemat(path, arrays(table, object)),
    "a.h5": as_hdf5,
    "compound.h5": lambda table, path: as_hdf5(table, path, compound=True),
}


@pytest.fixture
def save(tmp_path):
    def write(table, name="a.csv"):
        SAVERS[name](table, tmp_path / name)
        return tmp_path / name

    return write


def assert_is(record, leads=("I", "II"), signal=ECG, fs=FS):
    assert (record.leads, record.fs) == (leads, fs)
    np.testing.assert_allclose(record.signal, signal[: len(leads)], atol=1e-9)


@pytest.mark.parametrize("order", ["time", "lead"])
@pytest.mark.parametrize("name", SAVERS)
def test_long_form_in_any_container(save, name, order):
    assert_is(read_quietly(save(long_table(order=order), name)))
    counted = long_table(order=order).rename(columns={"time": "sample", "lead": "channel", "ecg": "value"})
    assert_is(
        read_quietly(save(counted.assign(sample=np.rint(counted["sample"] * FS).astype(int)), name), FS)
    )


@pytest.mark.parametrize("name", ["a.csv", "a.parquet", "a.npz"])
@pytest.mark.parametrize("order", ["time", "lead", "none"])
def test_twelve_leads_at_another_rate(save, name, order):
    record = read_quietly(save(long_table(TWELVE, order, 360), name), wanted=TWELVE)
    assert record.fs == 360
    np.testing.assert_allclose(record.signal[[record.leads.index(lead) for lead in TWELVE]], ECG)


@pytest.mark.parametrize("name", ["a.csv", "a.parquet", "a.mat"])
@pytest.mark.parametrize("order", ["time", "lead"])
@pytest.mark.parametrize(
    "titles", ["t variable value", "Zeit Ableitung Wert", "time_s signal mV", "time x y"]
)
def test_other_titles_in_another_order(save, name, order, titles):
    table = long_table(order=order).set_axis(titles.split(), axis=1)
    assert_is(read_quietly(save(table[table.columns[[1, 2, 0]]], name)))


@pytest.mark.parametrize("name", ["a.csv", "a.parquet", "a.npz"])
@pytest.mark.parametrize("order", ["time", "lead"])
def test_numbered_channels_and_no_times(save, name, order):
    assert_is(read_quietly(save(long_table((1, 2, 3), order), name)), ("ECG1", "ECG2", "ECG3"))
    assert_is(read_quietly(save(long_table(order=order)[["lead", "ecg"]].assign(fs=FS), name)))


def test_no_titles_and_dates(tmp_path, save):
    long_table().to_csv(tmp_path / "bare.csv", header=False, index=False)
    assert_is(read_quietly(tmp_path / "bare.csv"))
    for order in ("time", "lead"):
        table = long_table(order=order).astype({"lead": "category"})
        table["time"] = pd.Timestamp("2024-03-05 09:30:59") + pd.to_timedelta(table["time"].round(3), "s")
        assert_is(read_quietly(save(table)))
        assert_is(read_quietly(save(table, "a.parquet")))


@pytest.mark.parametrize("name", ["a.csv", "a.parquet"])
def test_each_channel_has_its_own_rate_unit_start_and_losses(save, name):
    table = long_table(order="lead").assign(unit=np.repeat(["mV", "uV"], 600))
    table.loc[600:, "ecg"] *= 1000
    breaths = pd.DataFrame(
        {"time": np.arange(60) / 25, "lead": "Resp", "ecg": np.arange(60.0) % 7, "unit": "%"}
    )
    path = save(
        pd.concat([breaths, table.drop([*range(100, 110), *range(600, 605)])], ignore_index=True), name
    )
    expected = ECG.copy()
    expected[0, 100:110] = expected[1, :5] = np.nan
    assert_is(record := read_quietly(path), signal=expected)
    assert [note.partition(";")[0] for note in record.notes] == ["Channels left out as not ECG: Resp"]
    assert read(path, leads=["resp"], unit="mV").fs == 25


@pytest.mark.parametrize("name", ["a.csv", "a.parquet"])
def test_a_column_of_remarks_makes_no_leads_and_one_lead_gives_its_name(save, name):
    table = long_table(["II"])
    assert_is(read_quietly(save(table, name)), ("II",))
    remarks = table.drop(columns="lead").assign(phase=np.repeat(["ECG at rest", "ECG on a bicycle"], 300))
    assert_is(read_quietly(save(remarks, name)), ("ecg",))


@pytest.mark.parametrize("name", ["a.csv", "a.parquet"])
def test_what_is_unclear_is_refused(save, name):
    for table, message in (
        (long_table(["a", "b"]).rename(columns={"lead": "who"}), "2 rows for each time.*titled `lead`"),
        (long_table(["I", "I", "II", "II"]), "2 rows for each time"),
        (long_table(order="lead")[["lead", "ecg"]][:-50], "550 to 600 rows.*partial=True"),
    ):
        with pytest.raises(EcgNoiseError, match=message):
            read_quietly(save(table, name), FS)


def test_a_leads_spelling_may_vary_and_its_first_time_be_missing(save):
    table = long_table().reset_index(drop=True)
    table.loc[[1, 7, 9], "lead"], table.loc[0, "time"] = ["II", "ii", "ＩＩ"], np.nan
    assert_is(read_quietly(save(table)))


def test_hum_in_packets_is_one_lead(save):
    n = np.arange(600)
    hum = (ECG[:1] + np.sin(2 * np.pi * 50 * n / FS)).round(3)
    assert_is(read_quietly(save(pd.DataFrame({"time": n // 5 / 50, "ecg": hum[0]}))), ("ecg",), hum)


@pytest.mark.parametrize("index", [None, "sample"])
def test_a_gap_in_a_parquet_index_stays(tmp_path, index):
    table, path = pd.DataFrame({"I": ECG[0], "II": ECG[1]}).rename_axis(index), tmp_path / "a.parquet"
    table.drop(range(100, 130)).to_parquet(path)
    assert_is(read_quietly(path, FS), signal=np.where((np.arange(600) - 100) // 30 == 0, np.nan, ECG))
    kept = np.isin(np.arange(600) % 7, [2, 5], invert=True)
    table[kept].to_parquet(path)
    assert_is(read_quietly(path, FS), signal=np.where(kept, ECG, np.nan))
    pd.concat([table[:250], table[250:].reset_index(drop=True)]).to_parquet(path)
    assert_is(read_quietly(path, FS))
