"""What an audit measured, and its tables."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import pandas as pd

from ecgnoise.analysis.metrics import class_rates, f1_name, score
from ecgnoise.analysis.predictions import Predictions
from ecgnoise.dsp.resampling import BAND_HZ
from ecgnoise.errors import EcgNoiseError
from ecgnoise.grid.study import DataSummary
from ecgnoise.noise.draws import Span
from ecgnoise.tools.audit.conditions import left_out_sentence
from ecgnoise.tools.audit.gating import Gating
from ecgnoise.tools.audit.levels import CLEAN, Level, grids, level_columns, marked

_MOST_CLASSES_SHOWN = 6


@dataclass(frozen=True, eq=False, repr=False)
class AuditMeasurements:
    """`AuditResult` describes them."""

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
    generated: tuple[str, ...] = ()
    """The names of the noises that are generated."""
    band_snr_db: Mapping[Level, float] = field(default_factory=dict)
    """Each condition's median SNR within 0.7–40 Hz."""
    cautions: Mapping[str, str] = field(default_factory=dict)
    """What of this audit the model was trained on: a mark for its figures, and the sentence behind it."""
    scanned: tuple[Path, ...] = ()
    """The folders that records and noises were read from, which the report must stay out of."""
    sizes: Mapping[Level, str] = field(default_factory=dict)
    """What each severity stands for, such as '0.5 Hz'."""
    left_out: Mapping[str, str] = field(default_factory=dict)
    """The faults of the suite that these records cannot have, and why."""

    @cached_property
    def table(self) -> pd.DataFrame:
        """Every score, in the columns `noise`, `snr_db`, `metric`, `value` and `band_snr_db`.

        The metrics run from 0 to 1. They are `f1_macro`, `accuracy`, `auroc`, and `f1_`, `sensitivity_` and
        `specificity_` followed by each class. `snr_db` is the SNR that was asked for, and `band_snr_db` the
        records' median SNR within 0.7–40 Hz, both in dB. The rows of the noise `clean` have neither.
        Where severities were tested, their rows have a `severity` in place of `snr_db`.
        """
        rows = [
            level_columns(level)
            | {"metric": metric, "value": value, "band_snr_db": self.band_snr_db.get(level, math.nan)}
            for level, predictions in self.predictions.items()
            for metric, value in (score(predictions) | class_rates(predictions)).items()
        ]
        return marked(pd.DataFrame(rows), self.generated, self.simulated)

    @property
    def coverage(self) -> pd.DataFrame:
        """Like `table`, for the model behind the screener. It needs an audit with a `gate`.

        The metrics are `coverage` (the share of records answered), `seconds_used`, `f1_macro` of those
        answered, `f1_macro_ungated`, and `declined_` followed by each class.
        """
        if self.gating is None:
            raise EcgNoiseError("This audit had no gate; run it with gate='decline' or gate='skip'.")
        return marked(self.gating.table, self.generated, self.simulated)

    @cached_property
    def records(self) -> DataSummary:
        return self.data or self._summary()

    def __repr__(self) -> str:
        scores = {level: score(one) for level, one in self.predictions.items()}
        f1 = {level: f"{own['f1_macro']:.3f}" for level, own in scores.items()}
        flaws = {"simulated": self.simulated, "random weights": self.random_weights}
        marks = "".join(f" [{mark}]" for mark in (*filter(flaws.get, flaws), *self.cautions))
        heading = f"Macro F1 of {self.model}{marks}: {f1[CLEAN]} with no noise added"
        if len(classes := self.predictions[CLEAN].classes) <= _MOST_CLASSES_SHOWN:
            each = (f"{name} {scores[CLEAN][f1_name(name)]:.2f}" for name in classes)
            heading += f" ({', '.join(each)})"
        parts = [f"{heading}\n{grids(f1, self.generated)}".rstrip()]
        if self.band_snr_db:
            band = f"{BAND_HZ[0]:g}–{BAND_HZ[1]:g} Hz"
            snrs = {level: f"{snr_db:z.1f}" for level, snr_db in self.band_snr_db.items()}
            whose = "Their" if len(snrs) == len(f1) - 1 else "The added noises'"
            parts.append(f"{whose} SNR within {band}, in dB\n{grids(snrs, self.generated)}")
        if self.left_out:
            parts.append(left_out_sentence(self.left_out))
        if self.gating:
            from ecgnoise.tools.audit.gate_section import gate_summary

            parts.append(gate_summary(self.gating))
        return "\n\n".join(parts)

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
