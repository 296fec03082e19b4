"""New noise and faults for every batch, applied on the batch's device."""

import os
from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from ecgnoise.errors import EcgNoiseError
from ecgnoise.hashing import seed_from
from ecgnoise.io.record import Signal
from ecgnoise.noise.base import Bank, Noise
from ecgnoise.noise.corruption import Corruption, check_needs, check_severity, random_draw
from ecgnoise.noise.draws import SEVERITIES, WHOLE, SnrLevel, check_span, level_range
from ecgnoise.noise.mix import lead_names
from ecgnoise.noise.registry import NoiseLike, named_corruption, noise_name, noise_source


class FreshNoise(nn.Module):
    """Gives each of records × leads × samples a noise or a fault of random kind and strength while training.

    It is a `torch.nn.Module` that takes a batch in mV and returns one of the same shape. In `eval()` mode it
    passes its input through. Randomness comes from torch's global generator, as for dropout.

    Parameters
    ----------
    fs : float
        The records' sampling rate in Hz.
    noises : sequence
        Equally likely; each is anything that `corrupt` takes. A generated noise is cut from a bank of 2,048
        independent draws, none of which `add_noise` or a study's test can give. The default kinds are
        recorded, and need `ecgnoise download nstdb`.
    snr_db : float or (float, float)
        The SNR of a noise in dB, or the range that each record's is drawn from.
    severities : sequence of int
        The severities of a fault or a chain, from 1 to 5, of which each record gets one.
    leads : sequence of str
        The names of the records' leads.
    probability : float
        The probability that a record gets a noise or a fault.
    bursts : float
        The probability that a noise covers only a random part of the record, at the same local SNR.
    spans : sequence of (float, float)
        The parts of the noise recordings that it may use, as fractions: keep your test noise outside them.
    data : path, optional
        The folder that holds the recorded noise; by default the data folder.
    simulated : bool
        Use simulated stand-ins for the recorded noise.
    seed : int
        With `spans`, it decides the bank of generated draws.

    Examples
    --------
    >>> import torch
    >>> import ecgnoise
    >>> add, batch = ecgnoise.FreshNoise(300, noises=["awgn"], snr_db=0), torch.ones(8, 1, 3000)
    >>> torch.equal(add(batch), add(batch))
    False
    >>> torch.equal(add.eval()(batch), batch)
    True
    """

    def __init__(
        self,
        fs: float,
        noises: Sequence[NoiseLike] | NoiseLike = ("bw", "em", "ma", "all"),
        snr_db: SnrLevel = (-8.0, 20.0),
        *,
        severities: Sequence[int] | int = SEVERITIES,
        leads: Sequence[str] = ("II",),
        probability: float = 1.0,
        bursts: float = 0.0,
        spans: Sequence[Sequence[float]] = (WHOLE,),
        data: str | Path | None = None,
        simulated: bool = False,
        seed: int = 0,
    ) -> None:
        super().__init__()
        if not noises or not spans or not severities or not (0 <= probability <= 1 and 0 <= bursts <= 1):
            raise EcgNoiseError(
                "Fresh noise needs a noise, a span, a severity, and probabilities from 0 to 1; give them."
            )
        self.low, self.high = level_range(snr_db)
        self.probability, self.bursts = probability, bursts
        source = noise_source(data, simulated=simulated)
        names = lead_names(leads, 1 if isinstance(leads, str) else len(leads))
        noises = [noises] if isinstance(noises, str | os.PathLike | Corruption) else noises
        every = [named_corruption(noise, source) for noise in noises]
        for noise, corruption in zip(noises, every, strict=True):
            check_needs(noise_name(noise), corruption, fs, names)
        kinds = [one for one in every if isinstance(one, Noise)]
        self.faults = [one for one in every if not isinstance(one, Noise)]
        self.severities = list(
            map(check_severity, [severities] if isinstance(severities, int) else severities)
        )
        parts = [check_span(span) for span in spans]
        recorded = [
            [piece for span in parts for piece in kind.stretches(fs, names, span)]
            for kind in kinds
            if not kind.generated
        ]
        # Folds differ in their spans, and so get generated noise of their own too.
        bank_seed = seed_from(seed, parts)
        generated = [_Draws(kind.bank(fs, names, bank_seed)) for kind in kinds if kind.generated]
        self.fs, self.lead_names, self.leads, self.spans = fs, names, len(names), parts
        self.cutters: list[_Stretches | _Draws] = [_Stretches(recorded)] if recorded else []
        self.cutters += generated
        shares = ([len(recorded)] if recorded else []) + [1] * len(generated)
        self.shares, self.kinds = torch.tensor(shares, dtype=torch.float32), len(every)

    def forward(self, signals: Tensor) -> Tensor:
        if not self.training:
            return signals
        if signals.ndim != 3 or signals.shape[1] != self.leads:
            raise EcgNoiseError(
                f"The batch has shape {tuple(signals.shape)}; "
                f"give records × {self.leads} leads × samples, "
                "or name your leads with `leads`."
            )
        return self._with_faults(signals) if self.faults else self._with_noise(signals)

    def _with_faults(self, signals: Tensor) -> Tensor:
        # Chosen on the CPU, so that sorting the records by kind does not wait for a GPU.
        rng = np.random.default_rng(int(torch.randint(2**62, (), device="cpu")))
        chosen, result = rng.integers(self.kinds, size=len(signals)), signals.clone()
        used = rng.random(len(signals)) < self.probability
        if len(rows := np.flatnonzero(chosen >= len(self.faults))):
            index = torch.from_numpy(rows).to(signals.device)
            result.index_copy_(0, index, self._with_noise(signals.index_select(0, index)))
        # Mixed precision would round the signal itself, in the matrix products of the swaps.
        is_on = signals.device.type != "meta" and torch.is_autocast_enabled(signals.device.type)
        with torch.autocast(signals.device.type, enabled=False) if is_on else nullcontext():
            for number, fault in enumerate(self.faults):
                if len(rows := np.flatnonzero(used & (chosen == number))):
                    index = torch.from_numpy(rows).to(signals.device)
                    faulty = self._faulty(fault, signals.index_select(0, index).float(), rng)
                    result.index_copy_(0, index, faulty.to(result))
        return result

    def _faulty(self, fault: Corruption, signals: Tensor, rng: np.random.Generator) -> Tensor:
        severities = [self.severities[one] for one in rng.integers(len(self.severities), size=len(signals))]
        if (done := fault.apply_on_device(signals, self.fs, self.lead_names, rng, severities)) is not None:
            return done
        spans = [self.spans[one] for one in rng.integers(len(self.spans), size=len(signals))]
        records = zip(signals.detach().cpu().double().numpy(), severities, spans, strict=True)
        return torch.from_numpy(
            np.stack(
                [
                    fault.apply_drawn(signal, self.fs, self.lead_names, random_draw(rng), severity, span)
                    for signal, severity, span in records
                ]
            )
        )

    def _with_noise(self, signals: Tensor) -> Tensor:
        records, _, samples = signals.shape
        strength, polarity, used, burst = torch.rand(4, records, 1, 1, device=signals.device)
        noise = self._cut(signals)
        noise = noise - noise.mean(-1, keepdim=True)
        snr_db = self.low + (self.high - self.low) * strength
        gain = _norm(signals) / _norm(noise).clamp_min(1e-12) * 10 ** (-snr_db / 20)
        gain = gain * torch.where(polarity < 0.5, -1, 1) * (used < self.probability)
        if self.bursts:
            gain = gain * torch.where(burst < self.bursts, _burst_envelope(records, samples, noise.device), 1)
        return signals + (gain * noise).to(signals.dtype)

    def _cut(self, signals: Tensor) -> Tensor:
        records, _, samples = signals.shape
        if len(self.cutters) == 1:
            return self.cutters[0].cut(records, samples, signals.device)
        # Chosen on the CPU, so that counting them does not wait for a GPU.
        chosen = torch.multinomial(self.shares, records, replacement=True)
        counts = chosen.bincount(minlength=len(self.cutters)).tolist()
        each = zip(self.cutters, counts, strict=True)
        cuts = [cutter.cut(count, samples, signals.device) for cutter, count in each if count]
        return torch.cat(cuts)[torch.randperm(records, device=signals.device)]


