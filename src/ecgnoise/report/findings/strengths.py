"""What the strongest training noise does to the score on clean signals."""

from collections.abc import Iterator

from ecgnoise.report.findings.finding import Finding, Standing
from ecgnoise.report.sections.strengths import STRENGTHS, line_of, metric_of
from ecgnoise.report.subjects import Subject
from ecgnoise.report.wording import number, with_interval


def strength_findings(subject: Subject) -> Iterator[Finding]:
    for key, title in STRENGTHS.items():
        line = line_of(subject, key)
        if len(line) > 1:
            (weakest, (before, _)), *_, (strongest, (after, _)) = line.items()
            change = with_interval(after - before, signed=True) if after.pairing == before.pairing else ""
            yield Finding(
                f"{title.partition(':')[0]} in training, from {key} {weakest:g} to {strongest:g}, takes "
                f"{metric_of(subject)[1]} on clean signals from {number(before.value)} to "
                f"{number(after.value)}.",
                f"The change is {change}." if change else "The two rest on different folds.",
                Standing.MEASURED,
            )
