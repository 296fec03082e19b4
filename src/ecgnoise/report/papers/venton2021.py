"""Our scores beside those of Venton et al. 2021 (arXiv 2108.01995), where the records are the paper's."""

from collections.abc import Iterator, Sequence

import numpy as np

from ecgnoise.grid.study import Score, Study
from ecgnoise.report.arms import StudyArm
from ecgnoise.report.conditions import NOISELESS, NoiseLevel
from ecgnoise.report.parts import GENERATED, Section
from ecgnoise.report.sections.scores import FOLDS, SEED, TRAINED_ON, finished, for_each
from ecgnoise.report.tables import Table, TableValue, count, plain

RECORDS = 2678
_CONDITIONS = ("raw", "clean", "bw", "em", "ma", "all")
# ResNet-50: the mean and SD of macro F1 over five folds, in hundredths, under each of _CONDITIONS.
# Table 2 is trained on clean, Table 3 on all, and Table 4 on the condition tested.
_TABLES = {
    "attractor": {
        "clean": ((69, 3), (70, 2), (66, 4), (52, 5), (53, 5), (53, 5)),
        "all": ((60, 5), (60, 4), (63, 4), (64, 2), (62, 3), (65, 2)),
        "same": ((71, 2), (70, 2), (68, 1), (65, 1), (65, 2), (65, 2)),
    },
    "scalogram": {
        "clean": ((78, 2), (79, 2), (77, 2), (65, 2), (69, 2), (65, 1)),
        "all": ((74, 3), (74, 3), (75, 2), (73, 2), (76, 3), (77, 3)),
        "same": ((78, 4), (79, 2), (77, 3), (76, 4), (78, 4), (77, 3)),
    },
}


def _published(score: Score) -> tuple[int, int] | None:
    """Return the paper's figure, if it has one for this network under these conditions."""
    settings = score.settings
    train, test = settings.get("train_on"), settings.get("test_on")
    for name, group in ((train, "noise"), (test, "test_on")):
        level = NoiseLevel.of(settings.get(f"{group}.scaling"), settings.get(f"{group}.snr_db"))
        if name not in _CONDITIONS or not (name in NOISELESS or (level and level.is_papers)):
            return None
    tables = _TABLES.get(str(settings.get("transform")), {}) if settings.get("model") == "resnet50" else {}
    tables = {} if "denoise" in settings else tables
    row = tables.get("same" if train == test else str(train))
    return row[_CONDITIONS.index(str(test))] if row else None


def _comparison(arm: StudyArm) -> Iterator[Table]:
    data = arm.data
    if data.name != "cpsc2018" or data.records != RECORDS or any(GENERATED not in mark for mark in arm.marks):
        return
    rows: list[list[TableValue]] = []
    for seed in arm.seeds:
        for train, test, result, basis in finished(arm, seed):
            if published := _published(result.first):
                ours = result.by_fold(seed, basis.folds, "f1_macro")
                spread = ours.std(ddof=1) if len(ours) > 1 else np.nan
                theirs = (plain(hundredths / 100, 2) for hundredths in published)
                rows.append(
                    [str(seed), train, test, plain(ours.mean()), plain(spread), count(len(ours)), *theirs]
                )
                rows[-1].append(arm.caveat(train))
    header = ["Tested on", "Our mean", "Our SD", FOLDS, "Paper's mean", "Paper's SD", "Caveat"]
    yield Table(
        f"paper-{arm.stem()}",
        f"Beside Venton et al. 2021: {arm.title()}",
        "Macro F1 as the mean and SD over folds, not pooled.",
        arm.marks,
        [SEED, TRAINED_ON, *header],
        rows,
    ).without_empty("Caveat")


def section(arms: Sequence[StudyArm], study: Study) -> Section:
    introduction = (
        f"These are the paper's {RECORDS:,} records, and its figures are from its Tables 2 to 4 (Venton et "
        "al. 2021, arXiv 2108.01995). The folds, the noise draws, the pretrained weights and the details of "
        "training are ours, so expect the pattern to agree more closely than the digits."
    )
    return Section("paper", "Beside the paper", introduction, for_each(arms, _comparison))
