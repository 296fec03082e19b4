"""What an audit's scores say, in sentences."""

from collections.abc import Iterator

import numpy as np

from ecgnoise.analysis.paired import Ranking, compare
from ecgnoise.noise.kinds import TITLES
from ecgnoise.report.findings import claims
from ecgnoise.report.parts import Certainty, Finding
from ecgnoise.report.wording import decibels, listed, number, quoted, with_interval
from ecgnoise.terminal import counted
from ecgnoise.tools.audit.levels import CLEAN, Level, nearest, strength_name
from ecgnoise.tools.audit.scores import MOST_CLASSES_SHOWN, AuditScores, as_it_is


def audit_findings(scores: AuditScores) -> Iterator[Finding]:
    if scores.snrs:
        yield from _of_snrs(scores)
    if scores.severities:
        yield from _of_severities(scores)


def _of_snrs(scores: AuditScores) -> Iterator[Finding]:
    snr_db = nearest(next(iter(scores.snrs.values())), claims.RANKED_AT_DB)
    yield _most_harmful_noise(scores, snr_db)
    if scores.has_snr_curves:
        lost = {scores.title(noise): (scores.tenth_lost(noise), own) for noise, own in scores.snrs.items()}
        yield claims.tenth_lost_finding("The model", lost, _basis(scores))
        yield from _at_worst(scores, _lowest(scores, [(name, min(own)) for name, own in scores.snrs.items()]))
    yield from _weakest_class(scores, _lowest(scores, [(noise, snr_db) for noise in scores.snrs]))


def _of_severities(scores: AuditScores) -> Iterator[Finding]:
    yield _costliest(scores)
    yield _severity_of_a_tenth(scores)
    worst = _lowest(scores, [(kind, one) for kind, own in scores.severities.items() for one in own])
    if scores.f1(worst).value < scores.f1(CLEAN).value:
        yield from _at_worst(scores, worst)
        yield from _weakest_class(scores, worst)


def _basis(scores: AuditScores) -> str:
    return f"over {counted(len(scores.predictions[CLEAN].ids), 'record')}"


def _lowest(scores: AuditScores, levels: list[Level]) -> Level:
    return min(levels, key=lambda level: scores.f1(level).value)


def _where(scores: AuditScores, level: Level) -> str:
    kind, strength = level
    assert strength is not None
    size = scores.result.sizes.get(level)
    return f"{quoted(scores.title(kind))} at {strength_name(strength)}{f' ({size})' if size else ''}"


def _most_harmful_noise(scores: AuditScores, snr_db: float) -> Finding:
    clean = scores.f1(CLEAN)
    # No noise can have an empty name.
    ranking = Ranking({"": clean, **{noise: scores.f1((noise, snr_db)) for noise in scores.snrs}})
    noises = [noise for noise in reversed(ranking.order) if noise]
    claim, certainty = claims.harm_claim(ranking, "", {noise: noise for noise in noises}, noises)
    where = f"At equal SNR ({decibels(snr_db)})" if len(noises) > 1 else f"At {decibels(snr_db)}"
    return Finding(
        f"{where}, {claim}.",
        f"Macro F1 is {with_interval(clean.estimate)} with no noise added. Noise changes it by:",
        certainty,
        _basis(scores),
        points=tuple(f"{scores.title(one)}: {claims.gap(ranking.between(one, ''))}" for one in noises),
    )


def _costliest(scores: AuditScores) -> Finding:
    """Say what clearly lowers the score. Severities of different kinds are not equal, so none is 'worst'."""
    clean, tried = scores.estimates[CLEAN], next(iter(scores.severities.values()))
    means = {kind: scores.mean(kind, "f1_macro") for kind in scores.by_harm()}
    changes = compare({kind: as_it_is(mean - clean["f1_macro"]) for kind, mean in means.items()})
    harmful = [kind for kind, change in changes.items() if change.holds and change.difference.value < 0]
    over = f"At severity {tried[0]}" if len(tried) == 1 else f"Averaged over {len(tried)} severities"
    if harmful:
        first, *others = harmful
        name = f"{quoted(first)} ({TITLES[first]})" if first in TITLES else quoted(scores.title(first))
        claim = f"macro F1 falls from {number(clean['f1_macro'].value)} to {number(means[first].value)}"
        claim += f" under {name}"
        if others:
            claim += f", and it also falls under {counted(len(others), 'other kind')}"
    else:
        claim = "nothing that was tried clearly lowers macro F1"
    return Finding(
        f"{over}, {claim}.",
        f"With no noise added, macro F1 is {with_interval(clean['f1_macro'])} and AUROC "
        f"{with_interval(clean['auroc'])}. They change by:",
        Certainty.CLEAR if harmful else Certainty.OPEN,
        _basis(scores),
        points=tuple(
            f"{scores.title(kind)}: macro F1 {claims.gap(change)}; "
            f"AUROC {with_interval(scores.mean(kind, 'auroc') - clean['auroc'], signed=True)}"
            for kind, change in changes.items()
        ),
    )


def _severity_of_a_tenth(scores: AuditScores) -> Finding:
    floor, lost = 0.9 * scores.f1(CLEAN).value, list[Level]()
    for kind in scores.by_harm():
        lost += [(kind, one) for one in scores.severities[kind] if scores.f1((kind, one)).value < floor][:1]
    lost.sort(key=lambda level: level[1] or 0)
    points = [f"{_where(scores, level)}: {with_interval(scores.f1(level).estimate)}" for level in lost]
    if kept := [scores.title(kind) for kind in scores.severities if kind not in dict(lost)]:
        points.append(f"{listed(kept)}: at no severity tried")
    return Finding(
        f"The model has lost a tenth of its clean score under {_where(scores, lost[0])}."
        if lost
        else "The model keeps nine tenths of its clean score at every severity tried.",
        f"The mildest severity at which macro F1 is below {number(floor)}, and its value there:",
        Certainty.MEASURED,
        _basis(scores),
        points=tuple(points),
    )


def _at_worst(scores: AuditScores, worst: Level) -> Iterator[Finding]:
    yield from claims.worst_level_findings(
        "The model",
        _where(scores, worst),
        (scores.estimates[CLEAN]["overconfidence"], scores.estimates[worst]["overconfidence"]),
        [(scores.predictions[CLEAN], scores.predictions[worst])],
        _basis(scores),
    )


def _weakest_class(scores: AuditScores, level: Level) -> Iterator[Finding]:
    before, after, points = scores.estimates[CLEAN], scores.estimates[level], []
    present = [name for name in scores.classes if not np.isnan(before[f"sensitivity_{name}"].value)]
    for name in present[:MOST_CLASSES_SHOWN]:
        changes = (
            f"{rate} {number(before[f'{rate}_{name}'].value)} to {number(after[f'{rate}_{name}'].value)}"
            for rate in ("sensitivity", "specificity")
        )
        points.append(f"{name}: {', '.join(changes)}")
    if present:
        weakest = min(present, key=lambda name: after[f"sensitivity_{name}"].value)
        yield Finding(
            f"Under {_where(scores, level)}, sensitivity is lowest for {quoted(weakest)}: "
            f"{with_interval(after[f'sensitivity_{weakest}'])}.",
            "From no noise added to that condition:",
            Certainty.MEASURED,
            _basis(scores),
            points=tuple(points),
        )
