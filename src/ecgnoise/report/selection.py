"""Choosing a model and a cutoff on validation records, for a test set to judge (Yoon et al. 2019)."""

from collections.abc import Sequence
from dataclasses import dataclass

from ecgnoise.analysis.detection import log_loss, youden_cutoff
from ecgnoise.analysis.predictions import Predictions
from ecgnoise.grid.loading import validation_of
from ecgnoise.grid.study import Score
from ecgnoise.report.subjects import Subject


@dataclass(frozen=True, eq=False)
class Trial:
    """One fold's model."""

    score: Score
    validation: Predictions
    test: Predictions

    @property
    def loss(self) -> float:
        return log_loss(self.validation)

    @property
    def cutoff(self) -> float:
        return youden_cutoff(self.validation)


@dataclass(frozen=True, eq=False)
class Selection:
    trials: dict[Subject, list[Trial]]
    compared_on: tuple[int, ...]
    """The folds that every architecture has."""
    subject: Subject
    final: Trial


def select(peers: Sequence[Subject]) -> Selection | None:
    """Take the architecture with the lowest mean validation loss, then its fold with the lowest."""
    trials = {one: own for one in peers if one.counts and one.judges_quality and (own := _trials(one))}
    folds = [{trial.score.fold for trial in own} for own in trials.values()]
    if not trials or not (shared := set.intersection(*folds)):
        return None

    def mean_loss(subject: Subject) -> float:
        losses = [trial.loss for trial in trials[subject] if trial.score.fold in shared]
        return sum(losses) / len(losses)

    best = min(trials, key=mean_loss)
    return Selection(trials, tuple(sorted(shared)), best, min(trials[best], key=lambda trial: trial.loss))


def _trials(subject: Subject) -> list[Trial]:
    train, test = subject.lead_train, subject.noiseless(subject.tests_of(subject.lead_train))
    scores = [score for score in subject.scores if (score.train, score.test) == (train, test)]
    return [
        Trial(score, validation, score.predictions)
        for score in scores
        if subject.data.test_set and score.predictions and (validation := validation_of(score))
    ]
