"""The package's own errors. Each message is one sentence with the cause and the cure."""

import errno
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from difflib import get_close_matches
from pathlib import Path

# The packages that are not called as their modules are.
_PACKAGES = {
    "sklearn": "scikit-learn",
    "hydra": "hydra-core",
    "lightning_fabric": "pytorch-lightning",
    "PIL": "pillow",
    "dateutil": "python-dateutil",
    "markupsafe": "jinja2",
}


class EcgNoiseError(ValueError):
    """What ecgnoise raises for a problem that you can mend, such as a wrong argument or an unreadable file.

    It is a `ValueError`. Its message gives the cause and the cure, and the commands print it without a
    traceback.

    Examples
    --------
    >>> import ecgnoise
    >>> try:
    ...     ecgnoise.clean([0.0, 0.1, 0.0], fs=0)
    ... except ecgnoise.EcgNoiseError as error:
    ...     print(error)
    The sampling rate is 0; give fs as a positive number of Hz.
    """


class EcgNoiseWarning(UserWarning):
    """Something was assumed or repaired, and the user should know."""


class MissingDataError(EcgNoiseError):
    """A public set is not on disk. `name` is what `ecgnoise download` calls it."""

    def __init__(self, name: str, folder: Path) -> None:
        super().__init__(name, folder)
        self.name = name
        self.folder = folder

    def __str__(self) -> str:
        return (
            f"The {self.name} data is not in {self.folder}: run `ecgnoise download {self.name}`, "
            "or point ECGNOISE_DATA (in a study, paths.data) at the folder that holds it."
        )


class MissingPackageError(EcgNoiseError, ModuleNotFoundError):
    """A package that the light install leaves out is needed."""


@contextmanager
def naming_missing_packages() -> Iterator[None]:
    """Turn the failed import of a package that ecgnoise depends on into a sentence with its cure."""
    try:
        yield
    except ModuleNotFoundError as error:
        if isinstance(error, EcgNoiseError) or not (sentence := _install_advice(error)):
            raise
        missing = MissingPackageError(sentence)
        missing.name = error.name
        raise missing from error


def _install_advice(error: ModuleNotFoundError) -> str:
    from importlib import metadata

    module = (error.name or "").partition(".")[0]
    package = _PACKAGES.get(module, module.replace("_", "-"))
    for ours in ("ecgnoise", "ecgnoise-lite"):
        with suppress(metadata.PackageNotFoundError):
            for requirement in metadata.requires(ours) or ():
                if re.split(r"[^\w.-]", requirement)[0].lower().replace("_", "-") == package:
                    # pip takes an extra from the installed package's own list, and asks no index for ours.
                    extra = re.search(r"""extra == ["'](.+?)["']""", requirement)
                    cure = f'"{ours}[{extra[1]}]"' if extra else package
                    return f"This needs {package}, which is not installed; run `pip install {cure}`."
    return ""


def unknown(what: str, given: object, valid: Iterable[str]) -> EcgNoiseError:
    """Return the error for a misspelt name, with the nearest match and every valid one."""
    names = list(valid)
    # Swapped letters are the likeliest slip: 'modle' is 'model', though it has more in common with 'module'.
    close = sorted(get_close_matches(str(given), names), key=lambda name: sorted(name) != sorted(str(given)))
    hint = f" (did you mean '{close[0]}'?)" if close else ""
    return EcgNoiseError(f"There is no {what} '{given}'{hint}; choose from: {', '.join(names)}.")


def explain(error: BaseException) -> str:
    """Return one line that tells a user what went wrong."""
    if isinstance(error, EcgNoiseError):
        return str(error)
    if isinstance(error, ModuleNotFoundError) and (advice := _install_advice(error)):
        return advice
    if isinstance(error, OSError) and error.errno:
        place = error.filename or "a file"
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            return (
                f"The disk is full (writing {place}): free some space and run the same command again; "
                "finished work is kept."
            )
        return f"Cannot use {place} ({error.strerror}): check the path and its permissions."
    return f"{type(error).__name__}: {' '.join(str(error).split())}"
