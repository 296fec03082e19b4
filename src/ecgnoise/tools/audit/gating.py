"""An audit's second score: that of the model behind the screener."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from ecgnoise.analysis.metrics import Floats, score
from ecgnoise.analysis.predictions import Predictions, chosen
from ecgnoise.errors import EcgNoiseError
from ecgnoise.inference.screener.gate import Gate
from ecgnoise.io.record import Signal
from ecgnoise.noise.base import Noise
from ecgnoise.noise.draws import Span
from ecgnoise.tools.audit.conditions import Conditions
from ecgnoise.tools.audit.coverage import Gated
from ecgnoise.tools.audit.levels import Level, level_columns


@dataclass(frozen=True, eq=False)
class Gating:
    gate: Gate
    levels: Mapping[Level, Gated]
    """Empty if the screener was trained on every record."""
    left_out: int
    """How many records the screener was trained on."""
    known_noise: Sequence[str] = ()
    """What of the audit's noise trained the screener."""
    generated: tuple[str, ...] = ()

    @cached_property
    def table(self) -> pd.DataFrame:
        rows = []
        for level, gated in self.levels.items():
            values = {
                "coverage": gated.answered.mean(),
                "seconds_used": gated.used.mean(),
                "f1_macro": score(gated.kept)["f1_macro"] if gated.kept else np.nan,
                "f1_macro_ungated": score(gated.ungated)["f1_macro"],
                **{
                    f"declined_{name}": share
                    for name, share in zip(gated.ungated.classes, gated.declined(), strict=True)
                },
            }
            rows += [(*level_columns(level).values(), name, float(value)) for name, value in values.items()]
        columns = ["noise", "snr_db", "severity", "metric", "value"]
        return pd.DataFrame(rows, columns=columns).astype({"snr_db": float, "severity": float})

    @property
    def basis(self) -> str:
        if not self.levels:
            return "The screener was trained on every one of these records, so its gate is not scored."
        count = len(next(iter(self.levels.values())).used)
        known = f" It was trained on {' and on '.join(self.known_noise)} too, which may flatter it."
        left_out = (
            f"; {self.left_out:,} more that the screener was trained on, going by their samples or ids, are "
            "left out"
        )
        return f"Scored on {count:,} records{left_out * bool(self.left_out)}.{known * bool(self.known_noise)}"


@dataclass
class GateKeeper:
    """Screens each batch of an audit, and asks the model again where seconds are skipped."""

    gate: Gate
    fs: float
    seen: set[int] = field(default_factory=set)
    answers: dict[Level, dict[int, tuple[Floats, float, float]]] = field(
        default_factory=lambda: defaultdict(dict)
    )

    def meet(self, index: int, record_id: str, signal: Signal) -> None:
        if record_id in self.gate.seen or self.gate.screener.trained_on.holds(record_id, signal):
            self.seen.add(index)

    def watch(
        self,
        level: Level,
        indices: Sequence[int],
        batch: Sequence[Signal],
        output: Floats,
        ask: Callable[[np.ndarray], Floats],
    ) -> None:
        """`output` is the model's answer for each whole record, and `ask` gets it for another batch."""
        passages = {
            row: self.gate.admit(batch[row], self.fs)
            for row, index in enumerate(indices)
            if index not in self.seen
        }
        samples, sums = batch[0].shape[1], np.zeros(output.shape)
        by_length: dict[int, list[tuple[int, slice]]] = defaultdict(list)
        for row, passage in passages.items():
            for stretch, length in zip(passage.stretches, passage.lengths, strict=True):
                by_length[length].append((row, stretch))
        for length, pieces in by_length.items():
            rows = [row for row, _ in pieces]
            answers = (
                output[rows]
                if length == samples
                else _asked(ask, [batch[row][:, part] for row, part in pieces])
            )
            np.add.at(sums, rows, length * answers)
        for row, passage in passages.items():
            used = sum(passage.lengths)
            # A declined record keeps its answer for the curve, on which higher cutoffs let it through.
            otherwise = output[row] * (1 if self.gate.mode == "decline" else np.nan)
            answer = sums[row] / used if 0 < used < samples else output[row].copy() if used else otherwise
            self.answers[level][indices[row]] = answer, passage.found.score, used / samples

    def result(self, predictions: Mapping[Level, Predictions], conditions: Conditions, span: Span) -> Gating:
        levels = {}
        for level, answers in self.answers.items():
            rows = np.array(sorted(answers))
            probabilities, scores, used = map(np.array, zip(*(answers[row] for row in rows), strict=True))
            levels[level] = Gated(chosen(predictions[level], rows), probabilities, scores, used)
        known = known_noises(self.gate, conditions.noises, span)
        return Gating(self.gate, levels, len(self.seen), known, conditions.generated)


def known_noises(gate: Gate, noises: Mapping[str, Noise], span: Span) -> list[str]:
    """Name what the screener was trained on, of this span of the noises."""
    training = gate.screener.trained_on
    recorded = ["this part of the recorded noise"] if training.noise_samples(noises, span) else []
    generated = [name for name in training.noise_kinds(noises) if noises[name].generated]
    return [*recorded, *(f"other draws of {name}" for name in generated)]


def _asked(ask: Callable[[np.ndarray], Floats], stretches: Sequence[Signal]) -> Floats:
    try:
        return ask(np.array(stretches, dtype=np.float32))
    except EcgNoiseError as error:
        raise EcgNoiseError(
            f"{str(error).removesuffix('.')}; the gate 'skip' feeds it stretches of any length, "
            "and 'decline' does not."
        ) from error
