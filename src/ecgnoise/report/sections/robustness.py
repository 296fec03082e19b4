"""Worst cases, paired differences, models side by side, and what leaky folds add to a score."""

from collections.abc import Iterator, Sequence

from ecgnoise.analysis.bootstrap import Estimate
from ecgnoise.analysis.detection import unpaired_difference
from ecgnoise.report import contrasts, exhibits
from ecgnoise.report.arms import (
    RANDOM_WEIGHTS,
    Result,
    StudyArm,
    by_records,
    dataset_name,
    marks_among,
    marks_of,
    shared_folds,
)
from ecgnoise.report.contrasts import Block, Paired, Robustness
from ecgnoise.report.findings.carry_over import carry_overs
from ecgnoise.report.parts import Exhibit, Section, group
from ecgnoise.report.sections.scores import (
    FOLDS,
    IN_TRAINING,
    TRAINED_ON,
    VERDICT_COLUMNS,
    for_each,
    pooling,
    verdict_cells,
)
from ecgnoise.report.tables import Table, TableValue, count, estimated
from ecgnoise.report.wording import capital, quoted

_SUMMARIES = {
    "without noise": lambda row: row.noiseless,
    "mean over noises": lambda row: row.over_noises,
    "worst case": lambda row: row.worst,
}


def _summary(arm: StudyArm, shared: Block | None) -> Table:
    """A model that lacks the others' test conditions is summed up over its own."""
    rows: list[list[TableValue]] = []
    for train in arm.trains:
        block = shared if shared and train in shared.rows else contrasts.block({train: (arm, train)})
        if not block:
            continue
        row, cell = block.rows[train], block.basis.cell
        drops: list[TableValue] = ["", ""]
        if row.noiseless:
            drops = [cell(row.noiseless - under) for under in (row.over_noises, row.worst)]
        rows.append(
            [
                *(train, cell(row.noiseless) if row.noiseless else ""),
                *(cell(row.over_noises), cell(row.worst)),
                *(arm.names[row.worst_test], *drops),
                *(count(len(block.tests)), count(len(block.basis.folds))),
            ]
        )
    header = [TRAINED_ON, "Without noise", "Mean over noises", "Worst case", "Worst under"]
    return Table(
        f"robustness-{arm.stem()}",
        f"Worst case, and drop from the score without noise: {arm.title()}",
        pooling(arm),
        arm.marks,
        [*header, "Drop to mean", "Drop to worst", "Conditions", FOLDS],
        rows,
    )


def _pairwise(blocks: dict[str, Block]) -> list[list[TableValue]]:
    """Return a row for each pair; each block's summary is one Holm family."""
    return [
        [name, summary, high, low, *verdict_cells(comparison, block.basis)]
        for name, block in blocks.items()
        for summary, by in _SUMMARIES.items()
        for (high, low), comparison in block.ranking(by).pairs.items()
    ]


def _paired_table(arm: StudyArm, name: str, title: str, family: Paired) -> Table:
    rows = [
        [train, arm.names[test], str(arm.exposure(train, test) or ""), *verdict_cells(*pair)]
        for (train, test), pair in family.items()
    ]
    return Table(
        f"{name}-{arm.stem()}",
        f"{title}: {arm.title()}",
        f"{pooling(arm)} Holm's correction is over the whole table.",
        arm.marks,
        [TRAINED_ON, "Tested on", IN_TRAINING, *VERDICT_COLUMNS],
        rows,
    )


def _carry_over_table(arm: StudyArm) -> Table:
    rows: list[list[TableValue]] = [
        [
            *(row.train, str(row.exposure), ", ".join(row.noises), count(row.tests), estimated(row.score)),
            *(verdict_cells(row.gain, row.basis) if row.gain else [""] * len(VERDICT_COLUMNS)),
        ]
        for row in carry_overs(arm)
    ]
    return Table(
        f"carry-over-{arm.stem()}",
        f"Under noise that training saw, and noise that it did not: {arm.title()}",
        f"{pooling(arm)} Each row is a mean over its test conditions, and a difference is the gain over "
        "training without noise. Holm's correction is over the whole table.",
        arm.marks,
        [TRAINED_ON, IN_TRAINING, "Noises", "Conditions", f"Mean {arm.metric_title}", *VERDICT_COLUMNS],
        rows,
    ).without_empty(*VERDICT_COLUMNS)


