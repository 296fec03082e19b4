"""Copies of files with a noise or a fault, and the manifest that replays them."""

import math
import re
import shlex
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ecgnoise import __version__
from ecgnoise.dsp.cleaning import clean
from ecgnoise.errors import EcgNoiseError
from ecgnoise.files import file_identity, read_json, write_json
from ecgnoise.hashing import array_digest, digest
from ecgnoise.io.read import read, record_files, record_stem
from ecgnoise.io.record import Record
from ecgnoise.io.write import ending_of, write, written_files
from ecgnoise.noise.base import Noise, measure_snr
from ecgnoise.noise.corruption import Corruption, check_needs, check_severity
from ecgnoise.noise.draws import NoiseDraw, Span, check_span
from ecgnoise.noise.mix import check_has_power, warn_of_offset, warn_of_rails
from ecgnoise.noise.registry import (
    code_digests,
    links_in,
    named_corruption,
    noise_name,
    noise_source,
    runs_code,
)
from ecgnoise.outputs import Output, Receipts, scratch_in
from ecgnoise.specs import checked
from ecgnoise.versions import CODE

FORMAT = 2
MANIFEST = "manifest.json"
# A manifest that needs none of these stays in format 1, which the releases read too.
_ADDED_IN_FORMAT_2 = {"severity": None, "partial": False}
_WORK_FOR_EACH_PUBLISHING = 10
_SAME_DB = 0.01


@dataclass(frozen=True)
class Recipe:
    """All that decides one copy."""

    source: str
    output: str
    """A file name, in the manifest's folder."""
    noise: str
    """As `named_corruption` takes it."""
    snr_db: float | None
    """None where there is a severity."""
    position: float
    seed: int
    span: Span
    simulated: bool
    cleaned: bool
    fs: float | None
    unit: str | None
    source_digest: str = ""
    noise_digest: str = ""
    achieved_snr_db: float | None = None
    """Of the signal over all that changed in it; None if nothing did."""
    generated: bool = False
    severity: int | None = None
    partial: bool = False

    @property
    def title(self) -> str:
        """The corruption's name, marked if nobody recorded its noise."""
        marks = [mark for mark in ("simulated", "generated") if getattr(self, mark)]
        return " ".join([*marks, noise_name(self.noise)])

    def named(self, file_format: str) -> "Recipe":
        """Return the recipe with the usual name for its copy."""
        if self.severity is None:
            title, level = self.title, f"{self.snr_db:g}dB".replace("-", "minus").replace(".", "p")
        else:
            title, level = self.title.replace("+", "_"), f"severity{self.severity}"
        # WFDB reads what follows a dot as an ending.
        stem = re.sub(r"[.\s]", "_", f"{record_stem(Path(self.source))}_{title}")
        return replace(self, output=f"{stem}_{level}{ending_of(file_format)}")


@dataclass(frozen=True)
class Copy:
    entry: Recipe
    """For the manifest: with its digests."""
    strength: str
    waiting: bool = True
    """False for one that a batch which was stopped has already put in place."""


