"""What the SNR curves show: where a tenth is lost, whether the model notices, and where its errors go."""

import math
from collections.abc import Iterator, Sequence

from ecgnoise.analysis.bootstrap import Estimate
from ecgnoise.analysis.confusion import error_shift
from ecgnoise.report.contrasts import Curve, snr_curves
from ecgnoise.report.findings.finding import Finding, Standing
from ecgnoise.report.subjects import Subject
from ecgnoise.report.wording import decibels, listed, number, quoted, with_interval
from ecgnoise.terminal import counted

_TRAINS_DESCRIBED = 3


def curve_findings(subject: Subject) -> Iterator[Finding]:
    curves = [curve for curve in snr_curves(subject) if curve.noiseless]
    trains = sorted(dict.fromkeys(curve.train for curve in curves), key=lambda t: t != subject.lead_train)
    for train in trains if len(trains) <= _TRAINS_DESCRIBED else trains[:1]:
        yield _tenth_lost(subject, [curve for curve in curves if curve.train == train])
    if trains:
        led = [curve for curve in curves if curve.train == trains[0]]
        yield from _at_its_worst(subject, min(led, key=lambda curve: curve.scores()[min(curve.points)].value))


def level_text(snr_db: float, curve: Curve) -> str:
    """Return an SNR read off a curve; beyond the levels tried, only the side is known."""
    if math.isinf(snr_db):
        side, limit = ("above", max(curve.points)) if snr_db > 0 else ("below", min(curve.points))
        return f"{side} {decibels(limit).removesuffix(' dB')}"
    return number(snr_db, 1)


def level_bounds(level: Estimate, curve: Curve) -> str:
    return " to ".join(dict.fromkeys(level_text(bound, curve) for bound in level.interval))


def _opening(subject: Subject, train: str) -> str:
    return "The model" if subject.audited else f"Trained on {quoted(train)}, the model"


def _tenth_lost(subject: Subject, curves: Sequence[Curve]) -> Finding:
    levels = [(level, curve) for curve in curves if (level := curve.tenth_lost())]
    levels.sort(key=lambda pair: -pair[0].value)
    lost = [(level, curve) for level, curve in levels if level.value > -math.inf]
    opening = _opening(subject, curves[0].train)
    if not lost:
        headline = f"{opening} keeps nine tenths of its clean score at every level tried."
    else:
        level, curve = lost[0]
        at = f"at {number(level.value, 1)} dB"
        if math.isinf(level.value):
            at = f"already at {decibels(max(curve.points))}"
        headline = f"{opening} has lost a tenth of its clean score {at} of {quoted(curve.noise)}."
    points = [f"{c.noise}: {level_text(level.value, c)} dB ({level_bounds(level, c)})" for level, c in lost]
    kept: dict[float, list[str]] = {}
    for _, curve in levels[len(lost) :]:
        kept.setdefault(min(curve.points), []).append(curve.noise)
    points += [f"{listed(noises)}: not reached by {decibels(lowest)}" for lowest, noises in kept.items()]
    bases = {curve.basis for curve in curves}
    basis = bases.pop() if len(bases) == 1 else None
    detail = "The SNR at which macro F1 has fallen by a tenth (lower is more robust):"
    return Finding(headline, detail, Standing.MEASURED, basis, points=tuple(points))


def _at_its_worst(subject: Subject, curve: Curve) -> Iterator[Finding]:
    """Describe the strongest level of the most harmful curve."""
    assert curve.noiseless
    basis, snr_db = curve.basis, min(curve.points)
    noisy, where = curve.points[snr_db], f"{quoted(curve.noise)} at {decibels(snr_db)}"
    before, after = (result.estimate(basis, "overconfidence") for result in (curve.noiseless, noisy))
    low, high = after.interval
    side = "is too sure of itself" if low > 0 else "is not clearly too sure or too unsure of itself"
    if high < 0:
        side = "is right more often than it claims"
    yield Finding(
        f"{_opening(subject, curve.train)} {side} under {where}.",
        f"Confidence minus accuracy is {with_interval(after, signed=True)} there, and "
        f"{with_interval(before, signed=True)} without noise.",
        Standing.MEASURED,
        basis,
    )
    shifts = [
        error_shift(curve.noiseless.pooled(seed, basis.folds), noisy.pooled(seed, basis.folds))
        for seed in basis.seeds
    ]
    moved = [sum(int(shift.moved_to[i]) for shift in shifts) for i in range(len(subject.data.classes))]
    if any(moved):
        order = sorted(zip(moved, subject.data.classes, strict=True), key=lambda pair: -pair[0])
        top = [quoted(name) for count, name in order if count == max(moved)]
        seeds = f", summed over {len(shifts)} seeds" if len(shifts) > 1 else ""
        yield Finding(
            f"Under {where}, new errors go most often to {listed(top)}.",
            f"{_opening(subject, curve.train)} gives {counted(sum(moved), 'wrong label')} in place of "
            f"answers that were right without noise{seeds}:",
            Standing.MEASURED,
            basis,
            points=tuple(f"{name}: {count:,} ({count / sum(moved):.0%})" for count, name in order if count),
        )
