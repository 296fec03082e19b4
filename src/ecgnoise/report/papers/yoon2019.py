"""The choice among architectures, and the chosen model on the separate test set (Yoon et al. 2019)."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from ecgnoise.analysis.bootstrap import bootstrap, share_of_records
from ecgnoise.analysis.detection import Counts, against_the_rest, flagged, rate_estimates
from ecgnoise.analysis.metrics import score
from ecgnoise.grid.study import Study
from ecgnoise.report.arms import StudyArm, by_records, marks_among
from ecgnoise.report.canvas import Plot
from ecgnoise.report.parts import Exhibit, Section, group
from ecgnoise.report.sections.detection import draw_roc
from ecgnoise.report.selection import Selection, select
from ecgnoise.report.tables import Table, TableValue, count, estimated, p_value, plain
from ecgnoise.report.wording import listed, with_interval

# Table 2, on their own data: sensitivity, specificity, PPV, NPV and F1 at each cutoff.
PUBLISHED = {
    0.005: (0.91, 0.76, 0.57, 0.96, 0.70),
    0.05: (0.88, 0.89, 0.74, 0.96, 0.80),
    0.5: (0.76, 0.93, 0.79, 0.92, 0.78),
    0.95: (0.70, 0.96, 0.85, 0.90, 0.77),
    0.995: (0.66, 0.97, 0.89, 0.89, 0.76),
}
_RATES = {"sensitivity": "Sensitivity", "specificity": "Specificity", "ppv": "PPV", "npv": "NPV", "f1": "F1"}


def _architectures(selection: Selection) -> Table:
    rows: list[list[TableValue]] = []
    for arm, trials in sorted(selection.trials.items(), key=lambda item: item[0].name):
        losses = np.array([trial.loss for trial in trials])
        compared = losses[[trial.score.fold in selection.compared_on for trial in trials]]
        accuracy = float(np.mean([score(trial.validation)["accuracy"] for trial in trials]))
        spread = plain(losses.std(ddof=1)) if len(losses) > 1 else ""
        name = arm.first.panel.model + (" (chosen)" if arm is selection.arm else "")
        rows.append(
            [name, plain(compared.mean()), count(len(trials)), plain(losses.mean()), spread, plain(accuracy)]
        )
    table = Table(
        f"architectures-{selection.arm.dataset}",
        f"Each architecture on its validation folds: {selection.arm.dataset}",
        f"They are compared on the folds that all have: {listed(map(str, selection.compared_on))}.",
        marks_among(selection.trials),
        ["Model", "Loss compared", "Folds", "Mean loss", "SD", "Mean accuracy"],
        rows,
    )
    return table.without(["Loss compared"]) if all(row[1] == row[3] for row in rows) else table


def _cutoffs(selection: Selection) -> Table:
    final, arm, rows = selection.final, selection.arm, list[list[TableValue]]()
    chosen = final.cutoff
    for cutoff in sorted({*PUBLISHED, chosen}):
        rates, counts = rate_estimates(final.test, cutoff), Counts.of(final.test, cutoff)
        rows.append(
            [
                f"{cutoff:.3g}" + (" (chosen)" if cutoff == chosen else ""),
                *(estimated(rates[name]) for name in _RATES),
            ]
        )
        rows[-1] += map(count, (counts.caught, counts.missed, counts.false_alarms, counts.kept))
    return Table(
        f"cutoffs-{arm.dataset}",
        f"The final model on the test set, by cutoff: {arm.title()}, fold {final.score.fold}",
        "The chosen cutoff has the highest sum of sensitivity and specificity on this model's validation "
        "records.",
        arm.marks,
        ["Cutoff", *_RATES.values(), "Caught", "Missed", "False alarms", "Kept"],
        rows,
    )


def _by_group(selection: Selection) -> Table:
    final, arm, rows = selection.final, selection.arm, list[list[TableValue]]()
    rejected, acceptable = flagged(final.test, final.cutoff), final.test.truth[:, 0]
    for name, ids in arm.data.groups.items():
        inside = np.isin(final.test.ids, ids) & acceptable
        if 0 < inside.sum() < acceptable.sum():
            test, p = against_the_rest(rejected[acceptable], inside[acceptable])
            rate = share_of_records(final.test, rejected & inside, inside)
            rows.append(
                [
                    name,
                    count(inside.sum()),
                    count((rejected & inside).sum()),
                    estimated(rate),
                    test,
                    p_value(p),
                ]
            )
    return Table(
        f"rejected-{arm.dataset}",
        "Acceptable test records that the final model rejects, by rhythm",
        "At the chosen cutoff. Each rhythm is tested against the others together, with no correction for "
        "several tests; Fisher's test is used where a count under 5 is expected.",
        arm.marks,
        ["Rhythm", "Records", "Rejected", "Share", "Test", "p"],
        rows,
    )


def _exhibits(selection: Selection) -> Iterator[Exhibit]:
    arm, final = selection.arm, selection.final
    yield _architectures(selection)
    yield _cutoffs(selection)
    if any(one.first.settings["model"] == "yoon" for one in selection.trials):
        rows: list[list[TableValue]] = [
            [f"{cutoff:g}", *(plain(value, 2) for value in values)] for cutoff, values in PUBLISHED.items()
        ]
        note = (
            "On 300 private intensive-care ECGs, a quarter of them unacceptable; AUC 0.93. The data differs."
        )
        if caveat := arm.caveat(arm.lead_train):
            note += f" The paper's claims are {caveat}."
        yield Table(
            f"yoon-{arm.dataset}",
            "The figures of Yoon et al. 2019",
            note,
            (),
            ["Cutoff", *_RATES.values()],
            rows,
        )
    yield _by_group(selection)
    if 0 < final.test.truth[:, 1].mean() < 1:
        curves = {f"AUC {with_interval(bootstrap(final.test)['auroc'])}": {arm.first.panel.model: final.test}}
        title = "ROC of the final model on the test set"
        yield Plot(
            f"final-roc-{arm.dataset}",
            title,
            "",
            arm.marks,
            (3.8, 3.8),
            partial(draw_roc, curves=curves),
        )


def section(arms: Sequence[StudyArm], study: Study) -> Section:
    selections = [selection for peers in by_records(arms) if (selection := select(peers))]
    introduction = (
        "The architecture with the lowest mean validation loss is chosen, then its fold with the lowest "
        "loss, then "
        "a cutoff. The test set plays no part in that."
    )
    return Section(
        "final", "The final model", introduction, [g for one in selections for g in group(_exhibits(one))]
    )
