"""What an audit found, as a table and as a report."""

import shutil
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from ecgnoise import __version__
from ecgnoise.analysis.metrics import score
from ecgnoise.analysis.predictions import Predictions
from ecgnoise.auditing.gating import Gating, Level
from ecgnoise.errors import EcgNoiseError
from ecgnoise.files import atomic_path, write_text
from ecgnoise.grid.store import Store
from ecgnoise.grid.study import DataSummary, Panel, Score, Study
from ecgnoise.noise.draws import Span
from ecgnoise.spreadsheet import to_csv


@dataclass(frozen=True, eq=False, repr=False)
class AuditResult:
    predictions: Mapping[Level, Predictions]
    model: str
    fs: float
    leads: tuple[str, ...]
    seed: int
    span: Span
    simulated: bool
    data: DataSummary | None = None
    """Where the records are a dataset's."""
    random_weights: bool = False
    command: str = ""
    gating: Gating | None = None

    @cached_property
    def table(self) -> pd.DataFrame:
        """The columns `noise`, `snr_db`, `metric` and `value`. The `clean` rows have no SNR."""
        rows = [
            (noise, level, metric, value)
            for (noise, level), predictions in self.predictions.items()
            for metric, value in score(predictions).items()
        ]
        table = pd.DataFrame(rows, columns=["noise", "snr_db", "metric", "value"]).astype({"snr_db": float})
        return table.assign(source="simulated") if self.simulated else table

    @property
    def coverage(self) -> pd.DataFrame:
        """Like `table`, for the model behind the gate.

        The metrics are `coverage` (the share of records answered), `seconds_used`, `f1_macro` of those
        answered, `f1_macro_ungated` and `declined_<class>`.
        """
        if self.gating is None:
            raise EcgNoiseError("This audit had no gate; run it with gate='decline' or gate='skip'.")
        return self.gating.table.assign(source="simulated") if self.simulated else self.gating.table

    def write_report(self, path: str | Path) -> Path:
        """Write the page, results.csv, figures and tables to a folder, or the page to an .html path."""
        path = Path(path).expanduser()
        if path.suffix.lower() == ".html":
            with tempfile.TemporaryDirectory() as scratch, atomic_path(path) as partial:
                shutil.copyfile(self._write_page(Path(scratch, path.stem)), partial)
            return path
        check_not_a_study(path)
        rows = self.table.astype(object).where(self.table.notna(), "").itertuples(index=False)
        write_text(path / "results.csv", to_csv(list(self.table), rows))
        return self._write_page(path)

    def __repr__(self) -> str:
        clean = self.table[(self.table.metric == "f1_macro") & (self.table.noise == "clean")].value.item()
        noisy = self.table[(self.table.metric == "f1_macro") & (self.table.noise != "clean")]
        grid = noisy.pivot_table("value", "noise", "snr_db", sort=False).rename(columns="{:g} dB".format)
        text = grid.rename_axis(index=None, columns=None).to_string(float_format="{:.3f}".format)
        marks = " [simulated]" * self.simulated + " [random weights]" * self.random_weights
        if self.gating:
            from ecgnoise.auditing.gate_section import gate_summary

            text += f"\n\n{gate_summary(self.gating)}"
        return f"Macro F1 of {self.model}{marks}: {clean:.3f} with no noise added\n{text}"

    def _write_page(self, folder: Path) -> Path:
        from ecgnoise.auditing.gate_section import gate_section
        from ecgnoise.report.appending import write_report_with
        from ecgnoise.report.page import write_report

        if self.gating is None:
            return write_report(self._study(folder))
        marks = ("simulated",) * self.simulated + ("random weights",) * self.random_weights
        return write_report_with(self._study(folder), gate_section(self.gating, marks))

    def _study(self, folder: Path) -> Study:
        data = self.data or self._summary()
        scores = []
        for (noise, level), predictions in self.predictions.items():
            names = {"dataset": data.name, "transform": "none", "model": self.model, "train_on": "unknown"}
            settings: dict[str, Any] = {**names, "test_on": noise, "seed": self.seed}
            if level is not None:
                settings |= {
                    "test_on.snr_db": level,
                    "test_on.scaling": "own",
                    "test_on.span": list(self.span),
                }
            scores.append(
                Score(
                    panel=Panel(data.name, "none", self.model, self.seed),
                    train="unknown",
                    test=noise if level is None else f"{noise} (snr_db={level:g})",
                    fold=0,
                    settings=settings,
                    columns={},
                    data=data,
                    simulated=self.simulated,
                    random_weights=self.random_weights,
                    overrides=(),
                    cell=folder,
                    predictions=predictions,
                )
            )
        commands = (self.command,) if self.command else ()
        return Study(folder, "", tuple(scores), (), commands, {"ecgnoise": __version__}, ())

    def _summary(self) -> DataSummary:
        clean = self.predictions["clean", None]
        return DataSummary(
            key="audit",
            name="the given records",
            classes=list(clean.classes),
            counts=dict(zip(clean.classes, clean.truth.sum(axis=0).tolist(), strict=True)),
            records=len(clean.ids),
            patients=None if clean.patients == clean.ids else len(set(clean.patients)),
            fs=self.fs,
            leads=[lead or "unnamed" for lead in self.leads],
            folds=1,
            multilabel=clean.multilabel,
            simulated=False,
            partial="",
            credit="",
            notes=[],
            left_out=[],
        )


def check_not_a_study(folder: Path) -> None:
    if Store(folder).header():
        raise EcgNoiseError(f"{folder} holds a study, whose report would be replaced; give another folder.")
