"""What a trained classifier records about itself, in its folder or in its ONNX file."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from ecgnoise.datasets.corpus import Preparation
from ecgnoise.errors import EcgNoiseError
from ecgnoise.files import read_json
from ecgnoise.specs import checked

FORMAT = 2
"""Only a model behind a denoiser has it, so that no release can run one without its denoiser."""
CARD = "model.json"
CARD_KEY = "ecgnoise"
"""Of the card, in an ONNX file's metadata."""
BODY, HEAD = "body.safetensors", "head.safetensors"


@dataclass(frozen=True)
class ModelCard:
    classes: list[str]
    multilabel: bool
    fs: float
    leads: list[str]
    seconds: float | None
    """Only this much of a record's start is used."""
    min_seconds: float
    cleaning: dict[str, float | None] | None
    """The cleaning that came before the noise; None for quality labels, which get only the isoline step."""
    cleans_input: bool
    """Whether the cleaning also comes after the noise. For the grid's models it does not."""
    transform: dict[str, Any]
    model: dict[str, Any]
    frozen: bool
    precision: str
    """That of a frozen body. All else predicts in float32."""
    simulated: bool
    random_weights: bool
    seed: int
    unseen_noise: tuple[float, float] | None
    """The span of the noise that played no part in training; None if all of it may have."""
    trained_on: list[str]
    """Digests of the training and validation records' samples, and of their ids."""
    held_out: list[str]
    """Digests of the test records' samples."""
    denoise: dict[str, Any] | None = None
    """The denoiser that every signal passes through before the transform."""

    @property
    def shortest_s(self) -> float:
        """The length of the shortest record that it takes."""
        return min(self.min_seconds, self.seconds or self.min_seconds)

    @property
    def marks(self) -> tuple[str, ...]:
        """The reasons, if any, why its verdicts say nothing of real ECGs."""
        marks = {"trained on simulated data": self.simulated, "random weights": self.random_weights}
        return tuple(mark for mark, applies in marks.items() if applies)

    @property
    def preparation(self) -> Preparation:
        return Preparation(None, self.seconds, self.min_seconds, keep_faulty=self.cleaning is None)

    def stored(self) -> dict[str, Any]:
        values = asdict(self)
        if self.denoise is None:
            del values["denoise"]
        return {"format": FORMAT if self.denoise else 1, **values}


def card_from(stored: Any, place: Path) -> ModelCard:
    if not isinstance(stored, dict) or stored.get("format") not in (1, FORMAT):
        raise EcgNoiseError(f"The model in {place} is in neither format 1 nor {FORMAT}; upgrade ecgnoise.")
    return checked(ModelCard, {key: value for key, value in stored.items() if key != "format"}, CARD)


def find_model(path: Path) -> Path:
    """Return the model's folder, given that folder, its card or its cell."""
    for folder in (path, path / "model", *([path.parent] if path.name == CARD else [])):
        if (folder / CARD).is_file():
            return folder
    raise EcgNoiseError(f"{path} holds no {CARD}; give a model's folder, as listed in a study's models.csv.")


def read_card(folder: Path) -> ModelCard:
    return card_from(read_json(folder / CARD), folder)
