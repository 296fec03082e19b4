import json
import os
import shutil

import numpy as np
import pytest
from killing import command, contents, forked, kills_at_random, kills_at_steps, leftovers, was_killed
from running import SMALL_1D, write_folder
from scipy.signal import correlate, welch

from ecgnoise import Record, add_noise, denoise, read, simulate
from ecgnoise.cli import denoise as commands
from ecgnoise.datasets.own_noise import folder_noise
from ecgnoise.dsp.beats import find_beats
from ecgnoise.dsp.resampling import in_band
from ecgnoise.inference.denoiser import open_denoiser
from ecgnoise.io.streaming import stream_of
from ecgnoise.io.write import write
from ecgnoise.noise.draws import draw_for, share_of
from ecgnoise.tools.denoise import training
from ecgnoise.tools.denoise.harvest import Harvest, cross_faded, without_heart

FS, WATCHES = 250, 14


def mixture(number, kind="awgn", snr_db=6):
    ecg = simulate(("Normal", "AF")[number % 2], number, 30).signal[0]
    return ecg, add_noise(ecg, FS, kind, snr_db) - ecg


def save(path, signal, fs=FS):
    write(Record(np.atleast_2d(signal), fs, ("I", "II")[: len(np.atleast_2d(signal))]), path)
    return path


@pytest.mark.parametrize(("file_format", "ending"), [("wfdb", "hea"), ("edf", "edf"), ("csv", "csv")])
def test_the_command_writes_what_the_function_gives(ecgnoise, tmp_path, file_format, ending):
    source = save(tmp_path / "a b.hea", [sum(mixture(0)), sum(mixture(1))])
    outcome = ecgnoise("denoise", source, "--out", tmp_path / "out", "--format", file_format)
    found = read(tmp_path / "out" / f"a_b_denoised.{ending}")
    assert (outcome.code, found.fs, found.leads) == (0, FS, ("I", "II"))
    assert found.signal == pytest.approx(denoise(read(source).signal, FS), abs=1e-3)


def test_nothing_is_replaced_unasked_and_one_bad_file_stops_no_other(ecgnoise, tmp_path):
    files = [save(tmp_path / "short.csv", np.arange(99.0) % 7 / 7), save(tmp_path / "a.csv", sum(mixture(0)))]
    flags = ("--out", tmp_path, "--format", "csv")
    outcome = ecgnoise("denoise", *files, *flags)
    assert (outcome.code, "too short" in outcome.err) == (1, True)
    assert sorted(file.name for file in tmp_path.iterdir()) == [
        "a.csv",
        "a_denoised.csv",
        "a_denoised.trust",
        "short.csv",
    ]
    assert "--overwrite" in ecgnoise("denoise", files[1], *flags).err
    assert (
        "is an input" in ecgnoise("denoise", files[1], tmp_path / "a_denoised.csv", *flags, "--overwrite").err
    )
    assert not ecgnoise("denoise", files[1], *flags, "--overwrite").code


@pytest.fixture
def batch(tmp_path):
    for number in range(3):
        save(tmp_path / "in" / f"{number}.hea", sum(mixture(number))[: 10 * FS])
    return tmp_path / "in"


def test_a_killed_denoise_leaves_whole_records_and_resumes(ecgnoise, batch, tmp_path):
    def made_at():
        return {file: file.stat().st_mtime_ns for file in out.glob("*.hea") if file.exists()}

    out, unbroken = tmp_path / "out", tmp_path / "unbroken"
    assert not ecgnoise("denoise", batch, "--out", unbroken).code
    run, whole = command("denoise", batch, "--out", out), contents(unbroken, hidden=True)
    for kills in (kills_at_random(run, within_s=0.1), kills_at_steps(run, out)):
        for _ in kills:
            found, before = contents(out), made_at()
            records = {name[:-4] for name in found}
            assert found == {name: content for name, content in whole.items() if name[:-4] in records}
            assert not ecgnoise("denoise", batch, "--out", out).code
            assert (contents(out, hidden=True), leftovers(out)) == (whole, [])
            assert before.items() <= made_at().items()
            shutil.rmtree(out)


def test_a_stopped_batch_denoises_only_what_is_left_or_has_changed(ecgnoise, batch, tmp_path, monkeypatch):
    made, real = [], commands._denoise_file

    def watched(stream, denoiser, target):
        made.append(target.name[0])
        if len(made) == 3:
            raise KeyboardInterrupt
        real(stream, denoiser, target)

    monkeypatch.setattr(commands, "_denoise_file", watched)
    words = "denoise", batch, "--out", tmp_path / "out", "--overwrite"
    assert ecgnoise(*words).code
    save(batch / "0.hea", sum(mixture(5))[: 10 * FS])
    assert "Kept 1 record" in ecgnoise(*words).err
    assert made == ["0", "1", "2", "0", "2"]


