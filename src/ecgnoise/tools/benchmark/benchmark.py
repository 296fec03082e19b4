"""Scoring a model on PTB-XL-C, whatever form it comes in."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import TypeAlias

from ecgnoise.errors import EcgNoiseError, unknown
from ecgnoise.grid.store import Store
from ecgnoise.inference.card import CARD
from ecgnoise.inference.classifier import predict_signals
from ecgnoise.inference.model import Model
from ecgnoise.tools.audit.checks import Predict, name_of
from ecgnoise.tools.audit.models import AuditedModel, open_model
from ecgnoise.tools.benchmark.answers import (
    answers_in_files,
    answers_of_model,
    holds_answers,
    warn_if_misordered,
)
from ecgnoise.tools.benchmark.scores import (
    CLEAN,
    REFERENCE,
    BenchmarkScores,
    leaderboard,
    read_scores,
    reference_among,
    scored,
)
from ecgnoise.tools.benchmark.studies import entries_in_study
from ecgnoise.tools.benchmark.suite import SuiteRecords, open_suite

Contender: TypeAlias = Predict | str | os.PathLike[str] | BenchmarkScores


def benchmark(
    model: Contender,
    *,
    classes: Sequence[str] | None = None,
    trained_on: Sequence[str] | None = None,
    name: str | None = None,
    reference: Contender | None = None,
    task: str = "superclass",
    validation: bool = False,
    root: str | os.PathLike[str] | None = None,
    data: str | os.PathLike[str] | None = None,
    trust: Sequence[str] = (),
) -> BenchmarkScores:
    """Score a 12-lead classifier on PTB-XL-C: PTB-XL's test records under 15 corruptions at five severities.

    It needs `ecgnoise download ptbxl nstdb`. The model must not have been trained on PTB-XL's tenth fold.

    Parameters
    ----------
    model : callable or path
        A function from records × 12 leads × 1,000 samples (100 Hz, mV, float32) to records × classes of
        probabilities or logits. Or an ONNX file, a trained model's folder, a folder of answers to the files
        of `ecgnoise write-benchmark`, a study with one model, a file of scores, or a name on the leaderboard.
    classes : sequence of str, optional
        The classes of its columns; by default NORM, MI, STTC, CD, HYP, or another task's, sorted.
    trained_on : sequence of str, optional
        The suite's kinds of corruption that its training had, or `()` for none. It is ranked accordingly.
    name : str, optional
        Its name in a ranking.
    reference : callable or path, optional
        What mCE is taken against, in any of the forms of `model`; of a study, its `xresnet1d101`. By default
        that of the leaderboard, if it was scored on the same signals.
    task : str
        PTB-XL's set of labels, as in `dataset.task`.
    validation : bool
        Score the ninth fold in place of the tenth, while you are still choosing.
    root, data : path, optional
        The folders of PTB-XL and of all public sets; by default the data folder.
    trust : sequence of str
        Your own classes that a model's folder may import.

    Returns
    -------
    BenchmarkScores
        With `clean`, `mean`, `mce`, `table` and `save(path)`.

    Examples
    --------
    An entry of the leaderboard is scored already, and needs no download:

    >>> import ecgnoise
    >>> scores = ecgnoise.benchmark("xresnet1d101")
    >>> scores.mean.value < scores.clean.value, scores.mce.value
    (True, 1.0)
    """
    suite = cache(partial(open_suite, root, data, task, validation=validation))
    against = open_reference(reference, suite, trust)
    entries = entries_of(model, suite, classes, trained_on, name, trust)
    if len(entries) > 1:
        raise EcgNoiseError(f"{model} holds {len(entries)} models; rank them with `ecgnoise benchmark`.")
    return entries[0].against(against or reference_among(leaderboard(), entries[0].fingerprint))


def entries_of(
    model: Contender,
    suite: Callable[[], SuiteRecords],
    classes: Sequence[str] | None = None,
    trained_on: Sequence[str] | None = None,
    name: str | None = None,
    trust: Sequence[str] = (),
) -> list[BenchmarkScores]:
    """Return one entry, or for a study one for each of its models. Stored scores need no `suite`."""
    entries = _stored(model, suite)
    kinds = entries[0].kinds if entries else [one.name for one in suite().job.tests if one.severity == 1]
    stated = [trained_on] if isinstance(trained_on, str) else trained_on
    if strange := [kind for kind in stated or () if kind not in kinds]:
        raise unknown("kind of the suite", strange[0], kinds)
    if name and len(entries) > 1:
        raise EcgNoiseError(f"{model} holds {len(entries)} models, which cannot share a name; leave it out.")

    def as_stated(entry: BenchmarkScores) -> BenchmarkScores:
        """What is stated adds to what a study knows, and hides none of it."""
        met = tuple(kind for kind in kinds if kind in (*(stated or ()), *(entry.trained_on or ())))
        return replace(entry, name=name or entry.name, trained_on=entry.trained_on if stated is None else met)

    return list(map(as_stated, entries or [_answered(model, suite(), classes, trust)]))


def open_reference(
    reference: Contender | None, suite: Callable[[], SuiteRecords], trust: Sequence[str]
) -> BenchmarkScores | None:
    if reference is None:
        return None
    entries = entries_of(reference, suite, trust=trust)
    if found := entries[0] if len(entries) == 1 else reference_among(entries, entries[0].fingerprint):
        return found
    raise EcgNoiseError(f"{reference} holds no {REFERENCE} that was trained clean; name one file of scores.")


def _stored(model: Contender, suite: Callable[[], SuiteRecords]) -> list[BenchmarkScores]:
    if isinstance(model, BenchmarkScores):
        return [model]
    if callable(model):
        return []
    path = Path(model).expanduser()
    if not path.exists():
        return [one for one in leaderboard() if one.name == model]
    if path.is_file() and path.suffix == ".json" and path.name != CARD:
        return [read_scores(path)]
    return entries_in_study(path, suite()) if path.is_dir() and Store(path).header() else []


def _answered(
    model: Contender, suite: SuiteRecords, classes: Sequence[str] | None, trust: Sequence[str]
) -> BenchmarkScores:
    assert not isinstance(model, BenchmarkScores)
    if not callable(model) and holds_answers(folder := Path(model).expanduser()):
        name, answers = folder.resolve().name, answers_in_files(folder, suite, classes)
    else:
        opened = _opened(model, trust)
        name, answers = opened.name, answers_of_model(opened, suite, classes)
    run = {condition: suite.predictions(scores) for condition, scores in answers.items()}
    warn_if_misordered(run[CLEAN], name)
    return scored({"": run}, suite.fingerprint, name=name, title=suite.title, trained_on=None)


def _opened(model: Predict | str | os.PathLike[str], trust: Sequence[str]) -> AuditedModel:
    opened = AuditedModel(name_of(model), model) if callable(model) else open_model(str(model), trust)
    # A model from `load_model` would prepare the signals a second time.
    if isinstance(own := getattr(opened.predict, "__self__", opened.predict), Model):
        return AuditedModel(opened.name, partial(predict_signals, own.classifier), own.card)
    return opened
