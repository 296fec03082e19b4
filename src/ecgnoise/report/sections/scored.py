"""Tables with a row for each set of predictions, which a study and an audit both show."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from ecgnoise.analysis.bootstrap import bootstrap
from ecgnoise.analysis.metrics import f1_name
from ecgnoise.analysis.predictions import Predictions
from ecgnoise.report import exhibits
from ecgnoise.report.tables import Table, TableValue, estimated


@dataclass(frozen=True)
class Scored:
    """One model's answers under one test condition."""

    labels: Sequence[TableValue]
    """The first cells of its rows."""
    predictions: Predictions
    shift: tuple[Predictions, Predictions] | None = None
    """The answers for the same records without the noise, and with it."""


@dataclass(frozen=True)
class ScoredTables:
    labels: Sequence[str]
    """The header of `Scored.labels`."""
    rows: Sequence[Scored]
    marks: tuple[str, ...]
    stem: str = ""
    """It follows each table's name, as `subject` follows its title and `note` opens its note."""
    subject: str = ""
    note: str = ""

    def of_metrics(self, name: str, title: str, note: str, metrics: Mapping[str, str]) -> Table:
        """`metrics` names the metric in each column."""
        rows = []
        for one in self.rows:
            estimates = bootstrap(one.predictions)
            rows.append([*one.labels, *(estimated(estimates[metric]) for metric in metrics.values())])
        return self._table(name, title, note, list(metrics), rows)

    def classes(self) -> Iterator[Table]:
        """Yield each class's F1, AUROC and AUPRC, the confusion, and where errors move."""
        first = self.rows[0].predictions
        classes = first.classes
        yield self.of_metrics("class-f1", "F1 of each class", "", {f"F1 {c}": f1_name(c) for c in classes})
        for area in ("AUROC", "AUPRC"):
            metrics = {f"{area} {name}": f"{area.lower()}_{name}" for name in classes} | {
                "Mean": area.lower()
            }
            yield self.of_metrics(f"class-{area.lower()}", f"{area} of each class", "", metrics)
        counts = [
            [*one.labels, *row] for one in self.rows for row in exhibits.confusion_rows(one.predictions)
        ]
        header = exhibits.confusion_header(classes, first.multilabel)
        yield self._table("confusion", "Confusion", "Counts of records.", header, counts)
        shifts = [[*one.labels, *exhibits.shift_cells(*one.shift)] for one in self.rows if one.shift]
        header = exhibits.shift_header(classes)
        yield self._table("error-moves", "Where errors move", exhibits.SHIFT_NOTE, header, shifts)

    def calibration(self) -> Table:
        rows = []
        for one in self.rows:
            estimates = bootstrap(one.predictions)
            cells = exhibits.calibration_cells(
                estimates["overconfidence"], estimates["brier"], one.predictions
            )
            rows.append([*one.labels, *cells])
        return self._table(
            "calibration", "Calibration", exhibits.CALIBRATION_NOTE, exhibits.CALIBRATION_HEADER, rows
        )

    def _table(
        self, name: str, title: str, note: str, header: Sequence[str], rows: Sequence[Sequence[TableValue]]
    ) -> Table:
        return Table(
            f"{name}-{self.stem}" if self.stem else name,
            f"{title}: {self.subject}" if self.subject else title,
            f"{self.note} {note}".strip(),
            self.marks,
            [*self.labels, *header],
            rows,
        )