def _robustness(arm: StudyArm) -> Iterator[Table]:
    block = contrasts.training_block(arm)
    yield _summary(arm, block)
    if not arm.counts:
        return
    yield _carry_over_table(arm)
    yield _paired_table(arm, "changes", "Change under noise", contrasts.changes_under_noise(arm))
    gains = contrasts.gains_from_training(arm)
    yield _paired_table(arm, "gains", f"Gain over training on {quoted(arm.lead_train)}", gains)
    if block:
        yield Table(
            f"training-pairs-{arm.stem()}",
            f"Training conditions, pair by pair: {arm.title()}",
            f"{pooling(arm)} Holm's correction is over all pairs of one summary.",
            arm.marks,
            ["Summary", "Higher", "Lower", *VERDICT_COLUMNS],
            [row[1:] for row in _pairwise({"": block})],
        )


def robustness_section(arms: Sequence[StudyArm]) -> Section:
    introduction = (
        "The worst case is the lowest score under any test condition. A difference is taken between scores "
        "on the same records, so its interval is narrower than those of the two scores suggest."
    )
    return Section("robustness", "Robustness", introduction, for_each(arms, _robustness))


def _dots(row: Robustness) -> dict[str, Estimate]:
    return {name: measure.estimate for name, by in _SUMMARIES.items() if (measure := by(row))}


def _side_by_side(peers: Sequence[StudyArm]) -> Iterator[Exhibit]:
    blocks, dataset = contrasts.model_blocks(peers), dataset_name(peers)
    measured = pooling(max(peers, key=lambda arm: len(arm.seeds)))
    if not blocks:
        return
    # Each row names its own weights.
    marks = tuple(mark for mark in marks_of([s for p in peers for s in p.scores]) if mark != RANDOM_WEIGHTS)
    panels = {
        f"Trained on {train}": {name: _dots(row) for name, row in block.rows.items()}
        for train, block in blocks.items()
    }
    yield exhibits.dots_plot(
        f"models-{dataset}",
        f"Models side by side: {dataset}",
        "Scores are on the test conditions, folds and seeds that a panel's models share.",
        marks,
        panels,
        capital(peers[0].metric_title),
    )
    yield Table(
        f"models-{dataset}",
        f"Models side by side: {dataset}",
        f"The figure's numbers. {measured}",
        marks,
        [TRAINED_ON, "Model", *map(str.capitalize, _SUMMARIES), "Conditions", FOLDS],
        [
            [
                *(train, name),
                *(block.basis.cell(measure) if (measure := by(row)) else "" for by in _SUMMARIES.values()),
                *(count(len(block.tests)), count(len(block.basis.folds))),
            ]
            for train, block in blocks.items()
            for name, row in block.rows.items()
        ],
    )
    yield Table(
        f"model-pairs-{dataset}",
        f"Models, pair by pair: {dataset}",
        f"{measured} Holm's correction is over all pairs of one training condition and summary.",
        marks,
        [TRAINED_ON, "Summary", "Higher", "Lower", *VERDICT_COLUMNS],
        _pairwise(contrasts.model_blocks([arm for arm in peers if arm.counts])),
    )


def models_section(arms: Sequence[StudyArm]) -> Section:
    current = by_records(arm for arm in arms if not arm.outdated)
    groups = [found for peers in current for found in group(_side_by_side(peers))]
    return Section(
        "models", "Models and transforms", "Only models scored on the same records are compared.", groups
    )


def _identity(result: Result) -> str:
    settings = result.first.settings
    return str(
        sorted((key, str(value)) for key, value in settings.items() if key not in ("leaky_folds", "seed"))
    )


def _leakage_rows(arms: Sequence[StudyArm]) -> Iterator[list[TableValue]]:
    results = [(arm, key, result) for arm in arms for key, result in arm.results.items()]
    sound = {
        _identity(result): result for _, _, result in results if not result.first.settings.get("leaky_folds")
    }
    for arm, (train, test), leaky in results:
        twin = sound.get(_identity(leaky)) if leaky.first.settings.get("leaky_folds") else None
        if twin and (basis := shared_folds([twin, leaky])):
            kept, leaked = (result.estimate(basis, "accuracy") for result in (twin, leaky))
            paired = kept.pairing == leaked.pairing
            gain = leaked - kept if paired else unpaired_difference(leaked, kept)
            names = arm.name, train, test
            yield [
                *names,
                count(len(basis.folds)),
                estimated(kept),
                estimated(leaked),
                estimated(gain, signed=True),
                "yes" if paired else "no",
            ]


def leakage_section(arms: Sequence[StudyArm]) -> Section:
    current = [arm for arm in arms if not arm.outdated]
    table = Table(
        "leakage",
        "Accuracy with folds by patient, and with leaky folds",
        "Once all folds have run, both are scored on the same records, and the difference is paired.",
        marks_among(current),
        ["Model", "Trained on", "Tested on", "Folds", "By patient", "Leaky", "Inflation", "Paired"],
        list(_leakage_rows(current)),
    )
    return Section("leakage", "Leaky folds", "", group([table]))
