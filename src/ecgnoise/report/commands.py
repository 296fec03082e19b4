"""Shell commands that add cells to a study, built from the overrides of the jobs that it has."""

import re
import shlex
from collections.abc import Iterable
from itertools import pairwise

from ecgnoise.grid.study import Score, Study

_SWEEPABLE = ("noise", "train_on", "transform", "model", "seed")
_PLAIN = re.compile(r"[\w./-]+", re.ASCII)


def commands(study: Study, like: Iterable[Score], *changes: str) -> tuple[str, ...]:
    """Return the fewest commands that repeat the jobs of `like` with `changes`.

    A change such as `test_on=clean` replaces that choice and every setting beneath it.
    """
    replaced = {_key(change) for change in changes}
    jobs = [
        (*(override for override in overrides if _key(override).split(".")[0] not in replaced), *changes)
        for overrides in dict.fromkeys(score.overrides for score in like)
    ]
    for key in _SWEEPABLE:
        jobs = _merged(jobs, key)
    out = f"paths.out={_hydra_text(str(study.folder.absolute()))}"
    return tuple(
        shlex.join(["ecgnoise", "train", "-m", *_config_dir(study), *map(_bare, job), out]) for job in jobs
    )


def _config_dir(study: Study) -> list[str]:
    """A job's overrides may name configs that only the user's own folder has."""
    for command in reversed(study.commands):
        for word, following in pairwise([*shlex.split(command), ""]):
            if word.partition("=")[0] == "--config-dir":
                return [word] if "=" in word else [word, following]
    return []


def _bare(override: str) -> str:
    """Drop the quotes around a path that needs none: the shell's quoting of them is hard to read."""
    return re.sub(r"='(/[\w./-]*)'\Z", r"=\1", override, flags=re.ASCII)


def _key(override: str) -> str:
    return override.partition("=")[0].lstrip("+~")


def _merged(jobs: list[tuple[str, ...]], key: str) -> list[tuple[str, ...]]:
    """Join the jobs that differ in the value of `key` alone."""
    sweeps: dict[tuple[str, ...], list[str]] = {}
    for job in dict.fromkeys(jobs):
        chosen = [override for override in job if override.startswith(f"{key}=")]
        if len(chosen) == 1 and _PLAIN.fullmatch(value := chosen[0].partition("=")[2]):
            sweeps.setdefault(tuple(key if part in chosen else part for part in job), []).append(value)
        else:
            sweeps[job] = []
    return [
        tuple(f"{key}={','.join(values)}" if part == key else part for part in job)
        for job, values in sweeps.items()
    ]


def _hydra_text(text: str) -> str:
    """Quote a value for OmegaConf, which would resolve `${`, and then for Hydra's override grammar."""
    if _PLAIN.fullmatch(text):
        return text
    text = re.sub(r"(\\*)\$\{", r"\1\1\\${", text)
    text = re.sub(r'(\\*)"', r'\1\1\\"', text)
    return '"' + re.sub(r"(\\+)\Z", r"\1\1", text) + '"'
