"""What identifies a result. Every digest that names a cell, a score or a cached input is made here.

The rule: every setting counts, unless its part declares that it cannot change the output. An argument that
names a file or a folder counts by its content, and code without a version in `versions.py` by its source.

The digests of built-in parts are those of the first release, so that its studies stay finished. That is why
whatever was added since joins a digest only where it is not empty.
"""

import glob
import os
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ecgnoise.cache import Cache
from ecgnoise.grid.study import Settings
from ecgnoise.hashing import digest, file_digest
from ecgnoise.specs import Spec, is_same_argument, target_of
from ecgnoise.user_code.watch import code_digests, counts_otherwise
from ecgnoise.versions import CODE, LATER_DEFAULTS, STEP_PARTS, Places, is_listed, released_name

if TYPE_CHECKING:
    from ecgnoise.datasets.corpus import Corpus
    from ecgnoise.grid.conditions import Condition, Fresh
    from ecgnoise.grid.job import Job

# What Lightning would declare, if it knew of `no_effect`.
_WATCHING_CALLBACKS = {
    *("DeviceStatsMonitor", "LearningRateMonitor", "ModelCheckpoint", "OnExceptionCheckpoint"),
    *("ModelSummary", "RichModelSummary", "RichProgressBar", "TQDMProgressBar"),
}
WATCHING_TRAINER_ARGUMENTS = (
    *("default_root_dir", "enable_checkpointing", "enable_model_summary", "enable_progress_bar"),
    "log_every_n_steps",
)
_SETTLED_NS = 3 * 10**9


@dataclass(frozen=True, eq=False)
class Part:
    """A spec as a study knows it. The keys of `settings` and `counted` are flat, and have no section."""

    spec: Spec
    settings: dict[str, Any] = field(default_factory=dict)
    """What the results show."""
    counted: dict[str, Any] = field(default_factory=dict)
    """What decides the output: as `settings`, but with its content in place of a file's name."""
    code: dict[str, str] = field(default_factory=dict)
    """A digest of each module behind it that has no version, with all that this depends on."""
    files: dict[str, str] = field(default_factory=dict)
    """A digest of each file or folder that an argument names."""

    @property
    def target(self) -> str:
        return released_name(self.spec.get("_target_", ""))

    @property
    def version(self) -> int | str:
        if self.target not in CODE:
            return digest(self.code)
        return digest(CODE[self.target], self.code) if self.code else CODE[self.target]

    def versions(self, section: str) -> dict[str, Any]:
        """Return what a study compares with its newest, to mark a score as outdated."""
        return {f"{section} code:{self.target}": self.version, **self.files}


class Describer:
    """Makes a `Part` of a spec. `show_public` keeps the folder of public sets among the settings."""

    def __init__(self, cache: Cache, *, show_public: bool = False) -> None:
        self.cache, self.show_public = cache, show_public
        self._contents: dict[Path, str] = {}

    def part(self, spec: Spec, section: str) -> Part:
        part = Part(spec)
        self._add(part, spec, "", section)
        return part

    def content(self, path: Path) -> str:
        """Return a digest of a file's bytes, or of a folder's files and their names."""
        if path not in self._contents:
            counts_otherwise([path])
            self._contents[path] = self._folder_digest(path) if path.is_dir() else file_digest(path)
        return self._contents[path]

    def _add(self, part: Part, spec: Spec, prefix: str, section: str) -> None:
        name = released_name(spec.get("_target_", ""))
        listed, places = is_listed(name), STEP_PARTS.get(name, Places())
        target = target_of(spec, section) if name and not listed else None
        if target:
            part.code.update(code_digests(target, str(spec["_target_"])))
        no_effect = getattr(target, "no_effect", ())
        for key, value in spec.items():
            flat = f"{prefix}{key}"
            if key == "_target_":
                part.settings[flat] = part.counted[flat] = name
            elif key in (places.public, places.own):
                if key == places.own or self.show_public:
                    part.settings[flat] = value and str(Path(value).expanduser().resolve())
            elif no_effect is True or key in ([no_effect] if isinstance(no_effect, str) else no_effect or ()):
                continue
            elif isinstance(value, Mapping) and (value or listed):
                self._add(part, value, f"{flat}.", f"{section}.{key}")
            elif listed:
                part.settings[flat] = part.counted[flat] = canonical(value)
            else:
                # 1 and 1.0 are not always one: as a limit on batches, they mean one and all.
                same = target and is_same_argument(target, key, value, canonical(value))
                pair = self._value(part, canonical(value) if same else value, f"{section}.{key}")
                part.settings[flat], part.counted[flat] = pair

    def _value(self, part: Part, value: Any, section: str) -> tuple[Any, Any]:
        """Return an argument as it is shown, and as it counts."""
        if isinstance(value, list):
            pairs = [self._value(part, item, section) for item in value]
            return [shown for shown, _ in pairs], [counted for _, counted in pairs]
        if isinstance(value, Mapping):
            inner = Part(value, code=part.code, files=part.files)
            self._add(inner, value, "", section)
            return inner.settings, inner.counted
        if not isinstance(value, str) or not (paths := _paths_named(value)):
            return value, value
        content = digest([(path.suffix, self.content(path)) for path in paths])
        place = str(Path(value).expanduser().resolve())
        part.files[f"{section}:{digest(place)}"] = content
        # A plain word may be meant as a word, and only happen to be the name of a folder.
        return (value, [value, content]) if value.isidentifier() else (place, content)

    def _folder_digest(self, folder: Path) -> str:
        """A file is read again only if its size, inode or either of its times has changed."""
        key = digest("folder", str(folder))
        known, found = (self.cache.get(key) or (None, {}))[1], {}
        files = list(_files_in(folder, self.cache.folder))
        counts_otherwise(files)
        for path in files:
            name, about = path.relative_to(folder).as_posix(), path.stat()
            state = [about.st_size, about.st_ino, about.st_mtime_ns, about.st_ctime_ns]
            before = known.get(name, [None, ""])
            # A coarse clock can give a second change the same time as the first.
            settled = time.time_ns() - max(about.st_mtime_ns, about.st_ctime_ns) > _SETTLED_NS
            found[name] = [state if settled else None, before[1] if before[0] == state else file_digest(path)]
        self.cache.put(key, (np.empty(0, np.float32), found))
        return digest({name: content for name, (_, content) in found.items()})


