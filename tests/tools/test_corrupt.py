import json
import shutil

import numpy as np
import pytest
import wfdb
from killing import command, contents, forked, kills_at_steps, leftovers, was_killed
from running import ROOT, write_nstdb

from ecgnoise import Record, clean, corrupt, read
from ecgnoise.datasets.synthetic import simulate
from ecgnoise.io.write import write


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    return write_nstdb(tmp_path_factory.mktemp("data"), 30)


@pytest.fixture
def source(tmp_path, monkeypatch, data):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("ECGNOISE_DATA", str(data))
    leads = np.concatenate([clean(simulate("AF", number).signal, 250) for number in (0, 1)])
    write(Record(leads, 250, ("II", "V1")), tmp_path / "a.hea")
    return tmp_path / "a.hea"


def snr(signal, noisy):
    return 10 * np.log10(np.mean(signal**2) / np.mean((noisy - signal) ** 2))


@pytest.mark.parametrize(
    ("noise", "level", "name"), [("em", 6, "6"), ("all", -6, "minus6"), ("mains", 24.5, "24p5")]
)
def test_wfdb_reads_back_the_stated_snr(ecgnoise, source, noise, level, name):
    assert ecgnoise("corrupt", source, "--noise", noise, "--snr-db", level).code == 0
    original, copy = wfdb.rdrecord("a"), wfdb.rdrecord(f"corrupted/a_{noise}_{name}dB")
    assert snr(original.p_signal, copy.p_signal) == pytest.approx(level, abs=0.01)
    assert (copy.fs, copy.sig_name) == (250, ["II", "V1"])


@pytest.mark.parametrize("ending", ["edf", "csv"])
def test_other_formats(ecgnoise, source, ending):
    ecgnoise("corrupt", source, "--format", ending, "--simulated")
    copy = read(f"corrupted/a_simulated_all_6dB.{ending}")
    assert snr(read(source).signal, copy.signal) == pytest.approx(6, abs=0.01)


def test_the_manifest_replays_every_copy_and_notices_a_changed_input(ecgnoise, source, tmp_path):
    ecgnoise("corrupt", source, "--noise", "bw", "--seed", 4, "--span", "0.5,1")
    ecgnoise("corrupt", source, "--noise", "awgn", "--clean")
    assert ecgnoise("corrupt", "--replay", "corrupted/manifest.json", "--out", "again").code == 0
    first, again = (
        {f.name: f.read_bytes() for f in (tmp_path / name).iterdir()} for name in ("corrupted", "again")
    )
    assert len(first) == 5
    assert first == again
    write(simulate("STD", 0), source)
    assert "differs" in ecgnoise("corrupt", "--replay", "corrupted/manifest.json", "--out", "third").err


def test_nothing_is_overwritten_unasked_and_an_input_never(ecgnoise, source, tmp_path):
    ecgnoise("corrupt", source, "--out", ".")
    before = {file: file.read_bytes() for file in tmp_path.glob("*.*")}
    assert "--overwrite" in ecgnoise("corrupt", source, "--out", ".", "--seed", 1).err
    assert "is an input" in ecgnoise("corrupt", source, "a_all_6dB.hea", "--out", ".", "--overwrite").err
    assert before == {file: file.read_bytes() for file in tmp_path.glob("*.*")}


def test_a_manifest_cannot_write_outside_its_folder(ecgnoise, source, tmp_path):
    ecgnoise("corrupt", source)
    manifest = json.loads((tmp_path / "corrupted" / "manifest.json").read_text())
    manifest["files"][0]["output"] = "../b.hea"
    (tmp_path / "m.json").write_text(json.dumps(manifest))
    assert "plain file names" in ecgnoise("corrupt", "--replay", "m.json").err
    assert not (tmp_path / "b.hea").exists()


def test_generated_noise_needs_no_data_and_is_called_generated(ecgnoise, source, tmp_path):
    printed = ecgnoise("corrupt", source, "--noise", "gait", "--data", "nowhere").out
    assert "generated gait at 6.00 dB" in printed
    copy = read("corrupted/a_generated_gait_6dB.hea")
    assert snr(read(source).signal, copy.signal) == pytest.approx(6, abs=0.01)
    assert json.loads((tmp_path / "corrupted" / "manifest.json").read_text())["files"][0]["generated"]


def test_a_users_class_is_replayed_only_if_trusted_and_unchanged(ecgnoise, source, tmp_path):
    code = tmp_path / "own_hiss.py"
    code.write_text("from ecgnoise.noise.formulas import WhiteNoise\nclass Hiss(WhiteNoise): ...\n")
    assert ecgnoise("corrupt", source, "--noise", "own_hiss.Hiss").code == 0
    replay = "corrupt", "--replay", "corrupted/manifest.json", "--out", "again"
    assert "--trust own_hiss.Hiss" in ecgnoise(*replay).err
    assert ecgnoise(*replay, "--trust", "own_hiss.Hiss").code == 0
    assert np.array_equal(read("again/a_Hiss_6dB.hea").signal, read("corrupted/a_Hiss_6dB.hea").signal)
    code.write_text(code.read_text() + "# Changed.\n")
    assert "The noise differs" in ecgnoise(*replay, "--trust", "own_hiss.Hiss").err


