"""Labelled records in the form that training reads, and a screener's answers for them."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ecgnoise.datasets.catalog import share_marked
from ecgnoise.datasets.public.annotated import AnnotatedRecord
from ecgnoise.dsp.narrowband import RATE, SHORTEST_S, to_narrowband
from ecgnoise.errors import EcgNoiseError
from ecgnoise.inference.provenance import names_and_marks
from ecgnoise.inference.screener.faults import find_faults
from ecgnoise.inference.screener.model import Screener
from ecgnoise.inference.screener.network import forward, normalise
from ecgnoise.inference.screener.screen import conclude
from ecgnoise.inference.screener.verdicts import Screening, fault_logit


@dataclass(frozen=True, eq=False)
class TrainingExample:
    annotated: AnnotatedRecord
    """Its labels. Its samples are dropped, to save memory."""
    slow: NDArray[np.float32]
    """Leads × samples in the narrow band."""
    faults: NDArray[np.uint8]
    """Leads × seconds."""
    noisy: NDArray[np.float32] | None
    """Leads × seconds: the share of each that is marked as noisy, if anybody marked that."""
    names: list[str]
    marks: tuple[int, ...]
    """With `names`, what a screener knows it again by."""

    @property
    def seconds(self) -> int:
        return self.slow.shape[1] // RATE

    @property
    def unusable(self) -> bool | None:
        return self.annotated.unusable

    @property
    def is_left_to_the_network(self) -> bool:
        """Whether the rules for faults do not reject it by themselves."""
        return bool(fault_logit(self.faults).max() < 0)

    def lead(self, number: int) -> "TrainingExample":
        noisy = None if self.noisy is None else self.noisy[number : number + 1]
        return replace(self, slow=self.slow[number : number + 1], noisy=noisy)

    def outputs(self, screener: Screener) -> NDArray[np.float32]:
        return forward(screener.layers, screener.weights, normalise(self.slow)[0])

    def screened(self, screener: Screener) -> Screening:
        return conclude(screener, self.outputs(screener), self.faults, self.seconds)


def examples_of(records: Iterable[AnnotatedRecord]) -> list[TrainingExample]:
    return [_example(one) for one in records]


def _example(one: AnnotatedRecord) -> TrainingExample:
    record = one.record
    if record.seconds < SHORTEST_S:
        raise EcgNoiseError(f"{one.id} is too short to screen; remove windows under {SHORTEST_S} s.")
    signal = np.asarray(record.signal, np.float64)
    slow = to_narrowband(signal, record.fs)
    faults = find_faults(signal, record.fs, slow, normalise(slow)[1])
    noisy = None if one.noisy is None else np.array([share_marked(at, faults.shape[1]) for at in one.noisy])
    names, marks = names_and_marks(one.id, record, tape=bool(one.rhythms))
    labels = replace(one, record=replace(record, signal=np.empty((len(signal), 0))))
    return TrainingExample(labels, slow.astype(np.float32), faults, noisy, names, marks)