@dataclass(frozen=True)
class Copier:
    """Makes copies in a scratch folder, from which they go to `folder` in one step with their manifest."""

    folder: Path
    scratch: Path
    data: Path | None
    overwrite: bool
    receipts: Receipts
    listed: dict[str, Recipe]

    def make(self, source: Path, recipe: Recipe) -> Copy:
        """A recipe with digests must meet the same inputs again."""
        corruption = named_corruption(recipe.noise, noise_source(self.data, simulated=recipe.simulated))
        marks = _noise_digest(recipe, corruption)
        if recipe.source_digest and recipe.noise_digest not in (
            marks,
            _noise_digest(recipe, corruption, released=True),
        ):
            raise _changed("The noise")
        if earlier := self._finished(replace(recipe, noise_digest=marks)):
            return Copy(earlier, _strength(earlier, corruption), waiting=False)
        record = read(source, recipe.fs, unit=recipe.unit, partial=recipe.partial)
        samples = digest(array_digest(record.signal), record.fs)
        if recipe.source_digest and samples != recipe.source_digest:
            raise _changed(recipe.source)
        copy, achieved = _corrupted(record, recipe, corruption)
        # A user's class may depend on more than its digests cover.
        if recipe.source_digest and abs((achieved or 0) - (recipe.achieved_snr_db or 0)) > _SAME_DB:
            raise _changed("The noise")
        write(copy, self.scratch / recipe.output)
        entry = replace(recipe, source_digest=samples, noise_digest=marks, achieved_snr_db=achieved)
        return Copy(entry, _strength(entry, corruption))

    def _finished(self, recipe: Recipe) -> Recipe | None:
        """Return the entry of a stopped batch's copy, if making it again could give nothing else."""
        earlier = self.listed.get(recipe.output)
        if not earlier or runs_code(recipe.noise) or recipe.source_digest not in ("", earlier.source_digest):
            return None
        same = (_settings(earlier), earlier.noise_digest) == (_settings(recipe), recipe.noise_digest)
        return earlier if same and self.receipts.has(*self._receipt(earlier)) else None

    def _receipt(self, entry: Recipe) -> tuple[object, list[Path]]:
        files = [*record_files(entry.source), *written_files(self.folder / entry.output)]
        return (__version__, asdict(entry)), files

    def publish(self, entries: Sequence[Recipe]) -> None:
        output = Output(self.folder, MANIFEST, overwrite=True, wait=True)
        with output.claimed():
            # Another command may have written here since this one began.
            listed = _listed(self.folder)
            _check_outputs(entries, self.folder, listed, self.overwrite)
            with output.writing() as stage:
                for entry in entries:
                    for file in written_files(self.scratch / entry.output):
                        if not self.overwrite and listed.get(entry.output) == entry:
                            _check_unchanged(self.folder / file.name, file)
                        file.replace(stage / file.name)
                _write_manifest(stage / MANIFEST, [*(listed | {one.output: one for one in entries}).values()])
            for entry in entries:
                self.receipts.add(*self._receipt(entry))


@contextmanager
def copying(
    recipes: Sequence[Recipe], folder: Path, data: Path | None, *, overwrite: bool
) -> Iterator[tuple[Copier, Callable[[Copy], None]]]:
    """Check a batch, and yield its copier and the function that takes each finished copy.

    Copies are published in groups, as a manifest of thousands takes longer to write than a copy does.
    """
    waiting, due = list[Recipe](), 0.0

    def publish() -> None:
        nonlocal due
        started, group = time.monotonic(), waiting.copy()
        waiting.clear()
        if group:
            copier.publish(group)
        due = time.monotonic() + _WORK_FOR_EACH_PUBLISHING * (time.monotonic() - started)

    def take(copy: Copy) -> None:
        if copy.waiting:
            waiting.append(copy.entry)
        if time.monotonic() >= due:
            publish()

    receipts = Receipts(folder)
    with scratch_in(folder) as scratch:
        with Output(folder, MANIFEST, wait=True).claimed():
            copier = Copier(folder, scratch, data, overwrite, receipts, _listed(folder))
            _check_outputs(recipes, folder, copier.listed, overwrite)
        try:
            yield copier, take
        finally:
            publish()
        receipts.discard()


def _noise_digest(recipe: Recipe, corruption: Corruption, *, released: bool = False) -> str:
    code = code_digests(recipe.noise, corruption, released=released)
    return digest(corruption.fingerprints(), CODE["noise"], *code)


def _corrupted(record: Record, recipe: Recipe, corruption: Corruption) -> tuple[Record, float | None]:
    check_needs(noise_name(recipe.noise), corruption, record.fs, record.leads)
    signal = clean(record.signal, record.fs) if recipe.cleaned else record.signal.astype(float)
    if any(isinstance(link, Noise) for link in links_in(corruption)):
        check_has_power(signal, recipe.source)
        warn_of_offset(signal, recipe.source, "add --clean to remove it first")
    warn_of_rails(corruption, signal, recipe.source, "add --clean to remove it first")
    draw = NoiseDraw(recipe.position, recipe.snr_db or 0.0, recipe.seed)
    span = check_span(recipe.span)
    result = corruption.apply_drawn(signal, record.fs, record.leads, draw, recipe.severity, span)
    with np.errstate(divide="ignore", invalid="ignore"):
        achieved = measure_snr(signal, result)
    return Record(result, record.fs, record.leads), round(achieved, 4) + 0.0 if math.isfinite(
        achieved
    ) else None


