"""The classifiers that come with ecgnoise, and what a classifier was trained on."""

import os
from dataclasses import replace
from functools import cache
from pathlib import Path

from ecgnoise.errors import EcgNoiseError
from ecgnoise.inference.card import CARD, ModelCard, find_model, read_card
from ecgnoise.inference.provenance import TrainingData, TrainingNoise
from ecgnoise.inference.store import WEIGHTS
from ecgnoise.noise.varied import MEMBERS
from ecgnoise.versions import NEWEST_WEIGHTS, SHIPPED_CLASSIFIERS

SHIPPED = SHIPPED_CLASSIFIERS
"""Each is in `WEIGHTS` twice: as a folder that training can start from, and as the ONNX file that runs."""
NOISY = "Noisy"
"""The class of records that are too noisy to classify, in a model that has one."""
_RECORDED = frozenset({"bw", "em", "ma"})


def model_folder(name_or_folder: str | os.PathLike[str]) -> Path:
    """Return the folder of a shipped model, or of a trained one given as its folder, its card or its cell.

    A shipped model's name means that model wherever it is typed; a folder of that name is `./rhythm`.
    """
    if isinstance(name_or_folder, str) and name_or_folder in SHIPPED:
        return WEIGHTS / NEWEST_WEIGHTS.get(name_or_folder, name_or_folder)
    path = Path(name_or_folder).expanduser()
    if not path.exists():
        raise EcgNoiseError(
            f"There is no model '{os.fspath(name_or_folder)}'; name the shipped one, {SHIPPED[0]}, "
            f"or give a folder that holds a {CARD}, such as STUDY/cells/HASH/model from a study's models.csv."
        )
    return find_model(path)


def is_shipped(card: ModelCard) -> bool:
    """Say whether a card is that of a shipped classifier, which may have been exported for another rate."""
    return any(replace(card, fs=own.fs) == own for own in map(_card, reversed(SHIPPED[1:])))


def trained_on(card: ModelCard) -> TrainingData:
    """A study's model may have seen any recorded noise, and a shipped one is known to have seen these."""
    start, end = card.unseen_noise or (1.0, 1.0)
    spans = tuple(span for span in ((0.0, start), (end, 1.0)) if span[0] < span[1])
    if is_shipped(card):
        noise = TrainingNoise(frozenset(MEMBERS), _RECORDED, spans)
    else:
        noise = TrainingNoise(recorded=None, spans=spans)
    return TrainingData(digests=frozenset(card.trained_on), noise=noise)


@cache
def _card(name: str) -> ModelCard:
    return read_card(model_folder(name))
