"""The networks of John et al. 2018 beside the paper's own figures."""

from collections.abc import Sequence

from ecgnoise.grid.study import Study
from ecgnoise.report.arms import StudyArm, by_records, dataset_name, marks_among, shared_folds
from ecgnoise.report.parts import Section, group
from ecgnoise.report.tables import Table, TableValue, estimated, plain

# Table 1, on their own data: sensitivity, specificity, PPV and AUC.
PUBLISHED = {
    "john_784_2conv": (0.865, 0.954, 0.293, 0.976),
    "john_784_2conv_bn": (0.880, 0.959, 0.317, 0.972),
    "john_784_4conv": (0.867, 0.967, 0.361, 0.983),
    "john_784_4conv_pool": (0.817, 0.978, 0.450, 0.984),
    "john_3000_4conv_pool": (0.873, 0.952, 0.327, 0.975),
    "john_3000_vgg": (0.887, 0.961, 0.378, 0.977),
    "john_3000_resnet": (0.757, 0.984, 0.558, 0.966),
    "john_9000_4conv_pool": (0.796, 0.978, 0.470, 0.956),
}


def _table(peers: Sequence[StudyArm]) -> Table:
    rows: list[list[TableValue]] = []
    for arm in sorted(peers, key=lambda one: list(PUBLISHED).index(one.first.settings["model"])):
        for (train, test), result in arm.results.items():
            if test in arm.grid_tests and (basis := shared_folds([result])):
                theirs = map(plain, PUBLISHED[arm.first.settings["model"]])
                ours = estimated(result.estimate(basis, "auroc"))
                rows.append([arm.first.panel.model, train, test, *theirs, ours, arm.caveat(train)])
    header = [f"Paper's {name}" for name in ("sensitivity", "specificity", "PPV", "AUC")]
    return Table(
        f"john-{dataset_name(peers)}",
        f"The figures of John et al. 2018, beside ours on {dataset_name(peers)}",
        "Theirs are on private recordings, where noise was marked relative to the rest of a record. The data "
        "differs.",
        marks_among(peers),
        ["Model", "Trained on", "Tested on", *header, "Our AUC", "Caveat"],
        rows,
    ).without_empty("Caveat")


def section(arms: Sequence[StudyArm], study: Study) -> Section:
    own = (one for one in arms if one.judges_quality and one.first.settings["model"] in PUBLISHED)
    return Section("john", "Beside John et al.", "", group(map(_table, by_records(own))))
