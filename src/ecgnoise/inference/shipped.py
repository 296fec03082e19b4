"""The models that come with ecgnoise, and the one call that opens them or any model's folder."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ecgnoise.dsp.cleaning import base_signal
from ecgnoise.dsp.resampling import resample
from ecgnoise.dsp.signals import as_signal
from ecgnoise.errors import EcgNoiseError
from ecgnoise.inference.card import CARD, find_model

if TYPE_CHECKING:
    from ecgnoise.models.trained import TrainedModel

SHIPPED = ("rhythm",)
NOISY = "Noisy"
"""The class of records that are too noisy to classify, in a model that has one."""


def model_folder(name_or_folder: str | os.PathLike[str]) -> Path:
    """Return the folder of a shipped model, or of a trained one given as its folder, its card or its cell.

    A shipped model's name means that model wherever it is typed; a folder of that name is `./rhythm`.
    """
    if isinstance(name_or_folder, str) and name_or_folder in SHIPPED:
        return Path(__file__).with_name("weights") / name_or_folder
    path = Path(name_or_folder).expanduser()
    if not path.exists():
        raise EcgNoiseError(
            f"There is no model '{os.fspath(name_or_folder)}'; name the shipped one, {', '.join(SHIPPED)}, "
            f"or give a folder that holds a {CARD}, as listed in a study's models.csv."
        )
    return find_model(path)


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

    def __init__(self, trained: "TrainedModel") -> None:
        self._trained, self.card = trained, trained.card
        self.classes, self.fs, self.leads = list(self.card.classes), self.card.fs, list(self.card.leads)

    def __call__(self, signals: ArrayLike, fs: float | None = None) -> NDArray[np.float64]:
        """Return the probability of each class.

        Parameters
        ----------
        signals : array, shape (records, leads, samples)
            In mV, as recorded and with no missing samples. The model does any filtering that it needs. A
            single lead of one record may also be given as (samples,).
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
        from ecgnoise.inference.classifier import predict_signals

        rate, array = self.fs if fs is None else fs, _as_array(signals)
        batch = array[None, None] if array.ndim == 1 else array
        if batch.ndim != 3 or batch.shape[1] != len(self.leads):
            raise EcgNoiseError(
                f"The signals have shape {array.shape}; give records × {len(self.leads)} × samples, "
                f"with the lead{'s' * (len(self.leads) > 1)} {', '.join(self.leads)} on the middle axis."
            )
        if not len(batch):
            return np.empty((0, len(self.classes)))
        batch = as_signal(batch, rate)
        shortest = min(self.card.min_seconds, self.card.seconds or np.inf)
        if batch.shape[-1] + 1 < shortest * rate:
            raise EcgNoiseError(
                f"The signals last {batch.shape[-1] / rate:.2f} s at {rate:g} Hz; "
                f"give {shortest:g} s or more, with time on the last axis."
            )
        end = None if self.card.seconds is None else round(self.card.seconds * rate)
        cleaning = self.card.cleaning if self.card.cleans_input else None
        prepared = [base_signal(resample(one[:, :end], rate, self.fs), self.fs, cleaning) for one in batch]
        probabilities = predict_signals(self._trained, prepared)
        # A model of rhythms never saw a flat line, so its answer for one would be arbitrary.
        if self.card.cleaning is not None and (flat := ~np.ptp(batch, axis=-1).any(axis=-1)).any():
            if NOISY not in self.classes:
                raise EcgNoiseError(f"Record {flat.argmax()} is flat, so has no class; leave it out.")
            probabilities[flat] = np.array(self.classes) == NOISY
        return probabilities[0] if array.ndim == 1 else probabilities

    def __repr__(self) -> str:
        return f"<Model: records × {len(self.leads)} × samples at {self.fs:g} Hz → {', '.join(self.classes)}>"


def load_model(
    name_or_folder: str | os.PathLike[str], *, device: str = "cpu", trust: Sequence[str] = ()
) -> Model:
    """Open the shipped rhythm model, or any model that a study trained.

    Parameters
    ----------
    name_or_folder : str or path
        `"rhythm"`, which needs no download, or a model's folder as listed in a study's `models.csv`.
    device : str
        Where it runs, as PyTorch names it.
    trust : sequence of str
        The dotted names of your own classes that the model may import. Loading runs no other code.

    Returns
    -------
    Model
        A callable from records × leads × samples, in mV at its `fs`, to records × `classes` probabilities.

    Examples
    --------
    >>> import ecgnoise
    >>> model = ecgnoise.load_model("rhythm")
    >>> model.classes
    ['Normal', 'AF', 'Other', 'Noisy']
    >>> record = ecgnoise.simulate("AF", seconds=30)
    >>> model(record.signal[0], record.fs).shape
    (4,)
    """
    from ecgnoise.models.trained import TrainedModel

    return Model(
        TrainedModel(model_folder(name_or_folder), device, [trust] if isinstance(trust, str) else trust)
    )


def _as_array(signals: ArrayLike) -> NDArray[np.float64]:
    try:
        return np.asarray(signals, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise EcgNoiseError(
            "The signals are not one array of numbers; give records of one length, or one record at a time."
        ) from error
