"""What a corruption is: anything that happens to an ECG between the skin and the file, at five severities."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import TYPE_CHECKING

import numpy as np

from ecgnoise.dsp.signals import bridge_gaps
from ecgnoise.errors import EcgNoiseError
from ecgnoise.hashing import seed_from
from ecgnoise.io.record import Signal
from ecgnoise.noise.draws import SEVERITIES, WHOLE, NoiseDraw, Span
from ecgnoise.terminal import counted

if TYPE_CHECKING:
    from torch import Tensor

USUAL_SEVERITY = 3


class Corruption(ABC):
    """The base class for a fault of your own. A subclass needs only `apply`.

    `corrupt`, `audit`, `stress_test` and `FreshNoise` take an instance wherever they take a noise's name. A
    `Noise` is the corruption that adds something, whatever the signal is.

    Examples
    --------
    >>> import numpy as np
    >>> import ecgnoise
    >>> class Fade(ecgnoise.Corruption):
    ...     def apply(self, signal, fs, leads, rng, severity):
    ...         return signal * np.linspace(1, 1 - severity / 5, signal.shape[-1])
    >>> ecgnoise.corrupt(np.ones(3), 250, Fade(), severity=5).tolist()
    [1.0, 0.5, 0.0]
    """

    simulated = False
    generated = False

    @abstractmethod
    def apply(
        self, signal: Signal, fs: float, leads: Sequence[str], rng: np.random.Generator, severity: int
    ) -> Signal:
        """Return one record as the fault leaves it. The same arguments must always give the same signal.

        Parameters
        ----------
        signal : array, shape (leads, samples)
            The ECG in mV, with no missing sample. It is a copy, which you may change.
        fs : float
            The sampling rate in Hz.
        leads : sequence of str
            The name of each lead, which is empty if it is not known.
        rng : numpy.random.Generator
            The source of all that is random. It starts alike at every severity of one record.
        severity : int
            From 1, the mildest, to 5.

        Returns
        -------
        array, shape (leads, samples)
            In mV, at the same rate, and with no NaN: fill lost samples as the device does.

        Examples
        --------
        >>> import numpy as np
        >>> import ecgnoise
        >>> class Offset(ecgnoise.Corruption):
        ...     def apply(self, signal, fs, leads, rng, severity):
        ...         return signal + severity * rng.normal(size=(len(leads), 1))
        >>> mild, worst = (ecgnoise.corrupt(np.zeros(9), 250, Offset(), severity) for severity in (1, 5))
        >>> np.allclose(5 * mild, worst)
        True
        """

    def unmet_need(self, fs: float, leads: Sequence[str]) -> str:
        """Return why records of this rate and these leads cannot have the fault, or '' if they can.

        Parameters
        ----------
        fs : float
            The sampling rate in Hz.
        leads : sequence of str
            The name of each lead, which is empty if it is not known.

        Returns
        -------
        str
            A clause that follows the fault's name. A suite then leaves the fault out, and says why.

        Examples
        --------
        >>> import ecgnoise
        >>> class Reversed(ecgnoise.Corruption):
        ...     def apply(self, signal, fs, leads, rng, severity):
        ...         return signal[::-1]
        ...     def unmet_need(self, fs, leads):
        ...         return "" if len(leads) > 1 else "needs two leads"
        >>> Reversed().unmet_need(250, ["II"])
        'needs two leads'
        """
        return ""

    def describe_severity(self, severity: int) -> str:
        """Return what a severity stands for, such as '0.5 Hz'; '' if there is no such thing to say."""
        return ""

    def fingerprints(self) -> dict[str, str]:
        """Return a digest for each piece of data that it reads."""
        return {}

    def apply_drawn(
        self,
        signal: Signal,
        fs: float,
        leads: Sequence[str],
        draw: NoiseDraw,
        severity: int | None,
        span: Span = WHOLE,
    ) -> Signal:
        """Return `apply` under a record's draw, having checked it. Missing samples stay missing.

        `span` is the part of any noise recording that may be used. With no severity, a noise has the draw's
        SNR and a fault the usual severity.
        """
        known = np.isfinite(signal)
        whole = signal.copy() if known.all() else bridge_gaps(signal)
        rng = np.random.default_rng(draw.seed)
        result = np.asarray(self.apply(whole, fs, leads, rng, severity or USUAL_SEVERITY), np.float64)
        if result.shape != signal.shape:
            raise EcgNoiseError(
                f"{type(self).__name__}.apply gave the shape {result.shape} for a signal of {signal.shape}; "
                "return leads × samples, as many as it was given."
            )
        if not np.isfinite(result).all():
            raise EcgNoiseError(
                f"{type(self).__name__}.apply gave NaN or infinity; fill lost samples as the device does."
            )
        return result if known.all() else np.where(known, result, np.nan)

    def apply_on_device(
        self,
        signals: "Tensor",
        fs: float,
        leads: Sequence[str],
        rng: np.random.Generator,
        severities: Sequence[int],
    ) -> "Tensor | None":
        """`apply` for each of records × leads × samples in turn; None if it has no form in torch."""
        return None


@dataclass(frozen=True)
class Step:
    """One link of a chain. A `severity` or an `snr_db` of its own takes the place of the chain's severity."""

    name: str
    corruption: Corruption
    severity: int | None = None
    snr_db: float | None = None

    def describe(self, severity: int) -> str:
        if self.snr_db is not None:
            return f"{self.snr_db:g} dB".replace("-", "−")
        return self.corruption.describe_severity(self.severity or severity)


