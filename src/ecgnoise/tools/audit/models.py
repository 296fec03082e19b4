"""The models that an audit can name, and what of the audit one of our own was trained on."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from ecgnoise.errors import EcgNoiseError, EcgNoiseWarning
from ecgnoise.models.card import CARD, ModelCard, read_card
from ecgnoise.models.denoiser import familiar_to_denoiser
from ecgnoise.models.export import OnnxModel
from ecgnoise.models.shipped import SHIPPED, model_folder
from ecgnoise.noise.base import Noise
from ecgnoise.noise.draws import Span
from ecgnoise.noise.recorded import RecordedNoise
from ecgnoise.noise.varied import VariedNoise
from ecgnoise.report.wording import listed
from ecgnoise.tools.audit.checks import FUNCTION_NAME, Predict, import_function
from ecgnoise.tools.audit.levels import public_kinds


@dataclass(frozen=True)
class AuditedModel:
    name: str
    predict: Predict
    card: ModelCard | None = None
    """For ecgnoise's own models."""
    samples: int | None = None
    leads: int | None = None
    """Where the model fixes them."""


def open_model(name: str, trusted: Sequence[str] = ()) -> AuditedModel:
    """Open a shipped model, an ONNX file, a model's folder or `module:function`."""
    path = Path(name).expanduser()
    if path.suffix.lower() == ".onnx":
        graph = OnnxModel(path)
        return AuditedModel(path.name, graph, graph.card, graph.samples, graph.leads)
    if not path.exists() and FUNCTION_NAME.fullmatch(name):
        return AuditedModel(name, import_function(name))
    if name not in SHIPPED and not path.is_dir() and path.suffix != ".json":
        raise EcgNoiseError(
            f"{name} is no model that can be audited; "
            f"give {', '.join(SHIPPED)}, an .onnx file, a model's folder or module:function."
        )
    from ecgnoise.models.inference import predict_signals
    from ecgnoise.models.trained import TrainedModel

    model = TrainedModel(model_folder(name), trusted=trusted)
    title = model.card.model.get("architecture") or model.card.model["_target_"].rpartition(".")[2]
    return AuditedModel(name if name in SHIPPED else title, partial(predict_signals, model), model.card)


def card_of(predict: Predict) -> ModelCard | None:
    """Return what one of ecgnoise's own models, as `load_model` gives it, records about itself."""
    card = getattr(predict, "card", None)
    return card if isinstance(card, ModelCard) else None


def record_cautions(card: ModelCard | None, marks: Sequence[Sequence[str]], cure: str) -> dict[str, str]:
    """Warn of records that trained the model. `marks` has digests of each one's samples and id."""
    trained_on = set(card.trained_on if card else ())
    if not (seen := sum(not trained_on.isdisjoint(own) for own in marks)):
        return {}
    text = (
        f"The model was trained on {seen:,} of these {len(marks):,} records, going by their samples or ids, "
        f"so its scores are too high; {cure}."
    )
    warnings.warn(text, EcgNoiseWarning, stacklevel=3)
    return {"trained on these records": text}


def noise_cautions(card: ModelCard | None, noises: Mapping[str, Noise], span: Span) -> dict[str, str]:
    """Warn of recorded noise that may have trained the model, and name the kinds that a shipped one knows."""
    if card is None:
        return {}
    cautions, unseen = {}, card.unseen_noise
    is_shipped = any(
        card == read_card(file.parent) for one in SHIPPED for file in model_folder(one).glob(CARD)
    )
    # A study's model may have been trained on any recordings, and a shipped one on the public ones alone.
    recorded = (
        public_kinds(noises) if is_shipped else [n for n in noises.values() if isinstance(n, RecordedNoise)]
    )
    if recorded and (unseen is None or not unseen[0] <= span[0] < span[1] <= unseen[1]):
        text = "The model may have been trained on this very noise, so its scores may be too high"
        text += f"; the span {unseen[0]:g},{unseen[1]:g} is new to it." if unseen else "."
        warnings.warn(text, EcgNoiseWarning, stacklevel=3)
        cautions["trained on this noise"] = text
    familiar = [
        name for name, one in noises.items() if isinstance(one, VariedNoise) or public_kinds({name: one})
    ]
    has_denoiser = card.denoise and card.denoise["_target_"] == "ecgnoise.denoise"
    if has_denoiser and (known := familiar_to_denoiser(noises)):
        cautions["its denoiser knows this kind of noise"] = (
            f"The model's denoiser was trained on other draws of {listed(known)}, which may flatter it."
        )
    if is_shipped and familiar:
        cautions["trained on these kinds of noise"] = (
            f"The model's training held {listed(familiar)}, so it may do worse under a new kind."
        )
    return cautions
