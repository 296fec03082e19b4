"""What each corruption costs, and what training with noise wins back."""

import math
from collections.abc import Iterator, Sequence

from ecgnoise.analysis.paired import Ranking
from ecgnoise.grid.study import Study
from ecgnoise.report.commands import commands
from ecgnoise.report.findings.claims import gap, joint_certainty, spelt_out
from ecgnoise.report.parts import Certainty, Finding
from ecgnoise.report.suites import ALL, Suite
from ecgnoise.report.wording import bounds, capital, listed, number, quoted, with_interval
from ecgnoise.terminal import hydra_text

_TRAINS_DESCRIBED = 3
_MOST_NAMED = 3


def suite_findings(suite: Suite, study: Study) -> Iterator[Finding]:
    yield from main_findings(suite)
    arm = suite.arm
    like = [score for score in arm.scores if score.train == suite.lead and score.severity]
    if not suite.costs:
        yield Finding(
            "What the corruptions cost is not known yet.",
            "It takes the same model scored on clean signals too.",
            Certainty.LACKING,
            commands=commands(study, like, "test_on=clean"),
        )
    if not suite.errors:
        model = [f"model={hydra_text(study.reference)}"] if study.reference else []
        yield Finding(
            "There is no mCE yet.",
            f"It takes {study.reference or 'this model'} trained on clean signals, and scored under the same "
            "corruptions.",
            Certainty.LACKING,
            commands=commands(study, like, "train_on=clean", *model),
        )


def main_findings(suite: Suite) -> Iterator[Finding]:
    """Yield findings whose headlines can stand alone."""
    if suite.costs:
        yield _mean_cost(suite)
        if len(suite.order) > 1:
            yield _costliest(suite)
    others = sorted(list(suite.models)[1:], key=lambda train: -suite.models[train].means[ALL].value)
    for train in others if len(others) <= _TRAINS_DESCRIBED else others[:1]:
        yield _won_back(suite, train)
        yield from _where_it_matters(suite, train)


def _scope(suite: Suite) -> str:
    if len(suite.order) == 1:
        return f"under {spelt_out(suite.order[0])}"
    return f"in the mean over {len(suite.order)} corruptions"


def _some(names: Sequence[str], joiner: str = "and") -> str:
    shown = [quoted(name) for name in names]
    if len(shown) > _MOST_NAMED + 1:
        shown[_MOST_NAMED:] = [f"{len(shown) - _MOST_NAMED} others"]
    return listed(shown, joiner)


def _mean_cost(suite: Suite) -> Finding:
    model, cost = suite.models[suite.lead], suite.costs[ALL]
    assert model.clean
    verb = "goes" if not cost.holds else "falls" if cost.difference.value > 0 else "rises"
    harmless = [
        name
        for name in suite.order
        if not (suite.costs[name].holds and suite.costs[name].difference.value > 0)
    ]
    detail = f"The cost, with each corruption's mean over severities, is {gap(cost, suite.basis.repeat)}."
    if harmless and len(suite.order) > 1:
        detail += f" There is no clear cost under {listed(map(quoted, harmless), 'or')}."
    return Finding(
        f"Trained on {quoted(suite.lead)}, {suite.arm.metric_title} {verb} from {number(model.clean.value)} "
        f"to {number(model.means[ALL].value)} {_scope(suite)}.",
        detail,
        joint_certainty([cost]),
        str(suite.basis),
    )


def _costliest(suite: Suite) -> Finding:
    model, (worst, *milder) = suite.models[suite.lead], suite.order
    ranking, cost = Ranking({name: model.means[name] for name in suite.order}), suite.costs[worst]
    if cost.holds and cost.difference.value > 0:
        headline = f"The largest cost, {number(cost.difference.value)}, is that of {spelt_out(worst)}"
        if rivals := ranking.rivals(worst, milder):
            headline += f"; it is not clearly above that of {_some(rivals, 'or')}"
        certainty = joint_certainty([cost, *(ranking.between(worst, other) for other in milder)])
    else:
        headline, certainty = "No corruption clearly costs most", Certainty.OPEN
    points = []
    for name in suite.order[:_MOST_NAMED]:
        severity, lowest = model.worst(name)
        strength = suite.arm.tests[suite.tests[name][severity]].strength
        points.append(
            f"{name}: {gap(suite.costs[name], suite.basis.repeat)}; the lowest score is "
            f"{number(lowest.value)}, at severity {severity}" + (f" ({strength})" if strength else "")
        )
    detail = "The ranking holds for the severities tested, which are not equally harsh. The largest costs:"
    return Finding(f"{headline}.", detail, certainty, str(suite.basis), points=tuple(points))


def _won_back(suite: Suite, train: str) -> Finding:
    gain, plain = suite.gains[train, ALL], suite.lead == suite.arm.plain_train
    change, training = gain.difference.value, f"Training on {quoted(train)}"
    if not gain.holds:
        headline = f"{training} makes no clear difference {_scope(suite)} ({number(change, signed=True)})"
    else:
        effect = "loses" if change < 0 else "wins back" if plain else "gains"
        headline = f"{training} {effect} {number(abs(change))} {_scope(suite)}"
    if (errors := suite.errors.get(train)) and not math.isnan((mce := errors.ratios[ALL].estimate).value):
        headline += f", for an mCE of {with_interval(mce)}"
    score = suite.models[train].means[ALL].estimate
    detail = (
        f"Its {suite.arm.metric_title} there is {with_interval(score)}, and its gain over training on "
        f"{quoted(suite.lead)} is {gap(gain, suite.basis.repeat)}."
    )
    return Finding(f"{headline}.", detail, joint_certainty([gain]), str(suite.basis))


def _where_it_matters(suite: Suite, train: str) -> Iterator[Finding]:
    changes = {name: change for name in suite.order if (change := suite.gains[train, name]).holds}
    if not changes or len(suite.order) == 1:
        return
    order = sorted(changes, key=lambda name: -changes[name].difference.value)
    sides = {
        "helps": [name for name in order if changes[name].difference.value > 0],
        "harms": [name for name in reversed(order) if changes[name].difference.value < 0],
    }
    effects = ", but ".join(f"{verb} under {_some(names)}" for verb, names in sides.items() if names)
    yield Finding(
        f"Training on {quoted(train)} {effects}.",
        f"The change in {suite.arm.metric_title} from training on {quoted(suite.lead)} is:",
        joint_certainty(changes.values()),
        str(suite.basis),
        points=tuple(
            f"{name} ({suite.exposure(train, name)} in training): {gap(changes[name], suite.basis.repeat)}"
            for name in order
        ),
    )


def highest_finding(suites: Sequence[Suite]) -> Finding:
    """Name the highest of several models; “Models and transforms” tests the differences."""
    suite, train = max(
        ((suite, train) for suite in suites for train in suite.models),
        key=lambda pair: pair[0].models[pair[1]].means[ALL].value,
    )
    score = suite.models[train].means[ALL].estimate
    headline = (
        f"{capital(suite.arm.metric_title)} {_scope(suite)} is highest for {suite.arm.name}"
        f"{suite.arm.trained(train)}: {number(score.value)} ({bounds(score)})."
    )
    return Finding(headline, "", Certainty.MEASURED, str(suite.basis))
