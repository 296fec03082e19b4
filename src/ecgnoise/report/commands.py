"""Shell commands that add cells to a study, built from the overrides of the jobs that it has."""

import os
import re
import shlex
from collections.abc import Iterable
from itertools import pairwise
from pathlib import Path

from ecgnoise.grid.study import Score, Study
from ecgnoise.terminal import hydra_text

_SWEEPABLE = ("noise", "train_on", "denoise", "transform", "model", "seed")
_CONFIG_OPTIONS = ("--config-dir", "--config-path", "--config-name")


def commands(study: Study, like: Iterable[Score], *changes: str) -> tuple[str, ...]:
    """Return the fewest commands that repeat the jobs of `like` with `changes`.

    A change such as `test_on=clean` replaces that choice and every setting beneath it.
    """
    replaced = {_key(change) for change in changes}
    jobs = [
        (
            *(
                one
                for one in overrides
                if _key(one).split(".")[0] not in replaced and _key(one) != "paths.out"
            ),
            *changes,
        )
        for overrides in dict.fromkeys(score.overrides for score in like)
    ]
    for key in _SWEEPABLE:
        jobs = _merged(jobs, key)
    out = _out(study)
    return tuple(
        shlex.join(
            [
                "ecgnoise",
                "train",
                "-m",
                *_config_options(study),
                *(_within(study, _bare(one)) for one in job),
                out,
            ]
        )
        for job in jobs
    )


def folder_name(study: Study) -> str:
    """Name the study without its absolute path: reports get mailed, and folders moved.

    That is its path from the working folder if it lies below that, and else its bare name.
    """
    folder, here = Path(os.path.normpath(study.folder.absolute())), Path.cwd()
    below = here in folder.parents and here != here.parent
    name = folder.relative_to(here).as_posix() if below else folder.name
    return f"./{name}" if name.startswith("~") else name


def as_typed(study: Study) -> list[str]:
    """Return the commands that built the study, naming its folder as the suggested ones do."""
    shown = []
    for command in study.commands:
        typed = shlex.split(command)
        words = [_out(study) if _key(word) == "paths.out" else _within(study, word) for word in typed]
        shown.append(command if words == typed else shlex.join(words))
    return shown


def _out(study: Study) -> str:
    return f"paths.out={hydra_text(folder_name(study))}"


def _within(study: Study, override: str) -> str:
    """Shorten a path that leads into the study's folder, as a cache's may."""
    return override.replace(f"{study.folder.absolute()}{os.sep}", f"{folder_name(study)}/")


def _config_options(study: Study) -> list[str]:
    """A job's overrides may name configs that only the user's own folder has."""
    options: dict[str, list[str]] = {}
    for command in study.commands:
        for word, following in pairwise([*shlex.split(command), ""]):
            if (option := word.partition("=")[0]) in _CONFIG_OPTIONS:
                options[option] = [word] if "=" in word else [word, following]
    return [word for words in options.values() for word in words]


def _bare(override: str) -> str:
    """Drop the quotes around a path that needs none: the shell's quoting of them is hard to read."""
    override = re.sub(
        r"\Amodel\.weights='(pretrained|random|rhythm(?:-\d+)?)'\Z", r"model.weights=\1", override
    )
    override = re.sub(r"\.path='(?!null')(\w[\w./-]*)'\Z", r".path=\1", override, flags=re.ASCII)
    return re.sub(r"='(/[\w./-]*)'\Z", r"=\1", override, flags=re.ASCII)


def _key(override: str) -> str:
    return override.partition("=")[0].lstrip("+~")


def _merged(jobs: list[tuple[str, ...]], key: str) -> list[tuple[str, ...]]:
    """Join the jobs that differ in the value of `key` alone."""
    sweeps: dict[tuple[str, ...], list[str]] = {}
    for job in dict.fromkeys(jobs):
        chosen = [override for override in job if override.startswith(f"{key}=")]
        if len(chosen) == 1 and (value := chosen[0].partition("=")[2]) == hydra_text(value):
            sweeps.setdefault(tuple(key if part in chosen else part for part in job), []).append(value)
        else:
            sweeps[job] = []
    return [
        tuple(f"{key}={','.join(values)}" if part == key else part for part in job)
        for job, values in sweeps.items()
    ]