class Chain(Corruption):
    """Corruptions one after another, as in a device."""

    def __init__(self, steps: Sequence[Step]) -> None:
        if not steps:
            raise EcgNoiseError("A chain has no steps; list some, as in steps: [highpass, clip].")
        self.steps = tuple(steps)
        self.simulated = any(step.corruption.simulated for step in steps)
        self.generated = any(step.corruption.generated for step in steps)

    def apply(
        self, signal: Signal, fs: float, leads: Sequence[str], rng: np.random.Generator, severity: int
    ) -> Signal:
        return self.apply_drawn(signal, fs, leads, random_draw(rng), severity)

    def apply_drawn(
        self,
        signal: Signal,
        fs: float,
        leads: Sequence[str],
        draw: NoiseDraw,
        severity: int | None,
        span: Span = WHOLE,
    ) -> Signal:
        for number, step in enumerate(self.steps):
            # The high bits keep a training draw apart from every test's.
            own = replace(draw, seed=draw.seed >> 60 << 60 | seed_from(draw.seed, number))
            if step.snr_db is None:
                level: int | None = step.severity or severity or USUAL_SEVERITY
            else:
                own, level = replace(own, snr_db=step.snr_db), None
            signal = step.corruption.apply_drawn(signal, fs, leads, own, level, span)
        return signal

    def apply_on_device(
        self,
        signals: "Tensor",
        fs: float,
        leads: Sequence[str],
        rng: np.random.Generator,
        severities: Sequence[int],
    ) -> "Tensor | None":
        for step in self.steps:
            own = [step.severity or severity for severity in severities]
            if (result := step.corruption.apply_on_device(signals, fs, leads, rng, own)) is None:
                return None
            signals = result
        return signals

    def unmet_need(self, fs: float, leads: Sequence[str]) -> str:
        needs = ((step.name, step.corruption.unmet_need(fs, leads)) for step in self.steps)
        return next((f"has the step '{name}', which {need}" for name, need in needs if need), "")

    def describe_severity(self, severity: int) -> str:
        return ", ".join(f"{step.name} {step.describe(severity)}".strip() for step in self.steps)

    def fingerprints(self) -> dict[str, str]:
        return {kind: one for step in self.steps for kind, one in step.corruption.fingerprints().items()}


def random_draw(rng: np.random.Generator) -> NoiseDraw:
    """Return a draw for training. Its seed lies above those of `draw_for`, so no test can get it."""
    return NoiseDraw(float(rng.random()), 0.0, 2**60 + int(rng.integers(2**60)))


def check_severity(severity: object) -> int:
    if not isinstance(severity, Integral) or isinstance(severity, bool) or severity not in SEVERITIES:
        raise EcgNoiseError(f"There is no severity {severity!r}; give a whole number from 1 (mild) to 5.")
    return int(severity)


def check_needs(name: str, corruption: Corruption, fs: float, leads: Sequence[str]) -> None:
    """Refuse, by its name, a corruption that records of this rate and these leads cannot have."""
    if need := corruption.unmet_need(fs, leads):
        named = ", ".join(filter(None, leads)) or counted(len(leads), "unnamed lead")
        raise EcgNoiseError(
            f"'{name}' {need}, and the signal has {named} at {fs:g} Hz; leave it out, or give records (and "
            "the names of their leads) that suit it."
        )
