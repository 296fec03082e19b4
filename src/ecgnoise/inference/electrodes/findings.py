"""What the electrode check found, and its words for a technician."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

_PLACES = {"RA": "right arm", "LA": "left arm", "LL": "left leg", "RL": "right leg"}
ALL_WELL = "No swapped cable or loose electrode was found."


@dataclass(frozen=True)
class ElectrodeFindings:
    """What `check_electrodes` found in one record.

    Attributes
    ----------
    swapped : tuple of str, or None
        The two cables that look swapped, such as `("RA", "LA")`, `("LA", "RL")` or `("V1", "V2")`.
    noisy : tuple of str
        The electrodes that look loose, as they carry noise that the others do not.
    flat : tuple of str
        The leads that are flat or have no samples, unless a swap explains that.
    unchecked : str
        Why the record could not be checked; empty if it was. `swapped` and `noisy` then say nothing.
    margins : dict
        For each pair of cables and each electrode that was judged, how far it lies above its cutoff.
        A margin is no probability.

    Examples
    --------
    >>> import numpy as np
    >>> import ecgnoise
    >>> found = ecgnoise.check_electrodes(np.zeros((12, 5000)), fs=500)
    >>> found.ok, found.swapped
    (False, None)
    """

    swapped: tuple[str, str] | None = None
    noisy: tuple[str, ...] = ()
    flat: tuple[str, ...] = ()
    unchecked: str = ""
    margins: Mapping[str | tuple[str, str], float] = field(default_factory=dict, repr=False, compare=False)

    @property
    def ok(self) -> bool:
        """Whether the record was checked, and nothing was found."""
        return not (self.swapped or self.noisy or self.flat or self.unchecked)

    @property
    def advice(self) -> str:
        """What is wrong and what to do about it, in whole sentences."""
        said = []
        if self.swapped:
            said.append(f"The {_listed(self.swapped)} cables look swapped: check both, and record again.")
        if len(self.noisy) == 1:
            said.append(f"The {_listed(self.noisy)} electrode looks loose: attach it anew, and record again.")
        elif self.noisy:
            said.append(
                f"The {_listed(self.noisy)} electrodes look loose: attach them anew, and record again."
            )
        if len(self.flat) == 1:
            said.append(f"Lead {self.flat[0]} is flat: see whether an electrode or a cable has come off.")
        elif self.flat:
            said.append(
                f"Leads {_listed(self.flat)} are flat: see whether electrodes or cables have come off."
            )
        if self.unchecked:
            said.append(f"Not checked for swapped cables or loose electrodes, as {self.unchecked}.")
        return " ".join(said) or ALL_WELL


def _listed(names: Sequence[str]) -> str:
    *first, last = (f"{name} ({_PLACES[name]})" if name in _PLACES else name for name in names)
    return f"{', '.join(first)} and {last}" if first else last
