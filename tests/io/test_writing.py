import edfio
import numpy as np
import pytest
import wfdb

from ecgnoise import EcgNoiseError, Record, read
from ecgnoise.io.write import write

LEADS = ("II", "V1")


def snr_db(clean, noisy):
    return 10 * np.log10(np.mean(clean**2, axis=-1) / np.mean((noisy - clean) ** 2, axis=-1))


@pytest.mark.parametrize("ending", [".hea", ".edf", ".csv"])
@pytest.mark.parametrize(("fs", "samples"), [(300, 9000), (360, 3607), (513.625, 5003), (129.9937, 1301)])
@pytest.mark.parametrize("size", [0.05, 1, 20])
def test_rate_length_leads_and_snr_survive(tmp_path, heartbeat, ending, fs, samples, size):
    clean = size * np.stack([heartbeat(samples, fs, seed) for seed in (1, 2)])
    noisy = clean + np.random.default_rng(0).normal(0, clean.std() / 100, clean.shape)
    write(Record(noisy, fs, LEADS), tmp_path / f"a{ending}")
    record = read(tmp_path / f"a{ending}")
    assert (record.fs, record.leads) == (pytest.approx(fs, rel=1e-6), LEADS)
    np.testing.assert_allclose(snr_db(clean, record.signal), snr_db(clean, noisy), atol=0.01)


@pytest.mark.parametrize("name", ["a", "Müller 1.2"])
def test_other_libraries_read_the_files(tmp_path, heartbeat, name):
    signal = np.stack([heartbeat(), -heartbeat()])
    for ending in (".hea", ".edf"):
        write(Record(signal, 250, LEADS), tmp_path / f"{name}{ending}")
    theirs = wfdb.rdrecord(str(tmp_path / name))
    assert (theirs.fs, theirs.sig_name) == (250, list(LEADS))
    np.testing.assert_allclose(theirs.p_signal.T, signal, atol=1e-12)
    counts = wfdb.rdrecord(str(tmp_path / name), physical=False)
    assert not (np.subtract(counts.checksum, counts.calc_checksum()) % 2**16).any()
    np.testing.assert_allclose(edfio.read_edf(tmp_path / f"{name}.edf").signals[1].data, signal[1], atol=1e-4)


@pytest.mark.parametrize("ending", [".hea", ".csv"])
def test_gaps_are_kept(tmp_path, heartbeat, ending):
    signal = np.stack([heartbeat(), heartbeat()])
    signal[:, :5] = signal[:, -5:] = signal[1, 100:] = np.nan
    write(Record(signal, 250, LEADS), tmp_path / f"a{ending}")
    np.testing.assert_allclose(read(tmp_path / f"a{ending}").signal, signal, atol=1e-12)


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [("a.edf", np.nan, "missing samples"), ("a.csv", np.inf, "infinite"), ("a.wav", 0, "which format")],
)
def test_what_cannot_be_written_leaves_nothing(tmp_path, name, value, message):
    with pytest.raises(EcgNoiseError, match=message):
        write(Record(np.full((2, 500), value), 250, LEADS), tmp_path / name)
    assert not list(tmp_path.iterdir())
