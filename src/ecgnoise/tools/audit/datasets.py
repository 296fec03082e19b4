"""An audit of a named model on a dataset: bringing the records to what the model expects."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ecgnoise.cache import Cache
from ecgnoise.datasets.corpus import Corpus
from ecgnoise.dsp.cleaning import UNFILTERED, base_signal
from ecgnoise.errors import EcgNoiseError, unknown
from ecgnoise.grid.data import load_corpus, summary_of
from ecgnoise.grid.hydra import Composer, quoted
from ecgnoise.hashing import digest
from ecgnoise.inference.screener.gate import Gate
from ecgnoise.io.channels import STANDARD_LEADS, canonical_lead
from ecgnoise.io.record import Signal
from ecgnoise.noise.draws import WHOLE
from ecgnoise.terminal import counted
from ecgnoise.tools.audit.audit import NOISES, audit
from ecgnoise.tools.audit.checks import Predict
from ecgnoise.tools.audit.choosing import held_out_records, listed_records
from ecgnoise.tools.audit.conditions import open_conditions
from ecgnoise.tools.audit.levels import LEVELS_DB
from ecgnoise.tools.audit.models import AuditedModel, noise_cautions, record_cautions
from ecgnoise.tools.audit.result import AuditResult


@dataclass(frozen=True)
class DatasetAudit:
    """What is None comes from the model's card if it has one, and else from the dataset."""

    model: AuditedModel
    fs: float | None = None
    seconds: float | None = None
    leads: list[str] | None = None
    classes: list[str] | None = None
    clean: bool | None = None
    held_out: bool = False
    records: Path | None = None
    gate: Gate | None = None
    per_class: int | None = None
    multilabel: bool = False
    partial: bool = False

    @property
    def is_multilabel(self) -> bool:
        return self.multilabel or bool(self.model.card and self.model.card.multilabel)

    def dataset_settings(self) -> dict[str, Any]:
        card = self.model.card
        if card is None:
            return {"fs": self.fs, "seconds": self.seconds, "leads": self.leads, "per_class": self.per_class}
        if self.fs not in (None, card.fs) or self.classes not in (None, card.classes):
            raise EcgNoiseError(
                f"This model takes {card.fs:g} Hz and gives {', '.join(card.classes)}; "
                "drop --fs and --classes."
            )
        # A lone lead may have any name in another dataset.
        leads = self.leads or (card.leads if len(card.leads) > 1 else None)
        return {
            "fs": card.fs,
            "seconds": self.seconds or card.seconds,
            "leads": leads,
            "min_seconds": card.min_seconds,
            "per_class": self.per_class,
        }

    def run(
        self,
        name: str,
        corpus: Corpus,
        *,
        noises: Sequence[str] | None,
        snr_db: Sequence[float] | None,
        severity: Sequence[int] | None = None,
        seed: int | None,
        span: Sequence[float] | None,
        simulated: bool,
        data: Path | None,
    ) -> AuditResult:
        card, catalog = self.model.card, corpus.catalog
        corpus = self._with_leads(corpus)
        if self.held_out:
            corpus = held_out_records(corpus, card, listed=self.records is not None)
        classes = card.classes if card else self.classes or list(catalog.classes)
        present = {label for member in corpus.members for label in member.entry.labels}
        if stray := sorted(present - set(classes)):
            cure = "use the same names, or choose the dataset's classes with --set classes=[...]"
            if not card and any(";" in label for label in stray):
                cure = "if the model can give a record several classes, add --multilabel"
            raise EcgNoiseError(
                f"{name} has the class '{stray[0]}', and the model's columns are {', '.join(classes)}; "
                f"{cure}."
            )
        span = span or (card and card.unseen_noise) or WHOLE
        samples = self.model.samples or (
            round(self.seconds * corpus.fs) if self.seconds and not card else None
        )
        cleaning = card.cleaning if card else None if catalog.quality else {}
        cleaned = bool(card) if self.clean is None else self.clean
        notes = [
            f"The model gets {', '.join(corpus.members[0].leads)} at {corpus.fs:g} Hz, "
            f"{f'{samples} samples of each record' if samples else 'records at their own length'}, "
            f"{'cleaned' if cleaned and cleaning not in (None, UNFILTERED) else 'not cleaned'} "
            f"before the noise. Its columns are taken to be {', '.join(classes)}.",
            f"Recorded noise is drawn from {span[0]:.0%} to {span[-1]:.0%} of the way through its recording.",
        ]
        print(
            f"{name}{' (simulated)' * catalog.simulated}: {counted(len(corpus.members), 'record')}.",
            *_left_out(corpus),
            *catalog.notes,
            *notes,
            sep="\n",
        )
        marks = [(member.content, digest(member.entry.id)) for member in corpus.members]
        cure = (
            "its starting weights may know its test records, which --records FILE can leave out"
            if self.held_out
            else "add --held-out to use its test records alone"
        )
        cautions = record_cautions(card, marks, cure)
        entries = [member.entry for member in corpus.members]
        result = audit(
            _padded(self.model.predict, samples),
            _Signals(corpus, samples, cleaned, cleaning),
            np.array([[label in entry.labels for label in classes] for entry in entries]),
            corpus.fs,
            classes=classes,
            noises=noises,
            snr_db=snr_db or LEVELS_DB,
            severity=severity,
            leads=corpus.members[0].leads,
            record_ids=[entry.id for entry in entries],
            patients=[entry.unit for entry in entries],
            multilabel=catalog.multilabel or self.is_multilabel,
            seed=(card.seed if card else 0) if seed is None else seed,
            span=span,
            mains_hz=(cleaning or {}).get("mains_hz") or 50.0,
            data=data,
            simulated=simulated or catalog.simulated,
            batch_size=64,
            gate=self._gate(corpus),
        )
        asked = open_conditions(
            NOISES if noises is None else noises, LEVELS_DB, None, data, simulated=result.simulated
        )
        summary = summary_of(name, corpus)
        counts = {label: summary.counts.get(label, 0) for label in classes}
        return replace(
            result,
            model=self.model.name,
            simulated=result.simulated or catalog.simulated or bool(card and card.simulated),
            random_weights=bool(card and card.random_weights),
            data=replace(summary, classes=classes, counts=counts, notes=[*summary.notes, *notes]),
            cautions=cautions | noise_cautions(card, asked.noises, result.span),
        )

    def _gate(self, corpus: Corpus) -> Gate | None:
        """Look for the screener's own records now: cleaning and resampling will hide them from it."""
        if self.gate is None:
            return None
        entries, knows = (member.entry for member in corpus.members), self.gate.screener.trained_on.holds
        seen = frozenset(entry.id for entry in entries if knows(entry.id, entry.load().signal))
        return replace(self.gate.for_model(self.model.card), seen=seen)

    def _with_leads(self, corpus: Corpus) -> Corpus:
        card, present = self.model.card, corpus.members[0].leads
        expected = len(card.leads) if card else self.model.leads
        if expected and expected != len(present):
            raise EcgNoiseError(
                f"The model takes {expected} of the leads {', '.join(present)}; name them with --leads."
            )
        own, other = (canonical_lead(leads[0]) for leads in (card.leads if card else present, present))
        if own != other and {own, other} <= set(STANDARD_LEADS) and not self.leads:
            raise EcgNoiseError(
                f"The model was trained on lead {own} and the dataset gives {other}; choose with --leads."
            )
        return corpus