def test_of_two_commands_with_one_output_one_is_refused(ecgnoise, batch, tmp_path, monkeypatch):
    other, out = save(tmp_path / "other" / "0.hea", sum(mixture(7))), tmp_path / "out"
    (started, start), (finished, finish), real = os.pipe(), os.pipe(), commands._denoise_file

    def held_up(*given):
        os.write(start, b"!")
        os.read(finished, 1)
        real(*given)

    with monkeypatch.context() as patch:
        patch.setattr(commands, "_denoise_file", held_up)
        first = forked(command("denoise", batch / "0.hea", "--out", out))
    os.close(start)
    os.read(started, 1)
    during = ecgnoise("denoise", other, batch / "1.hea", "--out", out)
    os.write(finish, b"!")
    assert not was_killed(first)
    after = ecgnoise("denoise", other, "--out", out)
    assert (during.code, "Another command" in during.err) == (after.code, "exists" in after.err) == (1, True)
    assert [read(out / f"{number}_denoised.hea").seconds for number in (0, 1)] == [10, 10]


@pytest.mark.filterwarnings("ignore:A study of 5 folds")
def test_a_killed_harvest_leaves_the_old_noise_or_the_new(ecgnoise, batch, tmp_path, monkeypatch):
    monkeypatch.setattr("ecgnoise.report.canvas.Plot.render", lambda plot, _: plot.title.encode())
    out, old, new = (tmp_path / name for name in ("out", "old", "new"))
    assert not ecgnoise("harvest", batch / "0.hea", "--out", old).code
    assert not ecgnoise("harvest", batch, "--out", new).code
    assert "--overwrite" in ecgnoise("harvest", batch, "--out", shutil.copytree(old, out)).err
    run = command("harvest", batch, "--out", out, "--overwrite")
    for kills in (kills_at_random(run, within_s=0.2), kills_at_steps(run, out)):
        for _ in kills:
            assert contents(out) in (contents(old), contents(new))
            assert not ecgnoise("harvest", batch, "--out", out, "--overwrite").code
            assert (contents(out, hidden=True), leftovers(out)) == (contents(new), [])
            shutil.copytree(old, out, dirs_exist_ok=True)


def test_a_cut_file_is_denoised_with_partial(ecgnoise, tmp_path):
    source = save(tmp_path / "a.edf", sum(mixture(0)))
    source.write_bytes(source.read_bytes()[: -2 * 10 * FS])
    assert "--partial" in ecgnoise("denoise", source, "--out", tmp_path).err
    with pytest.warns(UserWarning, match="cut short"):
        assert not ecgnoise("denoise", source, "--out", tmp_path, "--partial").code
    assert read(tmp_path / "a_denoised.hea").seconds == 20


def octaves(signal):
    hz, power = welch(signal, FS, nperseg=4 * FS)
    return np.array([power[..., (hz >= low) & (hz < 2 * low)].mean() for low in (1, 2, 4, 8, 16)])


@pytest.mark.parametrize("kind", ["awgn", "varied"])
def test_harvested_noise_has_the_spectrum_of_that_added(kind):
    found, pairs = Harvest(open_denoiser()), [mixture(number, kind, 3) for number in range(10)]
    for pair in pairs:
        found.add(stream_of(Record(sum(pair)[None], FS, ("I",))))
    added = np.array([noise for _, noise in pairs])
    assert np.abs(10 * np.log10(octaves(found.joined().signal[0]) / octaves(added))).max() < 3


