"""The manual's examples run, and what it names exists."""

import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import typer
from running import PLUGINS, ROOT, write_nstdb

import ecgnoise as package
from ecgnoise.cli.main import app
from ecgnoise.datasets.synthetic import simulate
from ecgnoise.datasets.twelve_leads import simulate_twelve
from ecgnoise.grid.hydra import CONF, Composer
from ecgnoise.io.channels import STANDARD_LEADS
from ecgnoise.io.record import Record
from ecgnoise.io.write import write
from ecgnoise.noise.recorded import lead_weights

DOCS = ROOT / "docs"
PAGES = {"README": ROOT / "README.md"} | {
    page.relative_to(DOCS).with_suffix("").as_posix(): page for page in sorted(DOCS.rglob("*.md"))
}
# Their examples are files of the reader's, which the tests that follow those pages write first.
WITH_A_LAB = {"extend", "training", "guide/own-parts"}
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
    write(simulate_twelve(), tmp_path / "twelve.hea")
    np.save("counts.npy", np.round(200 * record.signal))
    return tmp_path


# The README's example needs a trained model, and runs with the audit's tests.
@pytest.mark.parametrize(
    "name", sorted({name for name in PAGES if blocks(name, "python")} - WITH_A_LAB - {"README"})
)
@pytest.mark.filterwarnings("ignore::ecgnoise.errors.EcgNoiseWarning")
def test_the_python_examples_run(name, home):
    for example in blocks(name, "python"):
        names = {}
        exec(example, names)
        assert names["ecgnoise"] is package


@pytest.mark.parametrize("name", sorted({name for name in PAGES if commands_on(name)} - WITH_A_LAB))
def test_every_command_has_real_flags_and_settings(name, home):
    for command, *words in commands_on(name):
        given = COMMANDS[command].make_context(command, words).params
        if command in ("train", "sweep"):
            # A sweep's first job shows that the keys and values exist.
            first = [word if re.search(r"[\[{]", word) else word.split(",")[0] for word in given["overrides"]]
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
def test_the_page_on_training_works_as_written(ecgnoise, home):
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
def test_the_page_on_extending_works_as_written(ecgnoise, home):
    set_up_the_lab("extend")
    quick = ("folds_to_run=0", "trainer.precision=32", "trainer.max_epochs=1")
    sweep, experiment = commands_on("extend")
    fresh = (*sweep, "noise=clean", "train_on=fresh", "train_on.noises=[pops]", "paths.out=fresh")
    for words in (sweep, experiment, fresh):
        assert (outcome := ecgnoise(*words, *quick)).code == 0, outcome.err
    found = pd.read_csv("outputs/ward/results.csv")
    assert len(found[["train_on", "test_on"]].drop_duplicates()) == 4
    assert set(found.model) == {"resnet1d"}
    achieved = pd.read_csv("outputs/levels/results.csv").achieved_snr_db
    assert sorted(set(achieved)) == pytest.approx([0, 12], abs=0.01)


def smaller(words, *overrides):
    """Return a study's command with these overrides in place of its own."""
    if words[0] not in ("train", "sweep"):
        return words
    keys = {one.split("=")[0] for one in overrides if "=" in one}
    return [*(word for word in words if word.split("=")[0] not in keys), *overrides]


def follow(ecgnoise, commands, *overrides):
    outcomes = []
    for words in commands:
        outcomes.append(ecgnoise(*smaller(words, "trainer.max_epochs=1", "trainer.precision=32", *overrides)))
        assert outcomes[-1].code == 0, (words, outcomes[-1].err)
    return outcomes


@pytest.mark.slow
def test_the_path_of_a_first_study(ecgnoise, home):
    demo, real, robust, predict = commands_on("guide/first-study")
    small = "dataset=synthetic", "dataset.per_class=6", "folds=2", "folds_to_run=0"
    follow(ecgnoise, [demo, real], *small, "model=pooled", "--config-dir", PLUGINS.as_posix())
    follow(ecgnoise, [robust], *small, "test_on.levels_db=[0]")
    predict[1] = str(Path("outputs/robust", pd.read_csv("outputs/robust/models.csv").folder[0]))
    follow(ecgnoise, [predict])


def write_labelled(folder, per_class):
    for label in ("AF", "Normal"):
        for number in range(per_class):
            write(simulate(label, number), folder / label / f"{label}{number}.hea")


