"""Which noise hurts a study's models most, and what their SNR curves show."""

from collections.abc import Iterator, Sequence

import numpy as np

from ecgnoise.analysis.bootstrap import bootstrap
from ecgnoise.analysis.detection import rate_estimates
from ecgnoise.analysis.predictions import Predictions
from ecgnoise.grid.study import Study
from ecgnoise.report.arms import StudyArm, shared_folds
from ecgnoise.report.commands import commands
from ecgnoise.report.conditions import achieved_snr
from ecgnoise.report.contrasts import Curve, NoiseRanking, noise_rankings, snr_curves
from ecgnoise.report.findings.claims import (
    RANKED_AT_DB,
    gap,
    harm_claim,
    tenth_lost_finding,
    worst_level_findings,
)
from ecgnoise.report.parts import Certainty, Finding
from ecgnoise.report.selection import select
from ecgnoise.report.wording import decibels, listed, number, quoted, with_interval

_TRAINS_DESCRIBED = 3


def noise_findings(arm: StudyArm, study: Study) -> Iterator[Finding]:
    rankings = noise_rankings(arm)
    equal = [found for found in rankings if found.level and found.level.is_equal and len(found.noises) > 1]
    chosen = sorted(equal, key=_suitability)[:1]
    off_curves = [found for found in rankings if set(found.noises) <= set(arm.grid_tests)]
    others = [found for found in off_curves if found not in chosen]
    for found in [*chosen, *others] or sorted(rankings, key=_suitability)[:1]:
        yield _finding(arm, found)
    like = [score for score in arm.scores if arm.plain_train in (None, score.train)]
    if arm.corruptions:
        return
    if not rankings:
        test = arm.tested(arm.lead_train)[0]
        result = arm.results[arm.lead_train, test]
        basis = shared_folds([result])
        assert basis
        yield Finding(
            "What noise costs is not known yet.",
            f"Trained on {quoted(arm.lead_train)} and tested on {quoted(arm.names[test])}, "
            f"{arm.metric_title} is {with_interval(result.estimate(basis))}. A cost takes the same model "
            "scored with and without noise, on the same folds.",
            Certainty.LACKING,
            commands=commands(
                study, like, f"test_on={'corruptions' if len(arm.data.leads) > 1 else 'every'}"
            ),
        )
    elif not chosen:
        yield Finding(
            "Kinds of noise have not been ranked at equal SNR.",
            "Until they are, one kind may hurt more only because it is stronger.",
            Certainty.LACKING,
            commands=commands(study, like, "test_on=snr_curve"),
        )


def _suitability(found: NoiseRanking) -> tuple[int, float]:
    return -len(found.noises), abs(float(np.mean(found.level.snr_db)) - RANKED_AT_DB) if found.level else 0


def _finding(arm: StudyArm, found: NoiseRanking) -> Finding:
    level, ranking = found.level, found.ranking
    equal = bool(level and level.is_equal)
    # With one gain for all, the mixture holds each of its parts in full and is no rival to them.
    ranked = [test for test in found.noises if equal or arm.tests[test].kind != "all"] or found.noises
    kinds = [arm.tests[test].kind for test in found.noises]
    by_kind = level is not None and len(set(kinds)) == len(kinds)
    short = dict(zip(found.noises, kinds if by_kind else found.noises, strict=True))
    claim, certainty = harm_claim(ranking, found.noiseless, short, ranked, by_kind=by_kind)
    points = [
        f"{short[test]}{'' if equal else _strength(arm, found, test)}: "
        + gap(ranking.between(test, found.noiseless), found.basis.repeat)
        for test in found.noises
    ]
    detail = (
        f"{_opening(arm, found)} is {with_interval(ranking.measures[found.noiseless].estimate)} on "
        f"{found.noiseless} signals. Noise changes it by:"
    )
    if level and level.is_papers:
        detail = f"That SNR is the mixture's, and each part is as strong as it is in the mixture. {detail}"
    headline = f"{_where(found, several=len(ranked) > 1)}, {claim}."
    return Finding(headline, detail, certainty, str(found.basis), points=tuple(points))


def _where(found: NoiseRanking, *, several: bool) -> str:
    level = found.level
    if not level:
        return "At the strength tested"
    if level.is_equal:
        return f"At equal SNR ({level})" if several else f"At {level}"
    if level.is_papers:
        return f"At {level}"
    return f"At unequal levels (the mixture at {level})" if several else f"With the mixture at {level}"


