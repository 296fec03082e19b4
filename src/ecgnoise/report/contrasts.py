"""The comparisons that the report makes. Findings and tables both read them from here, so they agree."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

from ecgnoise.analysis.bootstrap import Estimate
from ecgnoise.analysis.paired import Comparison, Measure, Ranking, compare, mean, snr_at_loss
from ecgnoise.report.arms import Result, SharedFolds, StudyArm, shared_folds
from ecgnoise.report.conditions import NoiseLevel

_ENOUGH_TESTS = 6
"""More count for nothing, so that SNR curves for two models do not push the others out of a comparison."""


@dataclass(frozen=True)
class Robustness:
    """The score of one trained model, summed up over its test conditions."""

    worst_test: str
    worst: Measure
    over_noises: Measure
    noiseless_test: str | None
    noiseless: Measure | None


@dataclass(frozen=True)
class Block:
    """Trained models, by name, summed up over the same test conditions, folds and seeds."""

    tests: list[str]
    basis: SharedFolds
    rows: dict[str, Robustness]

    def ranking(self, by: Callable[[Robustness], Measure | None]) -> Ranking:
        return Ranking({name: measure for name, row in self.rows.items() if (measure := by(row))})


def block(trained: Mapping[str, tuple[StudyArm, str]]) -> Block | None:
    """Sum up pairs of arm and training condition; None if they share no noisy test condition."""
    held = {name: arm.tested(train) for name, (arm, train) in trained.items()}
    names, tests = _largest_block(held) if len(held) > 1 else (list(held), next(iter(held.values())))
    first = trained[names[0]][0]
    noises, noiseless = [test for test in tests if first.tests[test].noisy], first.noiseless(tests)
    results = {
        name: {test: trained[name][0].results[trained[name][1], test] for test in tests} for name in names
    }
    basis = shared_folds([result for row in results.values() for result in row.values()]) if noises else None
    if not basis or first.data.by_second:
        return None
    rows = {}
    for name, row in results.items():
        scores = {test: result.measure(basis) for test, result in row.items()}
        worst = min(scores, key=lambda test: scores[test].value)
        over_noises = mean([scores[test] for test in noises])
        rows[name] = Robustness(worst, scores[worst], over_noises, noiseless, scores.get(noiseless or ""))
    return Block(tests, basis, rows)


def _largest_block(held: Mapping[str, Sequence[str]]) -> tuple[list[str], list[str]]:
    """Return the models and test conditions of the largest full rectangle with two models or more."""
    blocks = []
    for one, other in combinations(held.values(), 2):
        tests = [test for test in one if test in other]
        blocks.append(([name for name, has in held.items() if set(tests) <= set(has)], tests))
    return max(blocks, key=lambda found: (len(found[0]) * min(len(found[1]), _ENOUGH_TESTS), len(found[1])))


def training_block(arm: StudyArm) -> Block | None:
    return block({train: (arm, train) for train in arm.trains})


def model_blocks(peers: Sequence[StudyArm]) -> dict[str, Block]:
    """Return, for each training condition that several of `peers` have, those models side by side."""
    apart = len({arm.dataset for arm in peers}) > 1
    blocks = {}
    for train in dict.fromkeys(train for arm in peers for train in arm.trains):
        trained = {
            f"{arm.marked_name}, {arm.dataset}" if apart else arm.marked_name: (arm, train)
            for arm in peers
            if train in arm.trains
        }
        if len(trained) > 1 and (found := block(trained)):
            blocks[train] = found
    return blocks


@dataclass(frozen=True)
class NoiseRanking:
    """Kinds of noise at one level, against the signals without them."""

    level: NoiseLevel | None
    trains: list[str]
    noiseless: str
    noises: list[str]
    """The most harmful first."""
    ranking: Ranking
    basis: SharedFolds


def noise_rankings(arm: StudyArm) -> list[NoiseRanking]:
    """Rank the noises of each level, for the model trained without noise or else the mean of all."""
    levels: dict[NoiseLevel | str, list[str]] = {}
    for test, condition in arm.tests.items():
        if condition.noisy and not condition.severity:
            levels.setdefault(condition.level or test, []).append(test)
    found = (_rank_noises(arm, noises) for noises in levels.values())
    return [ranking for ranking in found if ranking]


def _rank_noises(arm: StudyArm, noises: list[str]) -> NoiseRanking | None:
    held = {
        train: [test for test in noises if test in tests]
        for train in arm.trains
        if arm.baseline(tests := arm.tested(train))
    }
    if not any(held.values()):
        return None
    lead = arm.lead_train if held.get(arm.lead_train) else max(held, key=lambda t: len(held[t]))
    noiseless = arm.noiseless(arm.tested(lead)) or ""
    tests = [noiseless, *held[lead]]
    alike = [train for train in held if set(tests) <= set(arm.tested(train))]
    trains = [lead] if lead == arm.plain_train else alike
    basis = shared_folds([arm.results[train, test] for train in trains for test in tests])
    if not basis:
        return None
    ranking = Ranking(
        {test: mean([arm.results[train, test].measure(basis) for train in trains]) for test in tests}
    )
    worst_first = [test for test in reversed(ranking.order) if test != noiseless]
    return NoiseRanking(arm.tests[noises[0]].level, trains, noiseless, worst_first, ranking, basis)


Paired = dict[tuple[str, str], tuple[Comparison, SharedFolds]]


def changes_under_noise(arm: StudyArm) -> Paired:
    """Return each score minus the same model's score without noise."""
    return _family(
        {
            (train, test): (arm.results[train, test], arm.results[train, noiseless])
            for train in arm.trains
            if (noiseless := arm.baseline(arm.tested(train)))
            for test in arm.tested(train)
            if test != noiseless
        }
    )


def gains_from_training(arm: StudyArm) -> Paired:
    """Return each score minus that of the leading training condition under the same test condition."""
    return _family(
        {
            (train, test): (result, arm.results[arm.lead_train, test])
            for (train, test), result in arm.results.items()
            if train != arm.lead_train and (arm.lead_train, test) in arm.results
        }
    )


def _family(pairs: Mapping[tuple[str, str], tuple[Result, Result]]) -> Paired:
    bases = {key: basis for key, pair in pairs.items() if (basis := shared_folds(pair))}
    differences = {key: pairs[key][0].measure(on) - pairs[key][1].measure(on) for key, on in bases.items()}
    return {key: (comparison, bases[key]) for key, comparison in compare(differences).items()}


@dataclass(frozen=True)
class Curve:
    """One trained model under one kind of noise at several SNRs."""

    train: str
    noise: str
    points: dict[float, Result]
    noiseless: Result | None
    basis: SharedFolds

    def scores(self, metric: str = "") -> dict[float, Estimate]:
        return {snr_db: result.estimate(self.basis, metric) for snr_db, result in self.points.items()}

    def tenth_lost(self) -> Estimate | None:
        clean = self.noiseless.estimate(self.basis) if self.noiseless else None
        return snr_at_loss(clean, self.scores()) if clean and not math.isnan(clean.value) else None


def snr_curves(arm: StudyArm) -> list[Curve]:
    found = []
    for train in arm.trains:
        noiseless = arm.results.get((train, arm.baseline(arm.tested(train)) or ""))
        for noise, levels in arm.curves.items():
            points = {
                snr_db: arm.results[train, condition.label]
                for snr_db, condition in levels.items()
                if (train, condition.label) in arm.results
            }
            results = [*points.values(), *filter(None, [noiseless])]
            if len(points) > 1 and (basis := shared_folds(results)):
                found.append(Curve(train, noise, points, noiseless, basis))
    return found
