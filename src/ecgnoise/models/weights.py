"""Weights from a file, which is never trusted to run code or to fit."""

import pickle
from collections.abc import Collection, Mapping
from pathlib import Path

import torch
from safetensors import SafetensorError
from safetensors.torch import load_file
from torch import Tensor, nn

from ecgnoise.errors import EcgNoiseError

# Where Lightning and other training scripts keep the weights in a checkpoint.
_HOLDERS = ("state_dict", "model_state_dict", "model")


def read_weights(path: Path) -> Mapping[str, Tensor]:
    """Read tensors from a safetensors or PyTorch file, without running any code in it."""
    try:
        # By its content, since a file in Hugging Face's cache is a link to one with no ending.
        with path.open("rb") as file:
            safe = file.read(9)[8:] == b"{"
        state = load_file(path) if safe else torch.load(path, map_location="cpu", weights_only=True)
        return dict(next((state[key] for key in _HOLDERS if isinstance(state.get(key), Mapping)), state))
    except (
        SafetensorError,
        pickle.UnpicklingError,
        RuntimeError,
        EOFError,
        AttributeError,
        LookupError,
    ) as error:
        raise EcgNoiseError(
            f"{path} is damaged or holds more than plain tensors; give a state dict as .safetensors or .pth."
        ) from error


def load_all(
    network: nn.Module, state: Mapping[str, Tensor], weights: str, name: str, removed: Collection[str] = ()
) -> None:
    """Give a network every one of its weights, or refuse. `state` may also hold the `removed` layers."""
    own = network.state_dict()
    needed = _needed(network)
    wrong = [key for key in needed if getattr(state.get(key), "shape", None) != own[key].shape]
    # A deeper network of the same family holds every tensor of a shallower one.
    parts, spared = {key.split(".")[0] for key in own}, tuple(f"{layer}." for layer in removed)
    wrong += [
        key for key in state if key not in own and key.split(".")[0] in parts and not key.startswith(spared)
    ]
    if wrong:
        raise EcgNoiseError(
            f"The weights '{weights}' do not fit {name} (first at {wrong[0]}); "
            "give a file saved from that architecture."
        )
    network.load_state_dict({key: state[key] for key in needed}, strict=False)


def load_from_checkpoint(
    network: nn.Module, weights: str, prefix: str | None = None, removed: Collection[str] = ()
) -> None:
    """Load a network that was saved alone, or within a larger one under names that begin with `prefix`."""
    state, needed, name = read_weights(Path(weights)), _needed(network), type(network).__name__
    if not needed:
        raise EcgNoiseError(f"{name} has no weights to load; set model.weights=random.")
    if prefix is None:
        starts = [key.removesuffix(needed[0]) for key in state if f".{key}".endswith(f".{needed[0]}")]
        whole = [start for start in starts if all(start + key in state for key in needed)]
        if len(whole) > 1 and "" not in whole:
            raise EcgNoiseError(
                f"The file {weights} holds {name} under each of {whole}; choose with the `prefix` of "
                "ecgnoise's Pretrained, or save one alone."
            )
        prefix = min(whole or starts, key=len, default="")
    prefix = prefix and f"{prefix.removesuffix('.')}."
    inner = {key.removeprefix(prefix): tensor for key, tensor in state.items() if key.startswith(prefix)}
    load_all(network, inner, weights, name, removed)


def _needed(network: nn.Module) -> list[str]:
    return [key for key in network.state_dict() if not key.endswith("num_batches_tracked")]
