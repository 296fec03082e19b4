"""Original against surrogate records (Huerta et al. 2021)."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from ecgnoise.analysis.bootstrap import average, share_of_records
from ecgnoise.analysis.detection import flagged, mcnemar
from ecgnoise.analysis.predictions import Predictions
from ecgnoise.grid.study import Example, Study
from ecgnoise.report import plots
from ecgnoise.report.arms import StudyArm, shared_folds
from ecgnoise.report.canvas import Plot
from ecgnoise.report.parts import Exhibit, Section
from ecgnoise.report.sections.scores import for_each
from ecgnoise.report.tables import Table, TableValue, count, estimated, p_value, plain

# Table 1, with AlexNet: sensitivity, specificity, accuracy; Normal, AF and Other kept.
PUBLISHED = {
    "original": (0.89, 0.87, 0.88, 0.92, 0.88, 0.87),
    "surrogate": (0.90, 0.90, 0.90, 0.91, 0.89, 0.89),
}
_RHYTHMS = ("Normal", "AF", "Other")


def _right(predictions: Predictions) -> np.ndarray:
    return flagged(predictions) == predictions.truth[:, 1]


def _named(arm: StudyArm) -> dict[tuple[str, str], tuple[str, str]]:
    """Return the results on original and surrogate records, each with the names of its two conditions."""
    plain_test, named = arm.noiseless(arm.tests), {}
    for (train, test), result in arm.results.items():
        kinds = result.first.settings["train_on"], result.first.settings["test_on"]
        if (train == arm.plain_train or kinds[0] == "surrogate") and (
            test == plain_test or kinds[1] == "surrogate"
        ):
            named[train, test] = (
                train if kinds[0] == "surrogate" else "original",
                test if kinds[1] == "surrogate" else "original",
            )
    return named


def _rates(arm: StudyArm) -> Table:
    rhythms, rows = [name for name in _RHYTHMS if name in arm.data.groups], list[list[TableValue]]()
    for key, names in _named(arm).items():
        result = arm.results[key]
        basis = shared_folds([result])
        assert basis
        by_seed = []
        for pooled in (result.pooled(seed, basis.folds) for seed in basis.seeds):
            among = [*pooled.truth.T, np.ones(len(pooled.ids), dtype=bool)]
            among += [np.isin(pooled.ids, arm.data.groups[name]) for name in rhythms]
            by_seed.append([share_of_records(pooled, _right(pooled) & inside, inside) for inside in among])
        rows.append(
            [
                *names,
                count(len(basis.folds)),
                *(estimated(average(one)) for one in zip(*by_seed, strict=True)),
                arm.caveat(key[0]),
            ]
        )
    if arm.data.name == "cinc2017_5s" and len(rhythms) == len(_RHYTHMS):
        for name, values in PUBLISHED.items():
            rows.append(
                [f"{name} (the paper, AlexNet)", name, count(5), *(plain(value, 2) for value in values), ""]
            )
    return Table(
        f"surrogate-rates-{arm.stem()}",
        f"Original and surrogate records: {arm.title()}",
        "As in the paper, sensitivity here is the share of high-quality records that is kept, and "
        "specificity "
        "that of low-quality ones that is caught. Trained on surrogates and tested on originals is what a "
        "user gets.",
        arm.marks,
        [
            "Trained on",
            "Tested on",
            "Folds",
            "Sensitivity (high quality)",
            "Specificity",
            "Accuracy",
            *(f"{name} kept" for name in rhythms),
            "Caveat",
        ],
        rows,
    ).without_empty("Caveat")


def _tests(arm: StudyArm) -> Table:
    named, rows = _named(arm), list[list[TableValue]]()
    reference = next((key for key, names in named.items() if names == ("original", "original")), None)
    for key, names in named.items():
        if reference is None or key == reference:
            continue
        results = arm.results[reference], arm.results[key]
        basis = shared_folds(results)
        for seed in basis.seeds if basis else ():
            assert basis
            first, second = (result.pooled(seed, basis.folds) for result in results)
            only_first, only_second, p = mcnemar(_right(first), _right(second))
            change = share_of_records(
                first, _right(second).astype(int) - _right(first), np.ones(len(first.ids))
            )
            rows.append(
                [
                    str(seed),
                    *names,
                    count(only_first),
                    count(only_second),
                    p_value(p),
                    estimated(change, signed=True),
                    arm.caveat(reference[0]) or arm.caveat(key[0]),
                ]
            )
    return Table(
        f"mcnemar-{arm.stem()}",
        "McNemar's test, against training and testing on the originals",
        "Exact and two-sided, pairing each surrogate with its source. It takes one patient's records as "
        "independent, and so overstates the evidence; the interval does not.",
        arm.marks,
        [
            "Seed",
            "Trained on",
            "Tested on",
            "Only the original right",
            "Only this right",
            "p",
            "Change in accuracy",
            "Caveat",
        ],
        rows,
    ).without_empty("Caveat")


def _changes(arm: StudyArm, examples: Sequence[Example]) -> Iterator[Plot]:
    own = arm.data.key, arm.first.panel.transform
    views = [one for one in examples if one.change and (one.data_key, one.transform) == own]
    if views := [one for one in views if one.test == views[0].test]:
        strips = {one.change: one.signal for one in views}
        images = {one.change: one.image for one in views if one.image is not None}
        yield Plot(
            f"changes-{arm.stem()}",
            f"Each change alone, at its strongest: record {views[0].record}",
            "",
            arm.marks,
            (6.2, 0.7 + len(strips)),
            partial(
                plots.draw_strips,
                strips=strips,
                fs=views[0].fs,
                images={own[1]: images} if images else {},
                width_ratio=3.6,
            ),
        )


def section(arms: Sequence[StudyArm], study: Study) -> Section:
    def exhibits(arm: StudyArm) -> Iterator[Exhibit]:
        if arm.judges_quality:
            yield from (_rates(arm), _tests(arm))
        yield from _changes(arm, study.examples)

    concerned = [
        arm
        for arm in arms
        if any(
            "surrogate" in (one.settings.get("train_on"), one.settings.get("test_on")) for one in arm.scores
        )
    ]
    introduction = (
        "Unlike an augmenter, the surrogate condition changes test records too where it is tested on, as in "
        "Huerta et al. 2021. A record and its surrogate share a fold."
    )
    return Section("surrogates", "Surrogates", introduction, for_each(concerned, exhibits))
