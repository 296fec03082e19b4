"""What training with noise wins under the noise that it saw, and under noise that it never saw."""

from collections.abc import Iterator
from dataclasses import dataclass

from ecgnoise.analysis.bootstrap import Estimate
from ecgnoise.analysis.paired import Comparison, Measure, compare, mean
from ecgnoise.report.arms import SharedFolds, StudyArm, shared_folds
from ecgnoise.report.conditions import Exposure
from ecgnoise.report.contrasts import training_block
from ecgnoise.report.findings.claims import gap, joint_certainty
from ecgnoise.report.parts import Certainty, Finding
from ecgnoise.report.wording import listed, number, quoted, with_interval

_TRAINS_LISTED = 3


@dataclass(frozen=True)
class CarryOver:
    """One training condition, under all the test noises to which it had one kind of exposure."""

    train: str
    exposure: Exposure
    noises: list[str]
    tests: int
    score: Estimate
    gain: Comparison | None
    """Over training without noise; None where that was not scored under these noises."""
    basis: SharedFolds


def carry_overs(arm: StudyArm) -> list[CarryOver]:
    """All the gains form one Holm family."""
    plain, found = arm.plain_train or "", {}
    gains: dict[tuple[str, Exposure], Measure] = {}
    for train in arm.trains:
        for exposure in Exposure:
            tests = [test for test in arm.tested(train) if arm.exposure(train, test) == exposure]
            if train == plain or not tests:
                continue
            shared = [test for test in tests if (plain, test) in arm.results]
            pairs = [arm.results[one, test] for one in (train, plain) for test in shared]
            if pairs and (basis := shared_folds(pairs)):
                own, other = (
                    mean([arm.results[one, test].measure(basis) for test in shared]) for one in (train, plain)
                )
                found[train, exposure], gains[train, exposure] = (shared, own, basis), own - other
            elif basis := shared_folds(results := [arm.results[train, test] for test in tests]):
                found[train, exposure] = tests, mean([result.measure(basis) for result in results]), basis
    compared = compare(gains)
    return [
        CarryOver(
            *key,
            list(dict.fromkeys(arm.tests[test].kind for test in tests)),
            len(tests),
            measure.estimate,
            compared.get(key),
            basis,
        )
        for key, (tests, measure, basis) in found.items()
    ]


def carry_over_findings(arm: StudyArm) -> Iterator[Finding]:
    """Speak of the safest training conditions; the table has them all."""
    rows, block = carry_overs(arm), training_block(arm)
    order = block.ranking(lambda row: row.worst).order if block else []
    trains = [train for train in dict.fromkeys([*order, *arm.trains]) if train in {r.train for r in rows}]
    for train in trains if len(trains) <= _TRAINS_LISTED else trains[:1]:
        yield _finding(arm, train, {row.exposure: row for row in rows if row.train == train})


def _finding(arm: StudyArm, train: str, rows: dict[Exposure, CarryOver]) -> Finding:
    training, unseen, seen = f"raining on {quoted(train)}", rows.get(Exposure.UNSEEN), rows.get(Exposure.SEEN)
    certainty = Certainty.MEASURED
    if unseen is None:
        headline = (
            f"What t{training} wins under unseen noise is not known: no test noise was wholly new to it."
        )
    elif unseen.gain is None:
        mean_score = number(unseen.score.value)
        headline = f"After t{training}, {arm.metric_title} averages {mean_score} under unseen noise."
    else:
        certainty, change = joint_certainty([unseen.gain]), unseen.gain.difference.value
        effect = f"{'gains' if change > 0 else 'loses'} {number(abs(change))}"
        headline = f"T{training} {effect if unseen.gain.holds else 'has no clear effect'} under unseen noise"
        if seen and seen.gain:
            beside = number(seen.gain.difference.value, signed=True)
            headline += f", beside {beside} under the noise that it saw"
        headline += "."
    points = [
        f"{exposure} in training ({listed(row.noises)}): {with_interval(row.score)}"
        + (f", a gain of {gap(row.gain, row.basis.repeat)}" if row.gain else "")
        for exposure, row in rows.items()
    ]
    detail = f"Mean {arm.metric_title} over the test conditions of each sort"
    if any(row.gain for row in rows.values()):
        detail += f", and its gain over training on {quoted(arm.lead_train)}:"
    else:
        detail += ". A gain would need a model trained without noise and tested alike."
    if arm.first.settings.get("model.weights") not in (None, "", "random", "pretrained"):
        detail = f"Its starting weights may have seen any of these noises, which is not counted. {detail}"
    bases = {str(row.basis) for row in rows.values()}
    return Finding(headline, detail, certainty, bases.pop() if len(bases) == 1 else "", points=tuple(points))