def only_watches(callback: Spec, section: str) -> bool:
    """Return whether a callback is declared to leave the training as it is."""
    target = target_of(callback, section)
    if target.__module__.startswith("pytorch_lightning."):
        return target.__name__ in _WATCHING_CALLBACKS
    return getattr(target, "no_effect", ()) is True


def flatten(values: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Return the grid's own settings with dotted keys, in a form in which equal ones hash and print alike."""
    flat: dict[str, Any] = {}
    for key, value in values.items():
        name = f"{prefix}.{key}" if prefix else key
        flat |= flatten(value, name) if isinstance(value, Mapping) else {name: canonical(value)}
    return flat


def under(section: str, flat: Settings) -> dict[str, Any]:
    return {f"{section}.{key}": value for key, value in flat.items()}


def canonical(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [canonical(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value


def stated(settings: Settings) -> dict[str, Any]:
    return {
        key: value
        for key, value in settings.items()
        if key not in LATER_DEFAULTS or value != LATER_DEFAULTS[key]
    }


def loader_key(dataset: Part) -> Any:
    """Return all that decides how a dataset reads a record, apart from that record's own files."""
    return {} if is_listed(dataset.target) and not dataset.code else [dataset.code, dataset.counted]


def records_key(corpus: "Corpus", indices: Sequence[int]) -> str:
    """A dataset's settings count through the records that they give."""
    members = [corpus.members[index] for index in indices]
    return digest(
        [CODE["reading"], corpus.fs, corpus.folds, corpus.catalog.classes, corpus.catalog.multilabel],
        [(m.entry.id, m.entry.labels, m.entry.patient, m.content, m.leads, m.fold) for m in members],
        *([[m.entry.noisy for m in members]] if corpus.catalog.by_second else []),
        *(["a share of the noise for the test set"] if corpus.has_test_set else []),
    )


def condition_key(condition: "Condition", released: Sequence[Mapping[str, str]] = ()) -> str:
    """Return a digest of all that decides the signal, apart from the record.

    `raw` depends on the cleaning only through its reported SNR, which is enough to count.
    """
    counted = dict(condition.counted)
    if condition.noise and condition.noise.whole() is condition.noise:
        counted.pop("scaling", None)  # Its own gain is the shared one.
    seed = None if condition.adds_nothing else condition.seed
    versions = sorted(map(str, condition.versions.values()))
    names = _recordings_by_name(condition.recordings, released)
    return digest(counted, condition.cleaning, condition.cleaned, versions, seed, *names)


def signal_key(condition: "Condition", corpus: "Corpus", index: int) -> str:
    """Return a digest of the signal that one record has under a condition."""
    member = corpus.members[index]
    draw: Any = None
    if condition.surrogate:
        draw = member.entry.id, member.source, condition.distorts(corpus, index)
    elif condition.corruption:
        draw = member.entry.id, member.leads, condition.span(corpus, index)
    return digest(condition.key, CODE["reading"], member.content, corpus.fs, draw)


def cleaned_key(corpus: "Corpus", index: int, cleaning: Settings | None, generation: str) -> str:
    versions = CODE["reading"], CODE["cleaning"]
    return digest("cleaned", corpus.members[index].content, corpus.fs, cleaning, versions, generation)


def block_key(corpus: "Corpus", indices: Sequence[int]) -> str:
    """Return a digest of all that `signal_key` takes from some records, under any condition."""
    members = [corpus.members[index] for index in indices]
    each = [(m.entry.id, m.entry.labels, m.content, m.source, m.leads, m.fold) for m in members]
    return digest(each, corpus.shares, corpus.fs, corpus.catalog.quality, CODE["reading"])


def transform_key(job: "Job") -> str:
    part = job.architecture.transform_part
    denoising = job.architecture.denoising
    first = [denoising.part.counted, denoising.part.version] if denoising else []
    return digest(under("transform", part.counted), [part.version], *first)


def backbone_key(job: "Job") -> str:
    """Return a digest of the body as it is before any training."""
    architecture = job.architecture
    versions = [architecture.model.version, *architecture.weights_version.values()]
    seed = job.seed if architecture.weights in (None, "random") else None
    return digest(under("model", architecture.model.counted), versions, seed)


def input_key(job: "Job", signal: str, stage: str, generation: str) -> str:
    """Return the cache's key for a signal's key at the stage 'signal', 'transformed' or 'features'."""
    if (
        stage == "transformed"
        and job.architecture.transform.runs_in_network
        and not job.architecture.denoising
    ):
        stage = "signal"
    steps = {"signal": [], "transformed": [job.transform_key]}
    later = steps.get(stage, [job.transform_key, job.backbone_key, job.precision])
    return digest(stage, signal, later, *filter(None, [generation]))


def cell_key(job: "Job", fold: int) -> str:
    """Return a digest of all that decides one fold's trained model."""
    augment = job.augment.part if job.augment else None
    return digest(
        job.data.parts[fold][0],
        condition_key(job.train, job.released_noise),
        job.fresh and _fresh_key(job.fresh, job.released_noise),
        job.transform_key,
        job.backbone_key,
        job.architecture.frozen,
        job.recipe_settings,
        [job.precision, job.seed, fold, CODE["training"]],
        *(_augment_key(augment, job.settings["augment"]) if augment else []),
        *([name, part.counted, part.code] for name, part in job.training_parts.items()),
    )


def test_key(job: "Job", fold: int, test: "Condition", test_set: str) -> str:
    """Return a digest of what a model is scored on."""
    data = job.test_sets[test_set] if test_set else job.data
    # The condition knows only the study's own records beyond their excerpts.
    beyond = [[member.source for member in data.corpus.members]] if test_set and test.surrogate else []
    return digest(data.parts[fold][1], condition_key(test, job.released_noise), *beyond)


def example_key(job: "Job", test: "Condition") -> str:
    return digest(job.data.summary.key, job.transform_key, condition_key(test, job.released_noise))


def _recordings_by_name(recordings: Mapping[str, str], released: Sequence[Mapping[str, str]]) -> list[Any]:
    as_released = any(recordings.items() <= naming.items() for naming in released)
    return [] if len(recordings) < 2 or as_released else [recordings]


def _fresh_key(fresh: "Fresh", released: Sequence[Mapping[str, str]]) -> list[Any]:
    names = _recordings_by_name(fresh.recordings, released)
    return [fresh.counted, sorted(map(str, fresh.versions.values())), *names]


def _augment_key(part: Part, name: str) -> list[Any]:
    return [
        {"augment": name, **under("augment", part.counted)},
        {f"augment code:{part.target}": part.version},
    ]


def _paths_named(text: str) -> list[Path]:
    """Return what a text may stand for on disk: a file or folder, a WFDB record, or a pattern's matches."""
    try:
        path = Path(text).expanduser().resolve()
        if not text.strip() or path == path.parent:
            return []
        header = path if path.suffix == ".hea" else path.with_name(f"{path.name}.hea")
        if header.is_file():
            return sorted(path.parent.glob(f"{glob.escape(header.stem)}.*"))
        if path.is_file() or path.is_dir():
            return [path]
        matches = glob.glob(str(path), recursive=True) if any(map(str.isalnum, text)) else []  # noqa: PTH207
        return [Path(match) for match in sorted(matches)]
    except (OSError, ValueError, RuntimeError):
        return []  # Too long, or not a path at all.


def _files_in(folder: Path, cache: Path) -> Iterator[Path]:
    """What a run itself writes is left out, or a study inside the folder would never be finished."""
    visited = set()
    for parent, folders, names in os.walk(folder, followlinks=True):
        real = Path(parent).resolve()
        if real in visited or real == cache or real.name in (".git", "__pycache__") or "study.json" in names:
            folders.clear()
            continue
        visited.add(real)
        folders.sort()
        yield from (path for name in sorted(names) if (path := Path(parent, name)).is_file())
