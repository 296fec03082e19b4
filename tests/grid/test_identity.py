"""A study never shows one input's score under another's name."""

import sys
import textwrap

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from running import (
    PLUGINS,
    places,
    probabilities,
    results,
    swap,
    write_folder,
    write_noise_folder,
    write_nstdb,
)

import ecgnoise.noise
from ecgnoise.cache import Cache
from ecgnoise.grid.hydra import Composer
from ecgnoise.grid.identity import Describer, flatten
from ecgnoise.grid.plan import Planner
from ecgnoise.versions import released_noise

ONE = ("folds_to_run=0", "test_on=noise")


def save_noise(path, seed):
    path.parent.mkdir(parents=True, exist_ok=True)
    np.save(path, np.random.default_rng(seed).normal(size=500).cumsum())
    return path


@pytest.mark.slow
@pytest.mark.parametrize("key", ["path", "root"])
def test_a_sweep_over_files_trains_a_cell_for_each(train, tmp_path, key):
    files = [save_noise(tmp_path / f"{name}.npy", seed) for seed, name in enumerate("ab")]
    assert train("-m", "noise=from_file", f"noise.{key}={files[0]},{files[1]}", *ONE).trained == 2
    assert not np.array_equal(*probabilities(tmp_path).values())
    assert set(results(tmp_path)[f"noise.{key}"]) == set(map(str, files))


@pytest.mark.slow
def test_a_sweep_over_copies_of_a_public_set_keeps_them_apart(train, tmp_path):
    roots = [write_nstdb(tmp_path / name, seconds) for name, seconds in (("a", 60), ("b", 70))]
    sweep = "-m", "noise=em", "noise_source=nstdb", f"noise_source.root={roots[0]},{roots[1]}"
    assert train(*sweep, *ONE).trained == 2
    assert not np.array_equal(*probabilities(tmp_path).values())
    assert "outdated" not in results(tmp_path)


@pytest.mark.slow
def test_an_edited_file_supersedes_and_a_moved_one_does_not(train, tmp_path):
    file = save_noise(tmp_path / "a.npy", 0)
    train("noise=from_file", f"noise.path={file}", *ONE)
    (before,) = probabilities(tmp_path).values()
    save_noise(file, 1)
    assert train("noise=from_file", f"noise.path={file}", *ONE).trained == 1
    (after,) = probabilities(tmp_path).values()
    assert not np.array_equal(before, after)
    assert train("noise=from_file", f"noise.path={file.rename(tmp_path / 'b.npy')}", *ONE).trained == 0


@pytest.mark.slow
def test_a_file_that_a_dataset_is_given_counts_even_if_no_entry_names_it(train, tmp_path):
    (gain := tmp_path / "power.txt").write_text("1")
    job = "dataset=marked", "dataset._target_=toys.bent", f"+dataset.table={gain}", *ONE
    train(*job)
    gain.write_text("3")
    assert train(*job).trained == 1


@pytest.mark.slow
@pytest.mark.parametrize("job", [("noise=em",), ("train_on=fresh", "trainer.max_epochs=1")], ids=" ".join)
def test_swapping_the_names_of_two_noises_changes_the_scores(train, tmp_path, job):
    folder = write_noise_folder(tmp_path / "noise")
    job = *job, "noise_source=folder", f"noise_source.path={folder}", *ONE
    train(*job)
    (before,) = probabilities(tmp_path).values()
    swap(folder / "em", folder / "ma")
    assert train(*job).trained == 1
    (after,) = probabilities(tmp_path).values()
    assert not np.array_equal(before, after)


def test_a_released_study_vouches_only_for_a_naming_that_is_beyond_doubt():
    one = {"noise em:a": "1", "noise ma:a": "2", "code noise": 1}
    assert released_noise(one) == [{"em": "1", "ma": "2"}]
    assert released_noise({**one, "noise em:b": "2", "noise ma:b": "1"}) == []


