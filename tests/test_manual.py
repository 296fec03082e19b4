"""The manual's examples run, and what it names exists."""

import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import typer
from running import ROOT, write_nstdb

import ecgnoise as package
from ecgnoise.cli.main import app
from ecgnoise.datasets.synthetic import simulate
from ecgnoise.grid.hydra import CONF, Composer
from ecgnoise.io.write import write

PAGES = {page.stem: page for page in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))}
COMMANDS = typer.main.get_command(app).commands


def text_of(name):
    return PAGES[name].read_text(encoding="utf-8")


def blocks(name, language):
    return re.findall(rf"```{language}\n(.*?)```", text_of(name), re.S)


def commands_on(name):
    text = re.sub(r"python (train|sweep)\.py", r"ecgnoise \1", text_of(name))
    lines = re.findall(rf"^ *ecgnoise ((?:{'|'.join(COMMANDS)})(?: .*)?)$", text, re.M)
    return [shlex.split(line, comments=True) for line in lines]


@pytest.fixture
def home(tmp_path, monkeypatch):
    """The reader's folder, with the files that the examples name."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("ECGNOISE_DATA", str(write_nstdb(tmp_path / "data", 30)))
    record = simulate("Normal", 0)
    for name in ("a.hea", "b.edf", "holter.edf", "export.csv", "more_records/c.hea"):
        write(record, tmp_path / name)
    np.save("counts.npy", np.round(200 * record.signal))
    return tmp_path


# The README's example needs a trained model, and runs with the audit's tests.
@pytest.mark.parametrize(
    "name", sorted({name for name in PAGES if blocks(name, "python")} - {"README", "extend", "training"})
)
@pytest.mark.filterwarnings("ignore::ecgnoise.errors.EcgNoiseWarning")
def test_the_python_examples_run(name, home):
    for example in blocks(name, "python"):
        names = {}
        exec(example, names)
        assert names["ecgnoise"] is package


@pytest.mark.parametrize(
    "name", sorted({name for name in PAGES if commands_on(name)} - {"extend", "training"})
)
def test_every_command_has_real_flags_and_settings(name, home):
    for command, *words in commands_on(name):
        given = COMMANDS[command].make_context(command, words).params
        if command in ("train", "sweep"):
            # A sweep's first job shows that the keys and values exist.
            first = [word if "[" in word else word.split(",")[0] for word in given["overrides"]]
            assert Composer().jobs(first, multirun=False)


def test_the_commands_on_single_files_run(ecgnoise, home):
    for words in commands_on("screen") + commands_on("models"):
        if words[0] in ("screen", "corrupt") and "--model" not in words:
            assert (outcome := ecgnoise(*words)).code == 0, outcome.err
    assert (home / "plots" / "holter.png").exists()
    assert (home / "again" / "a_em_6dB.dat").read_bytes() == (
        home / "corrupted" / "a_em_6dB.dat"
    ).read_bytes()


def set_up_the_lab(page):
    for content in blocks(page, "(?:python|yaml)"):
        if name := re.search(r"^# (lab/.*)", content, re.M):
            Path(name[1]).parent.mkdir(parents=True, exist_ok=True)
            Path(name[1]).write_text(content, encoding="utf-8")
    labels = ["Normal", "AF"] * 20
    signals = [simulate(label, number).signal for number, label in enumerate(labels)]
    np.savez("ward.npz", signals=signals, labels=labels, patients=np.arange(40) // 2)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:::pytorch_lightning", "ignore:::lightning_fabric")
def test_the_guide_to_training_works_as_written(ecgnoise, home):
    set_up_the_lab("training")
    quick = "folds_to_run=0", "dataset.per_class=20", "trainer.max_epochs=1", "test_on=clean"
    loss, watched, search = commands_on("training")
    for words, trained in ((loss, 2), (watched, 1), ((*search, "hydra.sweeper.n_trials=2"), 2)):
        assert (outcome := ecgnoise(*words, *quick)).trained == trained, outcome.err
    assert set(pd.read_csv("outputs/synthetic/results.csv")["module.gamma"].dropna()) == {1, 2}
    assert b"gradient_size" in next(home.glob("outputs/synthetic/tensorboard/*/events*")).read_bytes()
    assert len(pd.read_csv("outputs/search/trials.csv")) == 2
    exec(blocks("training", "python")[-1], names := {})
    assert names["data"].classes == ["AF", "Normal"]


@pytest.mark.slow
def test_the_guide_to_extending_works_as_written(ecgnoise, home):
    set_up_the_lab("extend")
    quick = ("folds_to_run=0", "trainer.precision=32")
    sweep, experiment = commands_on("extend")
    fresh = (*sweep, "noise=clean", "train_on=fresh", "train_on.noises=[pops]", "paths.out=fresh")
    for words in (sweep, experiment, fresh):
        assert (outcome := ecgnoise(*words, *quick)).code == 0, outcome.err
    found = pd.read_csv("outputs/ward/results.csv")
    assert len(found[["train_on", "test_on"]].drop_duplicates()) == 4
    assert set(found.model) == {"tiny"}
    achieved = pd.read_csv("outputs/levels/results.csv").achieved_snr_db
    assert sorted(set(achieved)) == pytest.approx([0, 12], abs=0.01)


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_somewhere(name):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text_of(name)):
        path = PAGES[name].parent / target if target else PAGES[name]
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.M)
            assert anchor in {re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles}


def test_the_reference_is_complete():
    for name, command in COMMANDS.items():
        (row,) = re.findall(rf"^\| `{name}[ `].*", text_of("commands"), re.M)
        shown = [one for one in command.params if not getattr(one, "hidden", False)]
        assert set(re.findall(r"`(--.*?)`", row)) == {
            flag for one in shown for flag in one.opts if "--" in flag
        }
    assert [name for name in package.__all__ if f"`{name}" not in text_of("python")] == []
    options = {path.stem for path in CONF.glob("*/[!_]*.yaml") if not path.stem.startswith("john_")}
    assert [name for name in options if f"`{name}`" not in text_of("config")] == []
    assert [name for name in PAGES if name != "README" and f"docs/{name}.md" not in text_of("README")] == []
