"""A detector that runs elsewhere: the noisy records that it is given, and the folder of its answers."""

import os
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import numpy as np

from ecgnoise.errors import EcgNoiseError, unknown
from ecgnoise.files import cache_folder, read_json, write_json
from ecgnoise.hashing import array_digest, digest, file_digest
from ecgnoise.io.read import read_quietly
from ecgnoise.io.record import Record
from ecgnoise.io.write import ENDINGS
from ecgnoise.outputs import Output
from ecgnoise.tools.audit.levels import Level, Severity, snrs_tried

LEDGER, LEDGER_FORMAT = ".ecgnoise-played.json", 1
# Wider than the steps of any format that the records are written in.
_ROUNDING_MV = 0.002


def noisy_name(record: str, noise: str, strength: float | None) -> str:
    """Name a noisy record as the Noise Stress Test Database does.

    >>> noisy_name("118", "em", 6), noisy_name("118", "em", -6), noisy_name("118", "clip", Severity(3))
    ('118e06', '118e_6', '118_clip_s3')
    """
    if strength is None:
        return record
    plain = re.sub(r"[^A-Za-z0-9]+", "_", noise)
    if isinstance(strength, Severity):
        return f"{record}_{plain}_s{strength}"
    return record + ("e" if noise == "em" else f"_{plain}_") + _level(strength)


def _level(snr_db: float) -> str:
    return f"{snr_db:z02g}".replace("-", "_").replace(".", "p")


class StaleDetectionsError(EcgNoiseError):
    """It ends the whole test, where other errors cost one run."""


class AnnotationFolder:
    """A detector's answers as files: a noisy record's name, with the annotator's name as the ending.

    A name does not tell the seed, nor which recordings the record and the noise came from. So a hidden
    ledger in the folder keeps a digest of the signal that was last handed out under each name.
    """

    def __init__(
        self,
        folder: Path,
        conditions: Sequence[tuple[str, Level]],
        annotator: str | None,
        reference: str,
    ) -> None:
        self.folder, self._stems = folder, dict[tuple[str, Level], list[str]]()
        noises = snrs_tried(level for _, level in conditions)
        for record, (noise, strength) in conditions:
            stems = self._stems[record, (noise, strength)] = [noisy_name(record, noise, strength)]
            # With one noise there is no doubt what 118n06 is.
            if list(noises) == [noise] and strength is not None:
                stems.append(f"{record}n{_level(strength)}")
        endings = _endings(folder, {stem for own in self._stems.values() for stem in own})
        present = {ending for own in endings.values() for ending in own}
        found = sorted(present - {"hea", "dat", "edf", "xws", reference})
        annotator = annotator and annotator.removeprefix(".")
        if annotator and found and annotator not in present:
            raise unknown(f"annotator in {folder} called", annotator, found)
        if not annotator and len(found) > 1:
            raise EcgNoiseError(
                f"{folder} has files of several annotators ({', '.join(found)}); choose one with --annotator."
            )
        self.annotator = annotator or next(iter(found), "qrs")
        self.is_empty = self.annotator not in present
        self.name, self.versions = f"{folder.resolve().name}/*.{self.annotator}", dict[str, str]()
        # Those of every annotator, as they share the ledger.
        self._answered = {
            stem: f"{stem}.{min(answers)}"
            for stem, own in endings.items()
            if (answers := own & {*found, self.annotator})
        }
        self._played, self._playing = _read_ledger(folder / LEDGER), dict[str, str]()

    def file(self, record: str, level: Level) -> Path:
        files = [self.folder / f"{stem}.{self.annotator}" for stem in self._stems[record, level]]
        present = [file for file in files if file.is_file()]
        if len(present) > 1:
            raise EcgNoiseError(f"{present[0].name} and {present[1].name} are for one record; remove one.")
        if not present:
            raise EcgNoiseError(f"There is no file {files[0].name} in the folder; run the detector on it.")
        return present[0]

    def check_fresh(self, record: str, level: Level, noisy: Record, handed_out: Path | None) -> None:
        """Refuse detections that were made for another signal than `noisy`.

        Where the ledger is silent, the records that were written to `handed_out` tell.
        """
        stems = self._stems[record, level]
        # Rounded, as another machine may differ in the last bits. Adding zero unsigns a zero.
        now = digest(array_digest(np.round(noisy.signal, 5) + 0.0), float(noisy.fs))
        for stem in stems:
            self._playing[stem] = now
            if stem not in self._answered:
                continue
            answers = self.folder / self._answered[stem]
            if self._played.get(stem, now) != now:
                raise StaleDetectionsError(
                    f"{answers} was made for another signal than these settings give, as the seed, the noise "
                    "or the record has changed; go back to the earlier settings, or give an empty folder for "
                    "new detections."
                )
            if stem not in self._played and handed_out and (old := _differing(handed_out, stems[0], noisy)):
                raise StaleDetectionsError(
                    f"{answers} seems to be made for {old}, which is another signal than these settings "
                    "give; go back to the earlier seed, noise and record, or give an empty folder for new "
                    f"detections, or delete {handed_out} if they were not made for it."
                )

    @contextmanager
    def handing_out(self) -> Iterator[None]:
        """Note the signals that were checked, while the block puts their files in place."""
        # A kill within the block leaves the ledger silent on them, and never wrong.
        self._note({stem: old for stem, old in self._played.items() if self._playing.get(stem, old) == old})
        yield
        self._note(self._played | self._playing)

    def _note(self, played: dict[str, str]) -> None:
        # Nobody will add detections to a folder that cannot be written.
        if played != self._played and os.access(self.folder, os.W_OK):
            write_json(self.folder / LEDGER, {"format": LEDGER_FORMAT, "signals": played})
            self._played = played


