"""The entries that a study holds: each of its models that was scored on exactly the benchmark's signals."""

import shlex
import warnings
from pathlib import Path

from ecgnoise.errors import EcgNoiseError, EcgNoiseWarning
from ecgnoise.grid.loading import load_study, parameters_of
from ecgnoise.grid.study import Score
from ecgnoise.inference.denoiser import model_in, open_denoiser
from ecgnoise.report.wording import listed
from ecgnoise.tools.benchmark.scores import CLEAN, BenchmarkScores, scored
from ecgnoise.tools.benchmark.suite import SuiteRecords

# They say where a run had its files and how it was launched, which changes no score.
_OF_A_MACHINE = ("paths.", "dataset.root", "launcher", "hydra", "logger", "download", "trainer.num_workers")


def entries_in_study(folder: Path, suite: SuiteRecords) -> list[BenchmarkScores]:
    """Seeds of one model under one training condition make one entry."""
    names = {key: name for name, key in suite.keys.items()}
    models: dict[tuple[str, str, str], dict[str, dict[str, Score]]] = {}
    for score in load_study(folder).scores:
        name = names.get(score.test_key)
        if name and not score.test_set and not score.columns["outdated"]:
            model = models.setdefault((score.panel.model, score.panel.transform, score.train), {})
            model.setdefault(str(score.panel.seed), {})[name] = score
    entries, left_out = [], []
    for (model_name, transform, train), seeds in models.items():
        has_namesake = any(other[0] == model_name and other[1] != transform for other in models)
        name = f"{model_name} on {transform}" if has_namesake else model_name
        name = name if train == CLEAN else f"{name}, {train}"
        whole = {seed: run for seed, run in seeds.items() if run.keys() == suite.keys.keys()}
        if len(whole) < len(seeds):
            left_out.append(
                f"{name} (seed {', '.join(sorted(seeds.keys() - whole.keys()))}: some conditions are missing)"
            )
        if any(run[CLEAN].columns["seen_test_records"] for run in whole.values()):
            left_out.append(f"{name} (it saw test records)")
        elif whole:
            entries.append(_entry(name, whole, suite))
    if left_out:
        warnings.warn(f"Left out of {folder}: {listed(left_out)}.", EcgNoiseWarning, stacklevel=3)
    if not entries:
        raise EcgNoiseError(
            f"No model in {folder} was scored on all of {suite.title}; run the study with "
            "experiment=ptbxl_c, and give the same --root, --task and --validation here."
        )
    return entries


def _entry(name: str, seeds: dict[str, dict[str, Score]], suite: SuiteRecords) -> BenchmarkScores:
    scores = next(iter(seeds.values()))
    first, kinds = scores[CLEAN], [one.settings["test_on"] for one in scores.values() if one.trained_on]
    if first.settings.get("denoise._target_") == "ecgnoise.denoise":
        noises = {one.name: one.noise for one in suite.job.tests if one.noise}
        kinds += open_denoiser(
            model_in({"model": first.settings.get("denoise.model")})
        ).trained_on.noise_kinds(noises)
    # A study knows nothing of what a network met before it.
    is_known = bool(kinds) or first.settings["model.weights"] in (None, "random")
    words = [one for one in first.overrides if not one.lstrip("+").startswith((*_OF_A_MACHINE, "seed="))]
    runs = {
        seed: {name: answers for name in suite.keys if (answers := run[name].predictions)}
        for seed, run in seeds.items()
    }
    return scored(
        runs,
        suite.fingerprint,
        name=name,
        title=suite.title,
        trained_on=tuple(dict.fromkeys(kinds)) if is_known else None,
        parameters=parameters_of(first),
        command=shlex.join(["ecgnoise", "sweep", *words, f"seed={','.join(seeds)}"]),
    )
