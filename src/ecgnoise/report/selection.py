"""Choosing a model and a cutoff on validation records, for a test set to judge (Yoon et al. 2019)."""

from collections.abc import Sequence
from dataclasses import dataclass

from ecgnoise.analysis.detection import log_loss, youden_cutoff
from ecgnoise.analysis.predictions import Predictions
from ecgnoise.grid.loading import validation_of
from ecgnoise.grid.study import Score
from ecgnoise.report.arms import StudyArm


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
    trials: dict[StudyArm, list[Trial]]
    compared_on: tuple[int, ...]
    """The folds that every architecture has."""
    arm: StudyArm
    final: Trial


def select(peers: Sequence[StudyArm]) -> Selection | None:
    """Take the architecture with the lowest mean validation loss, then its fold with the lowest."""
    trials = {one: own for one in peers if one.counts and one.judges_quality and (own := _trials(one))}
    folds = [{trial.score.fold for trial in own} for own in trials.values()]
    if not trials or not (shared := set.intersection(*folds)):
        return None

    def mean_loss(arm: StudyArm) -> float:
        losses = [trial.loss for trial in trials[arm] if trial.score.fold in shared]
        return sum(losses) / len(losses)

    best = min(trials, key=mean_loss)
    return Selection(trials, tuple(sorted(shared)), best, min(trials[best], key=lambda trial: trial.loss))


def _trials(arm: StudyArm) -> list[Trial]:
    train, test = arm.lead_train, arm.noiseless(arm.tested(arm.lead_train))
    scores = [score for score in arm.scores if (score.train, score.test) == (train, test)]
    return [
        Trial(score, validation, score.predictions)
        for score in scores
        if arm.data.test_set and score.predictions and (validation := validation_of(score))
    ]