@contextmanager
def writing_records(target: Path, answers: AnnotationFolder | None, overwrite: bool) -> Iterator[Path]:
    """Yield where to write the noisy records, all of which appear in `target` if the block ends well.

    Users' programs play every file in `target`, so the digests that tell our files from theirs lie in the
    cache. Without them, only a file that would change needs `overwrite`.
    """
    store, ours = cache_folder() / "noisy records" / f"{digest(str(target.resolve()))}.json", list[str]()
    cure = "write the noisy records elsewhere, or add --overwrite (overwrite=True in Python)"
    output = Output(target, "the noisy records", overwrite=overwrite, earlier=lambda _: ours, cure=cure)
    with ExitStack() as afterwards, output.writing() as stage:
        yield stage
        written: set[str] = set()
        with suppress(OSError, EcgNoiseError):
            written = set(read_json(store))
        in_the_way = (target / new.name for new in stage.iterdir())
        ours += [file.name for file in in_the_way if file.is_file() and file_digest(file) in written]
        with suppress(OSError):
            write_json(store, sorted(written.union(map(file_digest, stage.iterdir()))))
        if answers:
            afterwards.enter_context(answers.handing_out())


def _endings(folder: Path, stems: set[str]) -> dict[str, set[str]]:
    """Return the endings of the files that each stem has. Stems and endings may hold dots."""
    endings = defaultdict(set)
    for file in folder.iterdir():
        if not file.name.startswith(".") and file.is_file():
            for dot in re.finditer(r"\.", file.name):
                if file.name[: dot.start()] in stems:
                    endings[file.name[: dot.start()]].add(file.name[dot.end() :])
    return endings


def _read_ledger(path: Path) -> dict[str, str]:
    if not path.exists():
        return {}
    stored = read_json(path)
    if not isinstance(stored, dict) or stored.get("format") != LEDGER_FORMAT:
        raise EcgNoiseError(f"{path} is not in format {LEDGER_FORMAT}; upgrade ecgnoise.")
    return dict(stored["signals"])


def _differing(folder: Path, stem: str, noisy: Record) -> Path | None:
    """Return the file of that name in `folder`, if there is one and it holds another signal."""
    files = [file for ending in ENDINGS.values() if (file := folder / f"{stem}{ending}").is_file()]
    for file in files:
        with suppress(EcgNoiseError):
            old = read_quietly(file).signal
            if old.shape == noisy.signal.shape and np.abs(old - noisy.signal).max() <= _ROUNDING_MV:
                return None
    return files[0] if files else None
