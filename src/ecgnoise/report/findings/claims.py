"""Findings about one model, worded alike for a study and an audit."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence

from ecgnoise.analysis.bootstrap import ALPHA, Estimate
from ecgnoise.analysis.confusion import error_shift
from ecgnoise.analysis.paired import Comparison, Ranking, Verdict
from ecgnoise.analysis.predictions import Predictions
from ecgnoise.report.conditions import MEANINGS
from ecgnoise.report.exhibits import level_cell
from ecgnoise.report.parts import Certainty, Finding
from ecgnoise.report.wording import decibels, listed, number, quoted, with_interval
from ecgnoise.terminal import counted

RANKED_AT_DB = 6
"""Fixed beforehand: choosing the level with the clearest result would overstate it."""


def joint_certainty(comparisons: Iterable[Comparison]) -> Certainty:
    """Return the certainty of a claim that needs all of `comparisons`."""
    verdicts = {comparison.verdict for comparison in comparisons}
    if verdicts == {Verdict.CLEAR}:
        return Certainty.CLEAR
    return Certainty.PROVISIONAL if verdicts == {Verdict.ONE_FOLD} else Certainty.OPEN


def gap(comparison: Comparison, repeat: str = "fold") -> str:
    """Return a difference with its interval, and the reason to doubt it if there is one."""
    low, high = comparison.difference.estimate.interval
    chance = ", within chance"
    if low > 0 or high < 0:
        alone = comparison.difference.estimate.p_value < ALPHA
        chance += " after Holm's correction" if alone else " by the exact test"
    doubts = {
        Verdict.WITHIN_CHANCE: chance,
        Verdict.SIGN_VARIES: f", but with that sign in only {comparison.agreeing} of "
        f"{len(comparison.difference.repeats)} {repeat}s",
    }
    return with_interval(comparison.difference.estimate, signed=True) + doubts.get(comparison.verdict, "")


def spelt_out(kind: str) -> str:
    """Return a noise's name for a headline, such as 'electrode motion (em)'."""
    return (
        "the mixture (all)" if kind == "all" else f"{MEANINGS[kind]} ({kind})" if kind in MEANINGS else kind
    )


def harm_claim(
    ranking: Ranking, noiseless: str, short: Mapping[str, str], ranked: Sequence[str], *, by_kind: bool = True
) -> tuple[str, Certainty]:
    """Say which noise hurts most. `short` names every noise and `ranked` lists the rivals, worst first."""
    worst, *milder = ranked
    if not milder:
        worst = next(iter(short))
    changes = {test: ranking.between(test, noiseless) for test in short}
    harmful = [test for test, change in changes.items() if change.holds and change.difference.value < 0]
    name = spelt_out(short[worst]) if by_kind else worst
    noise = "single noise" if len(ranked) < len(short) else "noise"
    if worst not in harmful:
        if harmful:
            clear = listed([quoted(short[test]) for test in harmful])
            return f"the score falls under {clear}, but no {noise} clearly hurts most", Certainty.OPEN
        claim = f"no {noise} clearly lowers" if milder else f"{name} does not clearly lower"
        return f"{claim} the score", Certainty.OPEN
    certainty = joint_certainty([changes[worst], *(ranking.between(worst, other) for other in milder)])
    if not milder:
        return f"{name} lowers the score", certainty
    if rivals := ranking.rivals(worst, milder):
        alike = listed([quoted(short[test]) for test in rivals], "or")
        return f"{name} hurts, but not clearly more than {alike}", certainty
    return f"{name} is the {noise} that hurts most", certainty


def tenth_lost_finding(
    opening: str,
    curves: Mapping[str, tuple[Estimate, Collection[float]]],
    basis: str,
    metric_title: str = "macro F1",
) -> Finding:
    """`curves` has, for each noise, the SNR at which a tenth is lost and the levels that were tried."""
    order = sorted(curves, key=lambda noise: -curves[noise][0].value)
    lost = {noise: level_cell(*curves[noise]) for noise in order if curves[noise][0].value > -math.inf}
    if not lost:
        headline = f"{opening} keeps nine tenths of its clean score at every level tried."
    else:
        level, tried = curves[order[0]]
        at = f"already at {decibels(max(tried))}" if math.isinf(level.value) else ""
        at = at or f"at {number(level.value, 1)} dB"
        headline = f"{opening} has lost a tenth of its clean score {at} of {quoted(order[0])}."
    points = [f"{noise}: {cell.text} dB ({cell.interval_text})" for noise, cell in lost.items()]
    kept: dict[float, list[str]] = {}
    for noise in order[len(lost) :]:
        kept.setdefault(min(curves[noise][1]), []).append(noise)
    points += [f"{listed(noises)}: not reached by {decibels(lowest)}" for lowest, noises in kept.items()]
    detail = f"The SNR at which {metric_title} has fallen by a tenth (lower is more robust):"
    return Finding(headline, detail, Certainty.MEASURED, basis, points=tuple(points))


def worst_level_findings(
    opening: str,
    where: str,
    overconfidence: tuple[Estimate, Estimate],
    seeds: Sequence[tuple[Predictions, Predictions]],
    basis: str,
) -> Iterator[Finding]:
    """Say whether a model notices its worst noise, and where its errors go. Pairs are without and with it."""
    before, after = overconfidence
    low, high = after.interval
    side = "is too sure of itself" if low > 0 else "is not clearly too sure or too unsure of itself"
    if high < 0:
        side = "is right more often than it claims"
    yield Finding(
        f"{opening} {side} under {where}.",
        f"Confidence minus accuracy is {with_interval(after, signed=True)} there, and "
        f"{with_interval(before, signed=True)} without noise.",
        Certainty.MEASURED,
        basis,
    )
    shifts, classes = [error_shift(*pair) for pair in seeds], seeds[0][0].classes
    moved = [sum(int(shift.moved_to[i]) for shift in shifts) for i in range(len(classes))]
    if any(moved):
        order = sorted(zip(moved, classes, strict=True), key=lambda pair: -pair[0])
        top = [quoted(name) for count, name in order if count == max(moved)]
        summed = f", summed over {len(shifts)} seeds" if len(shifts) > 1 else ""
        yield Finding(
            f"Under {where}, new errors go most often to {listed(top)}.",
            f"{opening} gives {counted(sum(moved), 'wrong label')} in place of answers that were right "
            f"without noise{summed}:",
            Certainty.MEASURED,
            basis,
            points=tuple(f"{name}: {count:,} ({count / sum(moved):.0%})" for count, name in order if count),
        )