def _strength(entry: Recipe, corruption: Corruption) -> str:
    if entry.severity is None:
        return f"{entry.achieved_snr_db:.2f} dB" if entry.achieved_snr_db is not None else "no SNR"
    meaning = corruption.describe_severity(entry.severity)
    unchanged = ", which left this record as it was" if entry.achieved_snr_db is None else ""
    return f"severity {entry.severity}{f' ({meaning})' if meaning else ''}{unchanged}"


def _changed(what: str) -> EcgNoiseError:
    return EcgNoiseError(f"{what} differs from what the manifest records; restore it, or corrupt anew.")


def _check_outputs(
    recipes: Sequence[Recipe], folder: Path, listed: dict[str, Recipe], overwrite: bool
) -> None:
    """Refuse a copy that would replace an input, another copy or another file."""
    inputs = {file_identity(file) for recipe in recipes for file in record_files(recipe.source)}
    taken: dict[str, str] = {}
    for recipe in recipes:
        if taken.setdefault(recipe.output.casefold(), recipe.source) != recipe.source:
            raise EcgNoiseError(
                f"{taken[recipe.output.casefold()]} and {recipe.source} would both become {recipe.output}; "
                "corrupt them into different folders."
            )
        is_own = recipe.output in listed and _settings(listed[recipe.output]) == _settings(recipe)
        for file in filter(Path.exists, written_files(folder / recipe.output)):
            if file_identity(file) in inputs:
                raise EcgNoiseError(f"{file} is an input, and is never overwritten; give another --out.")
            if not (overwrite or is_own):
                raise _made_otherwise(file)


def _check_unchanged(file: Path, again: Path) -> None:
    """The same recipe and inputs give the same bytes, so a copy that differs has been edited."""
    if file.exists() and file.read_bytes() != again.read_bytes():
        raise _made_otherwise(file)


def _made_otherwise(file: Path) -> EcgNoiseError:
    return EcgNoiseError(f"{file} exists and was made otherwise; give another --out, or --overwrite.")


def _write_manifest(path: Path, entries: Sequence[Recipe]) -> None:
    unused = _ADDED_IN_FORMAT_2.items()
    files = [{key: one for key, one in vars(entry).items() if (key, one) not in unused} for entry in entries]
    newer = any(key in entry for entry in files for key in _ADDED_IN_FORMAT_2)
    write_json(path, {"format": FORMAT if newer else 1, "files": files})


def read_manifest(path: Path) -> list[Recipe]:
    stored = read_json(path)
    files = stored.get("files") if isinstance(stored, dict) and stored.get("format") in (1, FORMAT) else None
    if not isinstance(files, list) or not all(isinstance(entry, dict) for entry in files):
        raise EcgNoiseError(f"{path} is no manifest of format 1 or {FORMAT}; give one that `corrupt` wrote.")
    entries = [checked(Recipe, entry, MANIFEST) for entry in files]
    for entry in entries:
        if Path(entry.output).name != entry.output:
            raise EcgNoiseError(f"{path} names the output {entry.output}; outputs must be plain file names.")
        if entry.snr_db is None or entry.severity is not None:
            check_severity(entry.severity)
    return entries


def check_trusted(recipes: Sequence[Recipe], trusted: Sequence[str]) -> None:
    """Refuse to import a class on the word of a manifest alone."""
    for noise in dict.fromkeys(recipe.noise for recipe in recipes):
        untrusted = [link for link in noise.split("+") if runs_code(link) and link not in trusted]
        if runs_code(noise) and noise not in trusted and (untrusted or Path(noise).exists()):
            raise EcgNoiseError(
                f"The manifest wants to run the noise '{noise}', which is not part of ecgnoise; "
                f"if you trust that code, add --trust {shlex.quote(noise)}."
            )


def _listed(folder: Path) -> dict[str, Recipe]:
    entries = read_manifest(folder / MANIFEST) if (folder / MANIFEST).exists() else []
    return {entry.output: entry for entry in entries}


def _settings(recipe: Recipe) -> dict[str, Any]:
    return vars(replace(recipe, source_digest="", noise_digest="", achieved_snr_db=None))
