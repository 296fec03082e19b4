"""The models that an audit can name, and what of the audit one of our own was trained on."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from ecgnoise.errors import EcgNoiseError, EcgNoiseWarning
from ecgnoise.inference.card import ModelCard
from ecgnoise.inference.classifier import OnnxModel, predict_signals
from ecgnoise.inference.denoiser import model_in, open_denoiser
from ecgnoise.inference.model import Model
from ecgnoise.inference.shipped import SHIPPED, trained_on
from ecgnoise.io.channels import are_unnamed, row_of, rows_of
from ecgnoise.models.loading import open_classifier
from ecgnoise.noise.base import Noise
from ecgnoise.noise.draws import Span
from ecgnoise.noise.mix import lead_names
from ecgnoise.report.wording import listed
from ecgnoise.terminal import counted
from ecgnoise.tools.audit.checks import FUNCTION_NAME, Predict, import_function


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
        function = import_function(name)
        if isinstance(function, Model):
            return AuditedModel(name, function.unchecked, function.card)
        return AuditedModel(name, function)
    if name not in SHIPPED and not path.is_dir() and path.suffix != ".json":
        raise EcgNoiseError(
            f"{name} is no model that can be audited; "
            f"give {', '.join(SHIPPED)}, an .onnx file, a model's folder or module:function."
        )
    model = open_classifier(name, trusted=trusted)
    title = model.card.model.get("architecture") or model.card.model["_target_"].rpartition(".")[2]
    return AuditedModel(name if name in SHIPPED else title, partial(predict_signals, model), model.card)


def card_of(predict: Predict) -> ModelCard | None:
    """Return what one of ecgnoise's own models, as `load_model` gives it, records about itself."""
    card = getattr(predict, "card", None)
    return card if isinstance(card, ModelCard) else None


def leads_for_model(
    card: ModelCard, leads: Sequence[str] | None, count: int
) -> tuple[list[int], tuple[str, ...]]:
    """Return which of `count` rows the model reads, in its order, and their names."""
    names, own = lead_names(leads, count), card.leads
    if count == len(own) and are_unnamed(names):
        by_name = [row_of(lead, names) for lead in own]
        rows = [row for row in by_name if row is not None] if None not in by_name else list(range(count))
        return rows, tuple(own if leads is None else (names[row] for row in rows))
    if leads is None:
        raise EcgNoiseError(
            f"The signals have {counted(count, 'lead')}, and the model takes {', '.join(own)}; name the "
            "signals' leads with `leads`."
        )
    if count == len(own) == 1:
        if row_of(own[0], names) is None and not are_unnamed(own):
            message = f"The model was trained on lead {own[0]}, and gets lead {names[0]}."
            warnings.warn(message, EcgNoiseWarning, stacklevel=4)
        return [0], names
    if count == len(own) and are_unnamed(own):
        return list(range(count)), names
    if len(own) == 1 and are_unnamed(own):
        # A handheld's lead has no name. As in `ecgnoise predict`, lead II stands for it, or else lead I.
        own = [lead for lead in (*own, "II", "I") if row_of(lead, names) is not None][:1]
        if not own:
            raise EcgNoiseError(f"The model takes one lead, and the signals have {count}; give it just one.")
    rows = rows_of(own, names)
    return rows, tuple(names[row] for row in rows)


def record_cautions(card: ModelCard | None, marks: Sequence[Sequence[str]], cure: str) -> dict[str, str]:
    """Warn of records that trained the model. `marks` has digests of each one's samples and id."""
    training = trained_on(card) if card else None
    if not training or not (seen := sum(map(training.holds_digests, marks))):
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
    cautions, unseen, training = {}, card.unseen_noise, trained_on(card)
    if training.noise_samples(noises, span):
        text = "The model may have been trained on this very noise, so its scores may be too high"
        text += f"; the span {unseen[0]:g},{unseen[1]:g} is new to it." if unseen else "."
        warnings.warn(text, EcgNoiseWarning, stacklevel=3)
        cautions["trained on this noise"] = text
    ours = card.denoise if card.denoise and card.denoise["_target_"] == "ecgnoise.denoise" else None
    if ours and (known := open_denoiser(model_in(ours)).trained_on.noise_kinds(noises)):
        cautions["its denoiser knows this kind of noise"] = (
            f"The model's denoiser was trained on other draws of {listed(known)}, which may flatter it."
        )
    if familiar := training.noise_kinds(noises):
        cautions["trained on these kinds of noise"] = (
            f"The model's training held {listed(familiar)}, so it may do worse under a new kind."
        )
    return cautions
