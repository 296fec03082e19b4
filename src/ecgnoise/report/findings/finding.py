"""One finding, and the phrases that findings share."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum

from ecgnoise.analysis.paired import Comparison, Verdict
from ecgnoise.report.conditions import MEANINGS
from ecgnoise.report.subjects import Basis, Subject
from ecgnoise.report.wording import with_interval


class Standing(StrEnum):
    CLEAR = "clear"
    PROVISIONAL = "provisional: one fold"
    OPEN = "not settled"
    MEASURED = "measured"
    """A description, with no claim that one thing differs from another."""
    LACKING = "needs more cells"


@dataclass(frozen=True)
class Finding:
    headline: str
    detail: str
    standing: Standing
    basis: Basis | None = None
    commands: tuple[str, ...] = ()
    points: tuple[str, ...] = ()
    """A list that follows `detail`."""


def standing_of(comparisons: Iterable[Comparison]) -> Standing:
    """Return the standing of a claim that needs all of `comparisons`."""
    verdicts = {comparison.verdict for comparison in comparisons}
    if verdicts == {Verdict.CLEAR}:
        return Standing.CLEAR
    return Standing.PROVISIONAL if verdicts == {Verdict.ONE_FOLD} else Standing.OPEN


def gap(comparison: Comparison, basis: Basis) -> str:
    """Return a difference with its interval, and the reason to doubt it if there is one."""
    low, high = comparison.difference.estimate.interval
    doubts = {
        Verdict.WITHIN_CHANCE: ", within chance" + " after Holm's correction" * (low > 0 or high < 0),
        Verdict.SIGN_VARIES: f", but with that sign in only {comparison.agreeing} of "
        f"{len(comparison.difference.repeats)} {basis.repeat}s",
    }
    return with_interval(comparison.difference.estimate, signed=True) + doubts.get(comparison.verdict, "")


def spelt_out(subject: Subject, test: str) -> str:
    """Return a noise's name for a headline, such as 'electrode motion (em)'."""
    kind = subject.tests[test].kind
    return (
        f"the mixture ({kind})"
        if kind == "all"
        else f"{MEANINGS[kind]} ({kind})"
        if kind in MEANINGS
        else kind
    )