@pytest.mark.slow
def test_a_class_added_inside_the_package_counts_by_its_source(train, tmp_path, monkeypatch):
    source = """
        import numpy as np
        from ecgnoise import Noise

        class Tone(Noise):
            def sample(self, draw, samples, fs, leads, span):
                return np.sin(np.arange(samples) * {})[None]
    """
    (tmp_path / "added").mkdir()
    monkeypatch.setattr(ecgnoise.noise, "__path__", [*ecgnoise.noise.__path__, str(tmp_path / "added")])
    for speed, trained in ((0.1, 1), (0.1, 0), (0.25, 1)):
        (tmp_path / "added" / "tone.py").write_text(textwrap.dedent(source.format(speed)))
        monkeypatch.delitem(sys.modules, "ecgnoise.noise.tone", raising=False)
        assert train("noise=breaks", "noise._target_=ecgnoise.noise.tone.Tone", *ONE).trained == trained


def test_a_users_own_imports_count_too(tmp_path, monkeypatch):
    (tmp_path / "lab_part.py").write_text("from lab_helper import gain\ndef part(): return gain()")
    monkeypatch.syspath_prepend(tmp_path)
    versions = set()
    for value in (1, 22):
        (tmp_path / "lab_helper.py").write_text(f"def gain(): return {value}")
        versions.add(
            Describer(Cache(tmp_path / "cache")).part({"_target_": "lab_part.part"}, "model").version
        )
    assert len(versions) == 2


@pytest.mark.slow
def test_recompute_runs_the_named_cells_from_their_records_and_no_others(train, tmp_path, monkeypatch):
    train("-m", "noise=clean,em", "test_on=clean")
    before = probabilities(tmp_path)
    # An edit that nothing notices.
    monkeypatch.setattr("ecgnoise.grid.conditions.mix", lambda signal, *_: np.abs(signal))
    assert train("noise=em", "test_on=clean").trained == 0
    assert train("noise=em", "test_on=clean", "folds_to_run=1", "--recompute").trained == 1
    changed = [
        key for key, after in probabilities(tmp_path).items() if not np.array_equal(before[key], after)
    ]
    assert [key[1:] for key in changed] == [("em", "clean", 1)]
    assert train("-m", "noise=clean,em", "test_on=clean").trained == 0


def test_a_folder_counts_by_names_and_bytes_but_not_by_a_study_in_it(tmp_path):
    def content():
        return Describer(Cache(tmp_path / "cache")).content(tmp_path)

    seen = [content()]
    file = save_noise(tmp_path / "deep" / "a.npy", 0)
    seen.append(content())
    file.rename(file.with_name("b.npy"))
    seen.append(content())
    assert len(set(seen)) == 3
    save_noise(tmp_path / "outputs" / "cells" / "x.npy", 0)
    (tmp_path / "outputs" / "study.json").touch()
    assert content() == seen[-1]


