"""A detector that runs elsewhere is never scored on detections that were made for another signal."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from killing import contents
from running import write_nstdb

from ecgnoise import EcgNoiseError, Record, read, stress_test
from ecgnoise.io.write import write
from ecgnoise.tools.stress.firmware import LEDGER

FS = 100
BEATS = np.arange(50, 20 * FS, FS)


@pytest.fixture
def bench(tmp_path):
    """A record, an empty folder for detections, and a function that tests the one on the other."""
    write(
        Record(np.tile(np.exp(-(((np.arange(FS) - 50) / 1.5) ** 2)), (1, 20)), FS, ("I",)), tmp_path / "a.hea"
    )
    np.savetxt(tmp_path / "a.txt", BEATS, fmt="%d")
    (tmp_path / "answers").mkdir()

    def run(folder="answers", noises="awgn", snr_db=6, **options):
        options = {"write_records": tmp_path / "records", "reference": "txt", **options}
        return stress_test(tmp_path / folder, tmp_path / "a.hea", noises, snr_db, **options)

    return run


def answer(folder, *names, ending="csv"):
    for name in names:
        np.savetxt(folder / f"{name}.{ending}", BEATS, fmt="%d")


@pytest.mark.parametrize("records", ["records", "elsewhere", None])
def test_another_seed_is_refused_each_time_and_changes_nothing(bench, tmp_path, records):
    bench()
    answer(tmp_path / "answers", "a", "a_awgn_06")
    before = contents(tmp_path, hidden=True)
    for _ in range(2):
        with pytest.raises(EcgNoiseError, match=r"a_awgn_06\.csv was made for another signal"):
            bench(seed=1, write_records=records and tmp_path / records)
    assert contents(tmp_path, hidden=True) == before
    assert bench(record_format="edf").table.tp.tolist() == [20, 20]


def test_a_new_or_emptied_folder_takes_another_seed_and_the_old_one_still_scores(bench, tmp_path):
    bench()
    answer(tmp_path / "answers", "a", "a_awgn_06")
    shutil.copytree(tmp_path / "answers", tmp_path / "first")
    (tmp_path / "answers" / "a_awgn_06.csv").unlink()
    with pytest.warns(match="no file a_awgn_06.csv"):
        bench(seed=1)
    answer(tmp_path / "answers", "a_awgn_06")
    assert len(bench(seed=1).table) == len(bench("first").table) == 2
    with pytest.raises(EcgNoiseError, match="another signal"):
        bench("first", seed=1)


def test_a_changed_record_is_refused(bench, tmp_path):
    bench()
    answer(tmp_path / "answers", "a", "a_awgn_06")
    record = read(tmp_path / "a.hea")
    write(replace(record, signal=record.signal + 0.1 * (np.arange(20 * FS) == 7)), tmp_path / "a.hea")
    with pytest.raises(EcgNoiseError, match=r"a\.csv was made for another signal"):
        bench()


def test_other_recordings_under_one_name_are_refused(bench, tmp_path):
    data = write_nstdb(tmp_path / "data", 30)
    bench(noises="em", data=data)
    answer(tmp_path / "answers", "a", "ae06")
    shutil.copy(data / "nstdb/1.0.0/ma.dat", data / "nstdb/1.0.0/em.dat")
    (data / "nstdb/1.0.0/em.hea").write_text((data / "nstdb/1.0.0/ma.hea").read_text().replace("ma", "em"))
    with pytest.raises(EcgNoiseError, match=r"ae06\.csv was made"):
        bench(noises="em", data=shutil.copytree(data, tmp_path / "other"))


def test_a_name_that_hides_the_noise_is_refused_for_another_noise(bench, tmp_path):
    bench()
    answer(tmp_path / "answers", "a", "an06")
    with pytest.raises(EcgNoiseError, match=r"an06\.csv was made"):
        bench(noises="gait")


def test_another_level_gets_its_records_beside_the_earlier_ones(bench, tmp_path):
    bench()
    answer(tmp_path / "answers", "a", "a_awgn_06")
    with pytest.warns(match="no file a_awgn_00.csv"):
        assert bench(snr_db=0).table.noise.tolist() == ["clean"]
    assert {file.stem for file in (tmp_path / "records").glob("*.hea")} == {"a", "a_awgn_06", "a_awgn_00"}


def test_without_a_ledger_the_records_on_disk_tell(bench, tmp_path):
    bench(record_format="edf")
    answer(tmp_path / "answers", "a", "a_awgn_06")
    (tmp_path / "answers" / LEDGER).unlink()
    with pytest.raises(EcgNoiseError, match=r"seems to be made for .*a_awgn_06\.edf"):
        bench(seed=1)
    assert len(bench().table) == 2


def test_the_noisy_records_do_not_replace_a_file_of_the_users(bench, tmp_path):
    (tmp_path / "records").mkdir()
    (tmp_path / "records" / "a_awgn_06.csv").write_text("mine")
    with pytest.raises(EcgNoiseError, match="--overwrite"):
        bench(record_format="csv")
    assert contents(tmp_path / "records") == {"a_awgn_06.csv": b"mine"}
    bench(record_format="csv", overwrite=True)
    assert read(tmp_path / "records" / "a_awgn_06.csv").fs == FS