def beat_marks(snr_db, cleaned):
    """Return the size of the noise's mean over beats, and of the swing in its power, against chance."""
    own, elsewhere, lags = [], [], np.arange(-FS // 5, FS // 3)
    for number in range(12):
        ecg, noise = mixture(number, snr_db=snr_db)
        found, rng = denoise(ecg + noise, FS), np.random.default_rng(number)
        left = in_band(cleaned(ecg + noise - found, found, FS, rng), FS, (1, FS))
        beats = np.round(find_beats(ecg, FS) * FS).astype(int)[1:-1]
        for rows, places in ((own, beats), (elsewhere, rng.integers(FS, 29 * FS, len(beats)))):
            rows.extend(left[places[:, None] + lags] / left.std())
    mean, swing = (
        np.std(measure(np.array(own))) / np.std(measure(np.array(elsewhere)))
        for measure in (lambda rows: rows.mean(0), lambda rows: (rows**2).mean(0))
    )
    return mean, swing


@pytest.mark.parametrize("snr_db", [-3, 12])
def test_the_hearts_rhythm_is_gone_from_it(snr_db):
    assert max(beat_marks(snr_db, lambda removed, *_: removed)) > 1.6
    assert max(beat_marks(snr_db, without_heart)) < 1.4


def test_beats_that_the_denoiser_missed_are_gone_too():
    ecg, noise = mixture(0)
    found = denoise(ecg, FS)
    found[10 * FS : 16 * FS] = 0
    left = without_heart(ecg + noise - found, found, FS, np.random.default_rng(0))
    missed, before, after = (in_band(x, FS, (5, 40))[10 * FS : 16 * FS] for x in (ecg, ecg + noise, left))
    assert np.corrcoef(missed, before)[0, 1] > 0.7
    assert abs(np.corrcoef(missed, after)[0, 1]) < 0.25


def test_mains_hum_is_not_broken_at_the_beats():
    ecg, noise = mixture(0, snr_db=25)
    recorded = ecg + noise + 0.2 * np.sin(2 * np.pi * 50.05 * np.arange(len(ecg)) / FS)
    found = denoise(recorded, FS)
    left = without_heart(recorded - found, found, FS, np.random.default_rng(0))
    assert np.var(in_band(left, FS, (49.5, 50.5))) > 0.95 * np.var(in_band(left, FS, (40, 60)))


def test_joints_leave_no_step_and_no_dip():
    parts = [np.random.default_rng(n).normal(size=2000) + 50 * n + np.arange(2000) / 40 for n in range(60)]
    joined = cross_faded(parts, 100)
    assert np.abs(np.diff(joined)).max() < 8
    assert np.var(np.diff(joined)[1900 * np.arange(1, 60)[:, None] + np.arange(30, 70)]) == pytest.approx(
        2, rel=0.1
    )


@pytest.mark.slow
def test_a_study_on_harvested_watch_files_repeats_no_noise_within_a_record(ecgnoise, train, tmp_path):
    for number in range(WATCHES):
        save(tmp_path / "watch" / f"{number}.csv", sum(mixture(number)))
    save(tmp_path / "watch" / "twin.csv", sum(mixture(0)))
    outcome = ecgnoise("harvest", tmp_path / "watch", "--out", tmp_path / "noise")
    assert not outcome.code, outcome.err
    summary = json.loads((tmp_path / "noise" / "harvest.json").read_text())
    assert summary["seconds_kept"] == 30 * WATCHES - 0.5 * (WATCHES - 1)
    # White noise has a third of its power within the band.
    assert summary["snr_db_percentiles"]["50"] == pytest.approx(6 + 5, abs=2.5)
    assert (tmp_path / "noise" / "harvest.png").read_bytes().startswith(b"\x89PNG")
    noise = folder_noise(str(tmp_path / "noise"))
    for fold in range(5):
        cut = noise.sample(draw_for(0, "a record", 0), 60 * FS, FS, ["I"], share_of(fold, 5))[0]
        echoes = correlate(np.diff(cut), np.diff(cut))[len(cut) - 2 :]
        assert np.abs(echoes[5:]).max() < 0.1 * echoes[0]
    ecgs = f"dataset.path={write_folder(tmp_path / 'ecgs')}"
    words = ("dataset=folder", ecgs, "noise=folder", f"noise.path={tmp_path / 'noise'}", "test_on=folder")
    assert train(*words, "folds_to_run=0", "trainer.max_epochs=1", base=SMALL_1D).trained == 1


def test_too_little_noise_is_said_and_none_is_an_error(ecgnoise, tmp_path):
    noisy, flat = save(tmp_path / "noisy.csv", sum(mixture(0))), save(tmp_path / "flat.csv", np.ones(9000))
    with pytest.warns(UserWarning, match="would repeat this noise"):
        assert not ecgnoise("harvest", noisy, "--out", tmp_path / "a").code
    assert (
        "raise --max-snr-db" in ecgnoise("harvest", noisy, "--out", tmp_path / "b", "--max-snr-db", -15).err
    )
    assert not (tmp_path / "b").exists()
    assert "folder of its own" in ecgnoise("harvest", flat, "--out", tmp_path).err


@pytest.mark.slow
def test_a_short_training_learns_and_its_file_gives_what_torch_does(tmp_path, monkeypatch):
    import torch

    from ecgnoise.inference.provenance import TrainingData

    network, file = training.train_denoiser({}, steps=60), tmp_path / "denoiser.onnx"
    training.save_denoiser(network, TrainingData({"own": ["a"]}), {"steps": 60}, file)
    ecg, noise = (in_band(part, FS) for part in mixture(0, snr_db=-6))
    # So young a network doubts every second, and its answer would be set aside.
    assert not denoise(ecg + noise, FS, model=file, return_trust=True)[1].any()
    monkeypatch.setattr("ecgnoise.inference.denoiser.LEFT_FROM", (2, 3))
    assert np.var(in_band(denoise(ecg + noise, FS, model=file), FS) - ecg) < np.var(noise) / 2
    inputs = torch.randn(5, 960)
    found = open_denoiser(file).session(inputs.numpy())[0]
    assert found == pytest.approx(network(inputs).detach().numpy(), abs=1e-4)
