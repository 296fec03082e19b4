"""A search with Optuna, in which trials see only validation records and the winner alone is tested.

Hydra's plugin for Optuna needs a release of it from 2022, and would hand each trial the test set. So Optuna
is driven from here, behind the plugin's syntax.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ecgnoise.analysis.named import metric_titles, metric_value
from ecgnoise.errors import EcgNoiseError, explain, unknown
from ecgnoise.files import to_csv, write_text
from ecgnoise.grid.hydra import Composed, Composer
from ecgnoise.grid.hydra_keys import Axis, SearchKeys
from ecgnoise.grid.job import Job
from ecgnoise.grid.plan import Planner
from ecgnoise.grid.schema import top_level
from ecgnoise.grid.store import Store, read_predictions
from ecgnoise.hashing import digest
from ecgnoise.specs import build, checked
from ecgnoise.terminal import console

_DIGITS = 4


@dataclass(frozen=True)
class OptunaSweeper:
    """What `hydra/sweeper=optuna` names."""

    composer: Composer
    planner: Planner
    run: Callable[[Sequence[Composed], Sequence[Job]], None]
    """Trains and validates the jobs of some trials."""

    def winner(self, arguments: Sequence[str]) -> Composed:
        """Run the trials, write trials.csv, and return the config of the best."""
        first = self.composer.first(arguments)
        section = {key: value for key, value in first.hydra_section("sweeper").items() if key != "_target_"}
        keys, metric = checked(SearchKeys, section, "hydra.sweeper"), top_level(first.values).metric
        fixed, axes = self.space(arguments)
        study, reference = _optuna_study(keys, axes), None
        rows: list[tuple[int, list[str], float | None]] = []
        goal = f"validation {metric if keys.direction == 'maximize' else 'loss'}"
        while len(rows) < keys.n_trials:
            trials = [study.ask() for _ in range(min(keys.n_jobs, keys.n_trials - len(rows)))]
            words = [[_suggested(trial, axis) for axis in axes] for trial in trials]
            composed = [self.composer.compose([*fixed, *own]) for own in words]
            planned = [self.planner.plan_all([one])[0] for one in composed]
            reference = reference or planned[0]
            jobs = [_as_trial(job, reference, " ".join(own)) for job, own in zip(planned, words, strict=True)]
            self.run(composed, jobs)
            for trial, job, own in zip(trials, jobs, words, strict=True):
                value = _objective(job, metric, keys.direction)
                _tell(study, trial, value)
                rows.append((trial.number, own, value))
                outcome = "failed" if value is None else f"{goal} {value:.4f}"
                console().print(f"Trial {len(rows)} of {keys.n_trials}, {' '.join(own)}: {outcome}")
            table = [
                [n, *(word.partition("=")[2] for word in own), "" if v is None else round(v, 6)]
                for n, own, v in rows
            ]
            header = ["trial", *(axis.key.lstrip("+") for axis in axes), goal.replace(" ", "_")]
            write_text(reference.out / "trials.csv", to_csv(header, table))
        if all(value is None for *_, value in rows):
            raise EcgNoiseError(
                "Every trial of the search failed; mend the cause named above, and run again."
            )
        # A storage may hold a better trial from an earlier command.
        best = study.best_trial
        chosen = [_suggested(best, axis) for axis in axes]
        console().print(f"Best: {' '.join(chosen)}, with a {goal} of {best.value:.4f}. It alone is tested.\n")
        return self.composer.compose([*fixed, *chosen])

    def space(self, arguments: Sequence[str]) -> tuple[list[str], list[Axis]]:
        fixed, axes = self.composer.search_space(arguments)
        if not axes:
            raise EcgNoiseError(
                "There is nothing to search; add a range, as in 'trainer.lr=interval(0.001,0.01)'."
            )
        if self.composer.first(arguments).values.get("alternatives"):
            raise EcgNoiseError("A search cannot follow an experiment's alternatives; add alternatives=[].")
        return fixed, axes


def check_searchable(job: Job) -> None:
    if not job.keeps_validation:
        raise EcgNoiseError(
            "A search chooses on validation records, and needs other records to test its choice; "
            "add test_share=0.2."
        )


def _as_trial(job: Job, reference: Job, name: str) -> Job:
    """Scores can be compared only on the same validation records, under the same noise."""
    check_searchable(job)

    def validation(one: Job) -> str:
        corpus = one.data.corpus
        records = [(member.entry.id, member.fold) for member in corpus.members]
        return digest(records, corpus.split_seed, one.folds, one.train.name, one.train.settings, str(one.out))

    if validation(job) != validation(reference):
        raise EcgNoiseError(
            f"The trial {name} would be validated on other records or under other noise than the "
            "first, or in "
            "another folder; search over settings of the model and its training, and sweep the rest."
        )
    return replace(job, tests=(), distinction=name)


def _objective(job: Job, metric: str, direction: str) -> float | None:
    """Return the mean over the folds: of the metric if it is to rise, and of the loss if that is to fall."""
    store, values = Store(job.out), []
    if store.pending(job):
        return None
    for fold in job.folds:
        answers = read_predictions(store.cell(job.cell_key(fold)).validation, job.data.summary)
        if direction == "maximize":
            if metric not in (metrics := metric_titles(answers.classes)):
                raise unknown("metric", metric, metrics)
            values.append(metric_value(answers, metric))
        else:
            right = np.where(answers.truth, answers.probabilities, 1 - answers.probabilities)
            right = right if answers.multilabel else right[answers.truth]
            values.append(-np.log(right.clip(1e-9)).sum() / len(answers.ids))
    return None if math.isnan(mean := float(np.mean(values))) else mean


def _optuna_study(keys: SearchKeys, axes: Sequence[Axis]) -> Any:
    try:
        import optuna
    except ImportError as error:
        raise EcgNoiseError("A search needs Optuna; run `pip install optuna`, the extra `optuna`.") from error
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    sampler = build(keys.sampler, "hydra.sweeper.sampler")
    try:
        study = optuna.create_study(
            storage=keys.storage,
            sampler=sampler,
            study_name=keys.study_name,
            direction=keys.direction,
            load_if_exists=True,
        )
    except Exception as error:  # Each database has errors of its own.
        raise EcgNoiseError(
            f"Optuna cannot open hydra.sweeper.storage ({explain(error)[:150]}); give an address such as "
            "sqlite:///search.db."
        ) from error
    # A stored search that goes on must not replay the seed's first trials.
    if study.trials:
        sampler.reseed_rng()
    if any(trial.params.keys() != {axis.key for axis in axes} for trial in study.trials if trial.values):
        raise EcgNoiseError("The stored search varied other settings; give another hydra.sweeper.study_name.")
    return study


def _tell(study: Any, trial: Any, value: float | None) -> None:
    from optuna.trial import TrialState

    study.tell(trial, value, TrialState.FAIL if value is None else TrialState.COMPLETE)


def _suggested(trial: Any, axis: Axis) -> str:
    """Return an override. A finished trial gives the value that it had."""
    if axis.ordered:
        value = axis.choices[trial.suggest_int(axis.key, 0, len(axis.choices) - 1)]
    elif axis.choices:
        value = trial.suggest_categorical(axis.key, axis.choices)
    elif isinstance(axis.low, int) and isinstance(axis.high, int):
        value = trial.suggest_int(axis.key, axis.low, axis.high, log=axis.log)
    else:
        drawn = trial.suggest_float(axis.key, axis.low, axis.high, log=axis.log)
        # Short enough to read in a table, and to type again.
        value = min(max(float(f"{drawn:.{_DIGITS}g}"), axis.low), axis.high)
    return f"{axis.key}={value}"