def _opening(arm: StudyArm, found: NoiseRanking) -> str:
    if len(found.trains) == 1:
        return f"Trained on {quoted(found.trains[0])}, {arm.metric_title}"
    return f"Averaged over the models trained on {listed(map(quoted, found.trains))}, {arm.metric_title}"


def _strength(arm: StudyArm, found: NoiseRanking, test: str) -> str:
    folds = arm.results[found.trains[0], test].scores[found.basis.seeds[0]]
    achieved = achieved_snr(folds[fold] for fold in found.basis.folds)
    return f" (median {decibels(round(float(np.median(achieved)), 1))})" if len(achieved) else ""


def curve_findings(arm: StudyArm) -> Iterator[Finding]:
    curves = [curve for curve in snr_curves(arm) if curve.noiseless]
    trains = sorted(dict.fromkeys(curve.train for curve in curves), key=lambda t: t != arm.lead_train)
    for train in trains if len(trains) <= _TRAINS_DESCRIBED else trains[:1]:
        own = [curve for curve in curves if curve.train == train]
        levels = {curve.noise: (level, curve.points) for curve in own if (level := curve.tenth_lost())}
        bases = {str(curve.basis) for curve in own}
        basis = bases.pop() if len(bases) == 1 else ""
        if levels:
            yield tenth_lost_finding(_the_model(train), levels, basis, arm.metric_title)
    if trains:
        led = [curve for curve in curves if curve.train == trains[0]]
        yield from _at_its_worst(min(led, key=lambda curve: curve.scores()[min(curve.points)].value))


def _the_model(train: str) -> str:
    return f"Trained on {quoted(train)}, the model"


def _at_its_worst(curve: Curve) -> Iterator[Finding]:
    """Describe the strongest level of the most harmful curve."""
    assert curve.noiseless
    basis, snr_db = curve.basis, min(curve.points)
    before, after = curve.noiseless, curve.points[snr_db]
    return worst_level_findings(
        _the_model(curve.train),
        f"{quoted(curve.noise)} at {decibels(snr_db)}",
        (before.estimate(basis, "overconfidence"), after.estimate(basis, "overconfidence")),
        [(before.pooled(seed, basis.folds), after.pooled(seed, basis.folds)) for seed in basis.seeds],
        str(basis),
    )


def quality_findings(peers: Sequence[StudyArm]) -> Iterator[Finding]:
    if selection := select(peers):
        final, name = selection.final, selection.arm.first.panel.model
        basis = f"It is fold {final.score.fold}'s model at a cutoff of {final.cutoff:.3g}, on the test set."
        yield from _detection_finding(
            f"The model chosen on validation data, {name},", final.test, final.cutoff, basis
        )
        return
    # Not the best on the test folds, which would flatter it: every model is listed under “Finding noise”.
    if len(peers) == 1 and (arm := peers[0]).judges_quality:
        for (train, test), result in arm.results.items():
            if test in arm.grid_tests and (common := shared_folds([result], arm.seeds[0])):
                pooled = result.pooled(common.seeds[0], common.folds)
                lead = f"Trained on {quoted(train)} and tested on {quoted(test)}, {arm.first.panel.model}"
                yield from _detection_finding(lead, pooled, 0.5, f"Scores are {common}, at a cutoff of 0.5.")
    elif all(arm.judges_quality for arm in peers):
        yield from _spread(peers)


def _detection_finding(lead: str, predictions: Predictions, cutoff: float, basis: str) -> Iterator[Finding]:
    if 0 < predictions.truth[:, 1].mean() < 1:
        rates = rate_estimates(predictions, cutoff)
        caught, kept = rates["sensitivity"], rates["specificity"]
        yield Finding(
            f"{lead} catches {caught.value:.0%} of what is unacceptable, and keeps {kept.value:.0%} of the "
            "rest.",
            f"Sensitivity is {with_interval(caught)}, specificity {with_interval(kept)}, and AUC "
            f"{with_interval(bootstrap(predictions)['auroc'])}. {basis}",
            Certainty.MEASURED,
        )


def _spread(peers: Sequence[StudyArm]) -> Iterator[Finding]:
    areas: dict[str, list[float]] = {}
    for arm in peers:
        for (_, test), result in arm.results.items():
            if test in arm.grid_tests and (basis := shared_folds([result])):
                areas.setdefault(test, []).append(result.estimate(basis, "auroc").value)
    for test, values in areas.items():
        headline = f"Tested on {quoted(test)}, AUC runs from {number(min(values))} to {number(max(values))}."
        yield Finding(headline, "“Finding noise” has each model's rates, with intervals.", Certainty.MEASURED)
