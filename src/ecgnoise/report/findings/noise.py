"""Which noise hurts most."""

from collections.abc import Iterator

import numpy as np

from ecgnoise.grid.study import Study
from ecgnoise.report.commands import commands
from ecgnoise.report.conditions import achieved_snr
from ecgnoise.report.contrasts import NoiseRanking, noise_rankings
from ecgnoise.report.findings.finding import Finding, Standing, gap, spelt_out, standing_of
from ecgnoise.report.subjects import Subject
from ecgnoise.report.wording import decibels, listed, quoted, with_interval

RANKED_AT_DB = 6
"""Fixed beforehand: choosing the level with the clearest result would overstate it."""


def noise_findings(subject: Subject, study: Study) -> Iterator[Finding]:
    rankings = noise_rankings(subject)
    equal = [found for found in rankings if found.level and found.level.is_equal and len(found.noises) > 1]
    chosen = sorted(equal, key=_suitability)[:1]
    off_curves = [found for found in rankings if set(found.noises) <= set(subject.grid_tests)]
    others = [found for found in off_curves if found not in chosen]
    for found in [*chosen, *others] or sorted(rankings, key=_suitability)[:1]:
        yield _finding(subject, found)
    if subject.audited:
        return
    like = [score for score in subject.scores if subject.plain_train in (None, score.train)]
    if not rankings:
        yield Finding(
            "What noise costs is not known yet.",
            "It takes the same model scored with and without noise, on the same folds.",
            Standing.LACKING,
            commands=commands(study, like, "test_on=every"),
        )
    elif not chosen:
        yield Finding(
            "Kinds of noise have not been ranked at equal SNR.",
            "Until they are, one kind may hurt more only because it is stronger.",
            Standing.LACKING,
            commands=commands(study, like, "test_on=snr_curve"),
        )


def _suitability(found: NoiseRanking) -> tuple[int, float]:
    return -len(found.noises), abs(float(np.mean(found.level.snr_db)) - RANKED_AT_DB) if found.level else 0


def _finding(subject: Subject, found: NoiseRanking) -> Finding:
    level, ranking = found.level, found.ranking
    equal = bool(level and level.is_equal)
    # With one gain for all, the mixture holds each of its parts in full and is no rival to them.
    ranked = [test for test in found.noises if equal or subject.tests[test].kind != "all"] or found.noises
    worst, *milder = ranked
    if not milder:
        worst = found.noises[0]
    changes = {test: ranking.between(test, found.noiseless) for test in found.noises}
    harmful = [test for test, change in changes.items() if change.holds and change.difference.value < 0]
    hurts = worst in harmful
    rivals = ranking.rivals(worst, milder)
    kinds = [subject.tests[test].kind for test in found.noises]
    by_kind = level is not None and len(set(kinds)) == len(kinds)
    short = dict(zip(found.noises, kinds if by_kind else found.noises, strict=True))
    name = spelt_out(subject, worst) if by_kind else worst
    single = " single noise" if len(ranked) < len(found.noises) else " noise"
    if harmful and not hurts:
        clear = listed([quoted(short[test]) for test in harmful])
        claim = f"the score falls under {clear}, but no{single} clearly hurts most"
    elif not hurts:
        claim = (
            f"no{single} clearly lowers the score" if milder else f"{name} does not clearly lower the score"
        )
    elif not milder:
        claim = f"{name} lowers the score"
    elif rivals:
        alike = listed([quoted(short[test]) for test in rivals], "or")
        claim = f"{name} hurts, but not clearly more than {alike}"
    else:
        claim = f"{name} is the{single} that hurts most"
    needed = [changes[worst], *(ranking.between(worst, other) for other in milder)]
    points = [
        f"{short[test]}{'' if equal else _strength(subject, found, test)}: {gap(changes[test], found.basis)}"
        for test in found.noises
    ]
    detail = (
        f"{_opening(subject, found)} is {with_interval(ranking.measures[found.noiseless].estimate)} on "
        f"{found.noiseless} signals. Noise changes it by:"
    )
    standing = standing_of(needed) if hurts else Standing.OPEN
    headline = f"{_where(found, several=bool(milder))}, {claim}."
    return Finding(headline, detail, standing, found.basis, points=tuple(points))


def _where(found: NoiseRanking, *, several: bool) -> str:
    level = found.level
    if not level:
        return "At the strength tested"
    if level.is_equal:
        return f"At equal SNR ({level})" if several else f"At {level}"
    if level.is_papers:
        return "At the paper's levels"
    return f"At unequal levels (the mixture at {level})" if several else f"With the mixture at {level}"


def _opening(subject: Subject, found: NoiseRanking) -> str:
    if subject.audited:
        return "Macro F1"
    if len(found.trains) == 1:
        return f"Trained on {quoted(found.trains[0])}, macro F1"
    return f"Averaged over the models trained on {listed(map(quoted, found.trains))}, macro F1"


def _strength(subject: Subject, found: NoiseRanking, test: str) -> str:
    folds = subject.results[found.trains[0], test].scores[found.basis.seeds[0]]
    achieved = achieved_snr(folds[fold] for fold in found.basis.folds)
    return f" (median {decibels(round(float(np.median(achieved)), 1))})" if len(achieved) else ""