def write_twelve_leads(data):
    """Write a PTB-XL of 20 records, and another hospital's folder."""
    classes, folder = ["NORM", "MI", "STTC", "CD", "HYP"], data / "ptb-xl" / "1.0.3"
    rows = ["ecg_id,patient_id,scp_codes,strat_fold,filename_lr"]
    for n, fold in enumerate([1] * 10 + [9] * 5 + [10] * 5 + [None] * 5):
        heart = simulate("Normal", n, seconds=8).signal[0, ::5].repeat(2)[:400]
        signal = lead_weights(STANDARD_LEADS) @ np.array([np.roll(heart, shift) for shift in (0, 1, -2)])
        record, label = Record(signal, 100, STANDARD_LEADS), classes[n % 5]
        write(record, folder / f"records100/0/{n}_lr.hea" if fold else Path("ward", label, f"w{n}.hea"))
        rows += [f"{n},{n},\"{{'{label}': 100.0}}\",{fold},records100/0/{n}_lr"] if fold else []
    (folder / "ptbxl_database.csv").write_text("\n".join(rows))
    (folder / "scp_statements.csv").write_text(",diagnostic_class\n" + "\n".join(f"{c},{c}" for c in classes))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ecgnoise.errors.EcgNoiseWarning")
def test_the_path_of_a_twelve_lead_paper(ecgnoise, home):
    write_twelve_leads(home / "data")
    choose, test, robust, rank, ward = commands_on("guide/twelve-leads")
    small = "download=false", "seed=0"
    _, tested = follow(ecgnoise, [choose, test], *small, "model=fcn", "mce_reference=fcn")
    follow(ecgnoise, [robust], *small, "model.members=2")
    (ranking,) = follow(ecgnoise, [rank])
    (further,) = follow(ecgnoise, [ward], *small, "model=fcn", "mce_reference=fcn", "test_on.noises=[clip]")
    assert tested.trained == further.trained == 0
    assert "fcn" in ranking.out
    assert "ensemble1d" in ranking.out
    assert "ward" in set(pd.read_csv("outputs/ptbxl_c/results.csv").test_set)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ecgnoise.errors.EcgNoiseWarning")
def test_the_path_of_ones_own_parts(ecgnoise, home):
    set_up_the_lab("guide/own-parts")
    write_labelled(home / "my_study", 10)
    *studies, audit = commands_on("guide/own-parts")
    *_, widths, fault = follow(ecgnoise, studies, "folds_to_run=0", "download=false")
    assert (widths.trained, fault.trained) == (2, 0)
    (models,) = home.glob("outputs/*/models.csv")
    folder = models.parent / pd.read_csv(models).query("model == 'resnet1d'").folder.iloc[0]
    follow(ecgnoise, [["export", folder, "my_model.onnx"], audit])
    assert {"em", "dry_gel"} <= set(pd.read_csv("outputs/audit/results.csv").noise)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ecgnoise.errors.EcgNoiseWarning")
def test_the_path_of_a_wearables_recordings(ecgnoise, home):
    rows = ["file,start_s,end_s,label"]
    for number in range(8):
        record = simulate("Normal", number, seconds=40)
        record.signal[:, 5000:] = package.add_noise(record.signal[:, 5000:], 250, "gait", 3, seed=number)
        write(record, home / "watch_files" / f"{number}.hea")
        rows += [f"{number},{at},{at + 10},{'un' if at >= 20 else ''}acceptable" for at in range(0, 40, 10)]
    *first, _download, audit, stress, train, _label, export, tune, screen = commands_on("guide/wearable")
    follow(ecgnoise, first)
    assert len(pd.read_csv("analysis/summary.csv")) == len(list(home.glob("denoised/*.trust"))) == 8
    assert (home / "watch_noise" / "harvest.png").exists()
    # Simulated records stand in for the public sets, and a table for what a rater would press.
    write_labelled(home / "labelled", 2)
    audit = [{"cinc2017_fixed": "labelled"}.get(word, word) for word in audit if word != "--held-out"]
    write(simulate("Normal", 9, seconds=20), home / "beats.hea")
    np.savetxt("beats.txt", package.detect_beats(package.read("beats.hea").signal, 250).samples, "%d")
    stress += ["beats.hea", "--reference", "txt", "--snr-db", "6"]
    follow(ecgnoise, [audit, stress, train], "dataset=synthetic", "dataset.per_class=6", "folds_to_run=0")
    Path(export[-1]).write_text("\n".join(rows))
    follow(ecgnoise, [[*tune, "--steps", "2"], screen])


@pytest.mark.slow
def test_the_path_to_scale_as_far_as_one_cpu_goes(ecgnoise, home):
    """The launchers and W&B's service have tests of their own."""
    dry, sweep, *others = commands_on("guide/scale")
    here = [words for words in others if words[0] == "report" or "logger.offline=true" in words]
    small = "dataset.per_class=6", "folds=2", "folds_to_run=0", "noise=em"
    assert [one.trained for one in follow(ecgnoise, [dry, sweep, *here], *small)] == [0, 1, 0, 0]
    assert list(home.glob("outputs/synthetic/wandb/offline-run-*"))


def test_the_manual_stays_short():
    words = {name: len(text_of(name).split()) for name in PAGES}
    assert words.pop("README") <= 900
    assert sum(count for name, count in words.items() if name.startswith("guide/")) <= 9000
    assert sum(words.values()) <= 40_000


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
