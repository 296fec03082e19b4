"""How a model scores on another hospital's records."""

from collections.abc import Iterator

from ecgnoise.report.further_sets import MEAN_OVER_NOISES, FurtherSet
from ecgnoise.report.parts import Certainty, Finding
from ecgnoise.report.wording import listed, number, quoted, with_interval

_MOST_NAMED = 8


def further_set_findings(further: FurtherSet) -> Iterator[Finding]:
    own = further.own
    clean = own.names.get(own.noiseless(own.tests) or "")
    rows = [row for row in further.rows if row.name in (clean, MEAN_OVER_NOISES)] or further.rows[:1]
    if not rows:
        return
    first = min(rows, key=lambda row: (row.train != own.lead_train, row.name != clean))
    classes = listed(own.classes) if len(own.classes) <= _MOST_NAMED else f"{len(own.classes)} classes"
    yield Finding(
        f"On the test set {quoted(further.name)}, {own.metric_title} is {number(first.other.value)}, against "
        f"{number(first.own.value)} on {further.arm.dataset}.",
        f"Both are on the classes that the two sets share ({classes}), trained on {quoted(first.train)} and "
        f"tested on {quoted(first.name)}. The score on {quoted(further.name)} less that on "
        f"{further.arm.dataset}:",
        Certainty.MEASURED,
        str(first.basis),
        points=tuple(
            f"trained on {row.train}, {row.name}: {with_interval(row.difference, signed=True)}"
            for row in rows
        ),
    )