class _Resident:
    """Tensors that live on the CPU, with a copy on each device that has asked for one.

    They are no buffers, so it does not matter where a module was moved before: a batch finds them.
    """

    def __init__(self, *tensors: Tensor) -> None:
        self._copies = {torch.device("cpu"): tensors}

    def on(self, device: torch.device) -> tuple[Tensor, ...]:
        if device not in self._copies:
            self._copies[device] = tuple(one.to(device) for one in self._copies[torch.device("cpu")])
        return self._copies[device]

    def __getstate__(self) -> dict[str, Any]:
        return {"_copies": {torch.device("cpu"): self._copies[torch.device("cpu")]}}


class _Stretches:
    """Cuts from long pieces of several kinds. Every kind is equally likely, however much of it there is."""

    def __init__(self, kinds: list[list[Signal]]) -> None:
        pieces = [piece for kind in kinds for piece in kind]
        lengths = torch.tensor([piece.shape[-1] for piece in pieces])
        weights = [piece.shape[-1] / sum(p.shape[-1] for p in kind) for kind in kinds for piece in kind]
        bank = torch.from_numpy(np.concatenate(pieces, axis=-1, dtype=np.float32))
        self.tensors = _Resident(bank, lengths.cumsum(0) - lengths, lengths, torch.tensor(weights))
        self._shortest = int(lengths.min())

    def cut(self, records: int, samples: int, device: torch.device) -> Tensor:
        bank, starts, lengths, weights = self.tensors.on(device)
        piece = torch.multinomial(weights, records, replacement=True)
        start, length = starts[piece], lengths[piece]
        room = torch.where(length >= samples, length - samples, length)
        offset = (torch.rand(records, device=device) * room).long()
        if samples <= self._shortest:
            return bank.unfold(-1, samples, 1).transpose(0, 1)[start + offset]
        time = torch.arange(samples, device=device)
        return bank[:, start[:, None] + (offset[:, None] + time) % length[:, None]].transpose(0, 1)