# Every setting of the study below that leaves its cells as they are, and why.
NO_EFFECT = {
    "dataset.name": "a label",
    "noise.name": "a label",
    "transform.name": "a label",
    "model.name": "a label",
    "augment.name": "a label",
    "denoise.name": "a label",
    "logger.name": "a label",
    "launcher.name": "where it runs",
    "noise.verbose": "declared by the part",
    "noise.scaling": "a noise that is part of no mixture has its own gain either way",
    "test_on.scaling": "the same",
    "dataset.min_seconds": "counts by the records that it leaves, here all",
    "dataset.skip_unlabelled": "the same",
    "dataset.partial": "counts by the samples, and these files are whole",
    "dataset.groups": "divides the report",
    "metric": "chooses what is printed",
    "mce_reference": "the same",
    "dry_run": "runs nothing",
    "trainer.checkpoint_every_s": "a training resumes exactly",
    "trainer.num_workers": "batches depend on the seed alone",
    "trainer.accelerator": "where it runs",
    "trainer.enable_progress_bar": "only prints",
    "callbacks.lr_monitor.log_momentum": "only logs",
    "paths.data": "data counts by its content",
    "noise_source.root": "the same",
    "paths.cache": "where it runs",
    "paths.out": "where it runs",
    "model.head_recipe.max_epochs": "the recipe of a frozen network, which this is not",
    "model.head_recipe.batch_size": "the same",
    "model.head_recipe.lr": "the same",
    "model.head_recipe.l2": "the same",
    "leaky_folds": "counts by the folds, and these records have no patients",
}
OTHER_VALUES = {
    "noise.scaling": "own",
    "test_on.scaling": "own",
    "noise.split": "none",
    "noise.severity": "2",
    "test_on.severity": "2",
    "mce_reference": "resnet1d",
    "test_on.conditions": "[clean]",
    "train_on.name": "clean",
    "launcher.name": "serial",
    "trainer.accelerator": "cpu",
    "trainer.strategy": "ddp",
    "trainer.num_workers": "1",
    "trainer.precision": "bf16",
    "model.recipe.schedule": "decay",
    "folds": "3",
    "dataset.per_class": "4",
    "trainer.limit_train_batches": "1.0",
    "model.dropout": "0.3",
    "model.recipe.label_smoothing": "0.1",
    "model.recipe.batch_size": "4",
    "cleaning.highpass_hz": "0.5",
    "test_share": "0.3",
    "dataset.fs": "200",
    "dataset.seconds": "5",
    "transform.band": "[1,30]",
    "trainer.lr": "0.1",
    "trainer.patience": "1",
    "trainer.l2": "1",
    "trainer.stretch": "0.1",
    "trainer.optimizer": "sgd",
    "trainer.records_per_epoch": "3",
    "trainer.excerpt_s": "[4]",
    "trainer.class_weights": "[1,2,1]",
    "optimizer._target_": "torch.optim.RAdam",
    "optimizer.weight_decay": "0.5",
    "scheduler._target_": "torch.optim.lr_scheduler.ConstantLR",
    "module._target_": "toys.Focal",
}
# These name a class, a file or a kind, so no other value can be made up; other tests change them.
NAMES = (
    "_target_",
    ".path",
    "model.takes",
    "model.frozen",
    "trainer.devices",
    "alternatives",
    "dataset.split",
)


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    """Plans a small study of a user's records and noise, and returns all that names its scores."""
    folder = tmp_path_factory.mktemp("small")
    base = [
        *("model=resnet1d", "folds=2", "trainer.precision=32", "test_on=noise", "callbacks=lr_monitor"),
        *("dataset=folder", f"dataset.path={write_folder(folder / 'ecgs')}", "noise=from_file"),
        *(f"noise.path={save_noise(folder / 'noise.npy', 0)}", "+callbacks.shrink._target_=toys.Shrink"),
        *("+callbacks.shrink.factor=0.5", "+callbacks.lr_monitor.log_momentum=false"),
        *("+trainer.limit_train_batches=1", "+trainer.enable_progress_bar=false", *places(folder)),
    ]
    composer = Composer(PLUGINS)

    def plan(*changes):
        composed = composer.compose([*base, *changes])
        job = Planner(composer).plan(composed)
        keys = {(job.cell_key(fold), job.test_key(fold, test)) for fold in job.folds for test in job.tests}
        return keys, (job.settings, [test.test_settings for test in job.tests]), composed.values

    return folder, plan, plan()


def another(key, value):
    if key in OTHER_VALUES:
        return OTHER_VALUES[key]
    if isinstance(value, bool):
        return str(not value)
    if isinstance(value, list):
        return str([item + 1 for item in value])
    return f"'{value}2'" if isinstance(value, str) else str(value + 1)


@pytest.mark.slow
def test_any_one_setting_makes_a_new_cell_or_has_a_declared_reason(small):
    _, plan, (keys, names, values) = small
    every = {
        key: value
        for key, value in flatten(values).items()
        if key in OTHER_VALUES or not (value is None or key.endswith(NAMES))
    }
    unchanged = set()
    for key, value in every.items():
        new_keys, new_names, _ = plan(f"{key}={another(key, value)}")
        if new_keys == keys:
            unchanged.add(key)
        else:
            assert repr(new_names) != repr(names), f"{key} would replace a score under its old name"
    assert len(every) > 60
    assert unchanged == set(NO_EFFECT)


@settings(max_examples=12, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.data())
def test_any_one_sample_byte_makes_a_new_cell(small, data):
    folder, plan, (keys, *_) = small
    file = data.draw(st.sampled_from([folder / "noise.npy"]) | st.sampled_from(sorted(folder.rglob("*.dat"))))
    content = bytearray(before := file.read_bytes())
    content[data.draw(st.integers(128, len(content) - 1))] ^= 1
    file.write_bytes(content)
    try:
        assert not plan()[0] & keys
    finally:
        file.write_bytes(before)