@pytest.mark.parametrize(
    ("kind", "name"),
    [
        ("clip", "clip"),
        ("packet_loss", "packet_loss"),
        ("strap", "strap"),
        ("em", "em"),
        ("em+gain", "em_gain"),
    ],
)
def test_a_fault_or_a_chain_gives_what_the_function_does_and_replays(ecgnoise, source, tmp_path, kind, name):
    outcome = ecgnoise("corrupt", source, "--noise", kind, "--severity", 5, "--seed", 2)
    assert f"{kind} at severity 5" in outcome.out, outcome.err
    expected = corrupt(read(source).signal, 250, kind, 5, leads=("II", "V1"), seed=2, record_id="a")
    assert pytest.approx(expected, abs=2e-4) == wfdb.rdrecord(f"corrupted/a_{name}_severity5").p_signal.T
    assert not ecgnoise("corrupt", "--replay", "corrupted/manifest.json", "--out", "again").code
    assert contents(tmp_path / "again") == contents(tmp_path / "corrupted")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--noise", "clip", "--snr-db", 6], "give --severity"),
        (["--snr-db", 6, "--severity", 2], "one of them"),
        (["--noise", "clip", "--severity", 0], "from 1"),
        (["--noise", "limb_swap"], "'limb_swap' needs"),
    ],
)
def test_a_strength_or_a_fault_that_does_not_fit_is_refused(ecgnoise, source, tmp_path, flags, message):
    outcome = ecgnoise("corrupt", source, *flags)
    assert (outcome.code, message in outcome.err, (tmp_path / "corrupted").exists()) == (1, True, False)


def test_a_users_fault_is_replayed_only_while_it_does_the_same(ecgnoise, source, tmp_path, monkeypatch):
    (tmp_path / "own_fade.py").write_text(
        "import os, ecgnoise\n"
        "class Fade(ecgnoise.Corruption):\n"
        "    def apply(self, signal, fs, leads, rng, severity):\n"
        "        return signal / severity ** float(os.environ.get('POWER', 1))\n"
    )
    assert not ecgnoise("corrupt", source, "--noise", "own_fade.Fade", "--severity", 4).code
    assert read("corrupted/a_Fade_severity4.hea").signal == pytest.approx(read(source).signal / 4, abs=1e-4)
    assert not ecgnoise("corrupt", source, "--noise", "clip+own_fade.Fade").code
    replay = "corrupt", "--replay", "corrupted/manifest.json", "--out", "again"
    assert "--trust own_fade.Fade" in ecgnoise(*replay).err
    assert not ecgnoise(*replay, "--trust", "own_fade.Fade").code
    monkeypatch.setenv("POWER", "2")
    assert "The noise differs" in ecgnoise(*replay, "--trust", "own_fade.Fade").err


@pytest.mark.filterwarnings("ignore:Most of the power")
@pytest.mark.parametrize("release", ["manifest1", "manifest2"])
def test_the_manifests_of_the_releases_replay(ecgnoise, tmp_path, monkeypatch, release):
    monkeypatch.chdir(shutil.copytree(ROOT / "tests" / "stored" / release, tmp_path / "stored"))
    for out in ("again", "copies"):
        assert not (outcome := ecgnoise("corrupt", "--replay", "copies/manifest.json", "--out", out)).code, (
            outcome.err
        )
    for header in (ROOT / "tests" / "stored" / release / "copies").glob("*.hea"):
        assert read(f"again/{header.name}").signal == pytest.approx(read(header).signal, abs=2e-4)


def test_a_copy_that_the_user_has_edited_is_theirs(ecgnoise, source, tmp_path):
    words = "corrupt", source, "--noise", "awgn"
    assert ecgnoise(*words).code == ecgnoise(*words).code == 0
    header = tmp_path / "corrupted" / "a_awgn_6dB.hea"
    header.write_text(header.read_text() + "# Seen.\n")
    assert "--overwrite" in ecgnoise(*words).err
    assert "Seen" in header.read_text()


def test_a_kill_leaves_the_manifest_true_to_the_copies_and_the_batch_resumes(ecgnoise, source, tmp_path):
    write(simulate("STD", 0), other := tmp_path / "caf\udce9.hea")
    words, out = ("corrupt", source, other, "--noise", "awgn"), tmp_path / "corrupted"
    assert not ecgnoise(*words, "--out", "unbroken").code
    for _ in kills_at_steps(command(*words), out):
        found = contents(out)
        listed = json.loads(found.pop("manifest.json", '{"files": []}'))["files"]
        assert {entry["output"] for entry in listed} == {name for name in found if name.endswith(".hea")}
        assert len(found) == 2 * len(listed)
        assert not ecgnoise(*words).code
        assert (contents(out, hidden=True), leftovers(out)) == (contents(tmp_path / "unbroken"), [])
        shutil.rmtree(out)


def test_commands_that_share_a_folder_lose_no_entry_of_its_manifest(source, tmp_path):
    for pid in [forked(command("corrupt", source, "--noise", "awgn", "--snr-db", one)) for one in range(4)]:
        assert not was_killed(pid)
    assert len(json.loads((tmp_path / "corrupted" / "manifest.json").read_text())["files"]) == 4