class _Draws:
    """Cuts from the bank of one generated noise."""

    def __init__(self, bank: Bank) -> None:
        weights = [] if bank.weights is None else [torch.tensor(bank.weights, dtype=torch.float32)]
        self.tensors = _Resident(torch.from_numpy(bank.draws), *weights)

    def cut(self, records: int, samples: int, device: torch.device) -> Tensor:
        draws, *mixtures = self.tensors.on(device)
        if not mixtures:
            return _excerpts(draws, records, samples)
        (weights,) = mixtures
        return weights @ _excerpts(draws, records * weights.shape[1], samples).view(records, -1, samples)


def _excerpts(draws: Tensor, count: int, samples: int) -> Tensor:
    length = draws.shape[-1]
    chosen = torch.randint(len(draws), (count,), device=draws.device)
    offset = torch.randint(abs(length - samples) + 1, (count,), device=draws.device)
    if samples <= length:
        return draws.unfold(-1, samples, 1).transpose(1, 2)[chosen, offset]
    # A longer record runs to and fro in its draw, which leaves no step.
    time = (offset[:, None] + torch.arange(samples, device=draws.device)) % (2 * length)
    time = torch.minimum(time, 2 * length - 1 - time)
    return draws.transpose(1, 2)[chosen[:, None], time].transpose(1, 2)


def _norm(signals: Tensor) -> Tensor:
    return torch.linalg.vector_norm(signals, dim=(1, 2), keepdim=True)


def _burst_envelope(records: int, samples: int, device: torch.device) -> Tensor:
    """One burst in each record, over 10–60% of it, with soft edges."""
    centre, width = torch.rand(2, records, 1, 1, device=device)
    distance = (torch.linspace(0, 1, samples, device=device) - centre).abs()
    return ((0.05 + 0.25 * width - distance) * 100).clamp(0, 1)