def _left_out(corpus: Corpus) -> list[str]:
    if not (left_out := corpus.catalog.left_out):
        return []
    name, reason = left_out[0]
    return [f"Left out: {counted(len(left_out), 'record')}, such as {name} ({reason})."]


def _padded(predict: Predict, samples: int | None) -> Predict:
    """Pad after the noise, as a device's short recording would be."""
    if samples is None:
        # Without its card: the records' overlap with its training is judged here, before they are cleaned.
        return lambda batch: predict(batch)
    return lambda batch: predict(np.pad(batch, ((0, 0), (0, 0), (0, samples - batch.shape[-1]))))


class _Signals(Sequence[Signal]):
    """Reads each record when it is asked for."""

    def __init__(
        self, corpus: Corpus, samples: int | None, cleaned: bool, cleaning: dict[str, Any] | None
    ) -> None:
        self.corpus, self.samples, self.cleaned, self.cleaning = corpus, samples, cleaned, cleaning

    def __len__(self) -> int:
        return len(self.corpus.members)

    def __getitem__(self, index: int) -> Signal:  # type: ignore[override]
        signal = self.corpus.signal(index)[:, : self.samples]
        return base_signal(signal, self.corpus.fs, self.cleaning) if self.cleaned else signal


def named_dataset(
    name_or_folder: str, plan: DatasetAudit, overrides: Sequence[str], data: Path | None
) -> tuple[str, Corpus]:
    """`overrides` are KEY=VALUE within the dataset's section."""
    composer, folder = Composer(), Path(name_or_folder).expanduser()
    names = [name for name in composer.options("dataset") if name != "folder"]
    if name_or_folder in names:
        choice = [f"dataset={name_or_folder}"]
    elif folder.is_dir():
        choice = ["dataset=folder", f"dataset.path={quoted(str(folder))}"]
    else:
        raise unknown("dataset or folder", name_or_folder, [*names, "or the path of your own folder"])
    choice += [f"dataset.{override.removeprefix('dataset.')}" for override in overrides]
    choice += [f"paths.data={quoted(str(data))}"] if data else []
    values = composer.jobs(choice, multirun=False)[0].values
    section = values["dataset"] | {
        key: one for key, one in plan.dataset_settings().items() if one is not None
    }
    # A public set has its own rule for several labels, which --multilabel alone changes.
    if "multilabel" in section and (plan.multilabel or (plan.is_multilabel and name_or_folder not in names)):
        section["multilabel"] = True
    if plan.partial:
        if "partial" not in section:
            raise EcgNoiseError("--partial is for a folder of your own; download a public set again.")
        section["partial"] = True
    cache = Cache(Path(values["paths"]["cache"]))
    choose = partial(listed_records, path=plan.records) if plan.records else None
    corpus = load_corpus(section, 1, values["split_seed"], cache, only_tested=True, choose=choose)
    return name_or_folder if name_or_folder in names else folder.resolve().name, corpus
