"""A user's own pretrained network, fed with the leads and the scale that it was trained on."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import torch
from pydantic import PositiveFloat
from torch import Tensor, nn

from ecgnoise.errors import EcgNoiseError, unknown
from ecgnoise.io.channels import canonical_lead
from ecgnoise.models.weights import load_from_checkpoint

# Under this spread, in mV, a lead is flat, and scaling would only raise its rounding errors.
_FLAT_MV = 1e-4


class Pretrained(nn.Module):
    """Records × leads × samples in mV → features, by a network that knows nothing of ecgnoise.

    `conf/model/_pretrained.yaml` describes the arguments. `record_leads` and `fs` come from the study.
    """

    places: Tensor | None
    present: Tensor | None

    def __init__(
        self,
        network: Any,
        input_fs: PositiveFloat,
        input_s: PositiveFloat,
        scaling: Literal["mV", "uV", "z_record", "z_lead", "min_max"],
        input_leads: Sequence[str] | None = None,
        missing_leads: Literal["refuse", "zeros"] = "refuse",
        mean: float | Sequence[float] = 0.0,
        sd: PositiveFloat | Sequence[PositiveFloat] = 1.0,
        last_layer: str | None = None,
        output: int | str | None = None,
        time_axis: Literal[1, 2, -1] | None = None,
        prefix: str | None = None,
        leads: int = 1,
        record_leads: Sequence[str] = (),
        fs: float | None = None,
    ) -> None:
        super().__init__()
        if not isinstance(network, nn.Module):
            raise EcgNoiseError("model.network is no torch module; name its class by model.network._target_.")
        if fs not in (None, input_fs):
            raise EcgNoiseError(
                f"The network takes {input_fs:g} Hz and the transform gives {fs:g} Hz; "
                "leave transform.fs out."
            )
        if last_layer is not None:
            if last_layer not in (layers := [name for name, _ in network.named_modules() if name]):
                raise unknown("model.last_layer", last_layer, layers)
            network.set_submodule(last_layer, nn.Identity())
        self.network, self.scaling, self.last_layer, self.prefix = network, scaling, last_layer, prefix
        self.output, self.time_axis = output, time_axis
        places = None if input_leads is None else _places(input_leads, record_leads, missing_leads == "zeros")
        found = None if places is None else torch.tensor(places)
        self.register_buffer("places", None if found is None else found.clamp_min(0), persistent=False)
        self.register_buffer("present", None if found is None else found[:, None] >= 0, persistent=False)
        count = leads if places is None else len(places)
        for name, given in (("mean", mean), ("sd", sd)):
            values = torch.tensor(given, dtype=torch.float32).reshape(-1, 1)
            if len(values) not in (1, count):
                raise EcgNoiseError(
                    f"model.{name} has {len(values)} numbers; give one, or {count} for the leads."
                )
            self.register_buffer(name, values, persistent=False)

    def load_weights(self, weights: str) -> None:
        load_from_checkpoint(self.network, weights, self.prefix, [self.last_layer] if self.last_layer else [])

    def forward(self, signals: Tensor) -> Tensor:
        if self.present is not None:
            signals = signals[:, self.places] * self.present
        inputs = (self._scaled(signals) - self.get_buffer("mean")) / self.get_buffer("sd")
        return self._features(self.network(inputs if self.present is None else inputs * self.present))

    def _scaled(self, signals: Tensor) -> Tensor:
        if self.scaling in ("mV", "uV"):
            return signals * 1000 if self.scaling == "uV" else signals
        if self.scaling == "min_max":
            low = signals.amin(-1, keepdim=True)
            return (signals - low) / (signals.amax(-1, keepdim=True) - low).clamp_min(_FLAT_MV)
        axes = (2,) if self.scaling == "z_lead" else (1, 2)
        centred = signals - signals.mean(axes, keepdim=True)
        return centred / centred.square().mean(axes, keepdim=True).sqrt().clamp_min(_FLAT_MV)

    def _features(self, answer: Any) -> Tensor:
        name = type(self.network).__name__
        if not isinstance(answer, Tensor):
            choices = list(answer if isinstance(answer, Mapping) else range(len(answer)))
            if self.output not in choices:
                raise EcgNoiseError(f"{name} gives several outputs; set model.output to one of {choices}.")
            answer = answer[self.output]
        if answer.ndim == 3 and self.time_axis is None:
            raise EcgNoiseError(
                f"{name} gives features of shape {tuple(answer.shape[1:])} for a record; set model.time_axis "
                "to 1 if the first of those is time, or to 2."
            )
        return answer.float().mean(self.time_axis) if answer.ndim == 3 else answer


def _places(wanted: Sequence[str], present: Sequence[str], fill: bool) -> list[int]:
    """Return where each wanted lead lies in a record, or −1."""
    names = [canonical_lead(lead).casefold() for lead in present]
    places = [
        names.index(name) if (name := canonical_lead(lead).casefold()) in names else -1 for lead in wanted
    ]
    if max(places, default=-1) < 0 or (-1 in places and not fill):
        absent = [lead for lead, place in zip(wanted, places, strict=True) if place < 0]
        raise EcgNoiseError(
            f"The network takes the leads {absent}, and the records have {list(present)}; correct "
            "model.input_leads, or if it was trained with zeros for absent leads, "
            "set model.missing_leads=zeros."
        )
    return places
