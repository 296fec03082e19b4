"""A classifier as `load_model` gives it: the preparation and the checks of `predict`, on arrays."""

import warnings

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ecgnoise.dsp.signals import as_signal
from ecgnoise.errors import EcgNoiseError, EcgNoiseWarning
from ecgnoise.inference.chunks import from_memory
from ecgnoise.inference.classifier import Classifier, describe, predict_signals, prepare
from ecgnoise.inference.predictor import Predictor, Verdict
from ecgnoise.inference.shipped import NOISY
from ecgnoise.inference.store import Card
from ecgnoise.io.record import Record, Signal


class Model:
    """A trained model as a function from signals to probabilities. `load_model` makes one.

    Attributes
    ----------
    classes : list of str
        The order of the probabilities.
    fs : float
        The sampling rate that it takes, in Hz.
    leads : list of str
        The leads that it was trained on, in the order that it takes them.
    card : ModelCard
        All else that it records about itself.

    Examples
    --------
    >>> import ecgnoise
    >>> model = ecgnoise.load_model("rhythm")
    >>> model.fs, len(model.leads)
    (300.0, 1)
    """

    def __init__(self, classifier: Classifier) -> None:
        self._predictor, self.card = Predictor(classifier), classifier.card
        self.classes, self.fs, self.leads = list(self.card.classes), self.card.fs, list(self.card.leads)

    def __call__(self, signals: ArrayLike, fs: float | None = None) -> NDArray[np.float64]:
        """Return the probability of each class.

        It prepares and checks each record as `ecgnoise predict` does. It warns of a record that is given a
        rhythm although it has no beats, or although the model only guesses. `verdicts` says which they are.

        Parameters
        ----------
        signals : array, shape (records, leads, samples)
            In mV, as recorded. The model does any filtering that it needs, and bridges gaps (NaN) of up to
            0.1 s. A single lead of one record may also be given as (samples,).
        fs : float, optional
            Their sampling rate in Hz, if it is not the model's own.

        Returns
        -------
        array, shape (records, classes)
            From 0 to 1, in the order of `classes`. If `signals` has one axis, so has the result.

        Examples
        --------
        >>> import ecgnoise
        >>> record = ecgnoise.simulate("AF", seconds=30)
        >>> probabilities = ecgnoise.load_model("rhythm")(record.signal[None], record.fs)
        >>> probabilities.shape, round(float(probabilities.sum()), 3)
        ((1, 4), 1.0)
        """
        array = _as_array(signals)
        batch, rate = self._checked(array, fs)
        probabilities, doubts = np.empty((len(batch), len(self.classes))), []
        for index, signal in enumerate(batch):
            verdict = self._predictor.record(from_memory(signal), signal.shape, rate)
            if verdict.probabilities:
                probabilities[index] = list(verdict.probabilities.values())
            elif not np.ptp(signal, axis=-1).any() and NOISY not in self.classes:
                raise EcgNoiseError(f"Record {index} is flat, so has no class; leave it out.")
            elif np.isfinite(self._excerpt(signal, rate).signal).all():
                probabilities[index] = self.unchecked(self._excerpt(signal, rate).signal[None], rate)[0]
            else:
                raise EcgNoiseError(
                    f"Record {index} cannot be classified ({verdict.reason}); cut its missing samples out, "
                    "or interpolate them first."
                )
            if verdict.reason and self.classes[probabilities[index].argmax()] != NOISY:
                doubts.append(f"record {index} is {verdict.reason}")
            elif 0 < verdict.seconds_used < self._predictor.samples_used(signal.shape[1], rate) / rate - 1:
                doubts.append(f"record {index} has faulty parts, so only {verdict.seconds_used:,.0f} s count")
        if doubts:
            message = (
                f"{len(doubts):,} of {len(batch):,} answers mean little: {doubts[0]}. See model.verdicts()."
            )
            warnings.warn(message, EcgNoiseWarning, stacklevel=2)
        return probabilities[0] if array.ndim == 1 else probabilities

    def verdicts(self, signals: ArrayLike, fs: float | None = None) -> list[Verdict]:
        """Return what `ecgnoise predict` says of each record, with the reason why any cannot be used.

        Parameters
        ----------
        signals : array, shape (records, leads, samples)
            In mV, as recorded, with NaN for missing samples. One lead of one record may be (samples,).
        fs : float, optional
            Their sampling rate in Hz, if it is not the model's own.

        Returns
        -------
        list of Verdict
            One for each record, with `prediction`, `probabilities`, `usable` and `reason`.

        Examples
        --------
        >>> import numpy as np
        >>> import ecgnoise
        >>> (verdict,) = ecgnoise.load_model("rhythm").verdicts(np.full(9000, 3.3))
        >>> verdict.usable, verdict.reason
        (False, 'flat: the signal never changes')
        """
        batch, rate = self._checked(_as_array(signals), fs)
        return [self._predictor.record(from_memory(signal), signal.shape, rate) for signal in batch]

    @property
    def about(self) -> Card:
        return describe(self.card)

    @property
    def classifier(self) -> Classifier:
        return self._predictor.model

    def unchecked(self, signals: ArrayLike, fs: float | None = None) -> NDArray[np.float64]:
        """Return records × classes, in batches and with no warning: an audit's noise is there on purpose."""
        batch, rate = self._checked(_as_array(signals), fs)
        if not len(batch):
            return np.empty((0, len(self.classes)))
        prepared = [prepare(self.card, self._excerpt(signal, rate)) for signal in as_signal(batch, rate)]
        probabilities = predict_signals(self._predictor.model, prepared)
        # A model of rhythms never saw a flat line, so its answer for one would be arbitrary.
        if self.card.cleaning is not None and NOISY in self.classes:
            probabilities[~np.ptp(batch, axis=-1).any(axis=-1)] = np.array(self.classes) == NOISY
        return probabilities

    def _excerpt(self, signal: Signal, fs: float) -> Record:
        return self.card.preparation.excerpt(Record(signal, fs, tuple(self.leads)))

    def _checked(self, array: Signal, fs: float | None) -> tuple[Signal, float]:
        """Return records × leads × samples, and their rate."""
        rate, batch = self.fs if fs is None else fs, array[None, None] if array.ndim == 1 else array
        if batch.ndim != 3 or batch.shape[1] != len(self.leads):
            leads = "leads" if len(self.leads) > 1 else "lead"
            raise EcgNoiseError(
                f"The signals have shape {array.shape}; give records × {len(self.leads)} × samples, "
                f"with the {leads} {', '.join(self.leads)} on the middle axis."
            )
        if len(batch) and as_signal(batch, rate, allow_gaps=True).shape[-1] + 1 < self.card.shortest_s * rate:
            raise EcgNoiseError(
                f"The signals last {batch.shape[-1] / rate:.2f} s at {rate:g} Hz; "
                f"give {self.card.shortest_s:g} s or more, with time on the last axis."
            )
        return batch, rate

    def __repr__(self) -> str:
        return f"<Model: records × {len(self.leads)} × samples at {self.fs:g} Hz → {', '.join(self.classes)}>"


def _as_array(signals: ArrayLike) -> NDArray[np.float64]:
    try:
        return np.asarray(signals, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise EcgNoiseError(
            "The signals are not one array of numbers; give records of one length, or one record at a time."
        ) from error
