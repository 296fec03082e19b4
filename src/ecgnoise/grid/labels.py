"""Which settings tell the cells of a study apart, and how to name them."""

from collections import defaultdict
from collections.abc import Sequence

from ecgnoise.grid.settings import UNSTATED, show
from ecgnoise.grid.study import Settings

# Each axis is a name, and the settings that belong to it.
AXES = {
    "dataset": ("dataset.", "cleaning.", "folds", "split_seed", "test_share", "leaky_folds"),
    "transform": ("transform.",),
    "model": ("model.", "augment", "trainer."),
    "train_on": ("noise.", "train_on."),
    "test_on": ("test_on.",),
}
# Compared between conditions of different names too: `bw` at 0 dB must not pass for the equal of `em` at 10.
_LEVELS = [f"{section}.{key}" for key in ("snr_db", "scaling", "split") for section in ("noise", "test_on")]
# What a name stands for; these get a column only if one name stands for several things.
_DEFINING = ("_target_", "architecture", "kinds", "part_of")
_ABSENT = "–"


def labels_on(axis: str, cells: Sequence[Settings]) -> list[str]:
    """Return each cell's label on an axis: its name, and enough settings to tell it from its namesakes."""
    cells = completed(cells)
    level_keys = [key for key in _LEVELS if key.startswith(AXES[axis])]
    levels = _splitting([cell for cell in cells if level_keys and level_keys[0] in cell], level_keys)
    shown = {
        name: _splitting(group, _keys(axis, group), keep=levels)
        for name, group in _by_name(axis, cells).items()
    }
    labels = []
    for cell in cells:
        details = [f"{key.split('.', 1)[-1]}={show(cell[key])}" for key in shown[cell[axis]] if key in cell]
        labels.append(f"{cell[axis]} ({', '.join(details)})" if details else cell[axis])
    return labels


def differing_keys(cells: Sequence[Settings]) -> list[str]:
    """Return the settings that need a column in results.csv."""
    cells, keys = completed(cells), []
    for axis in AXES:
        namesakes = _by_name(axis, cells).values()
        for key in _keys(axis, cells):
            if key.endswith(_DEFINING):
                differs = any(_varies(group, key) for group in namesakes)
            else:
                differs = _varies(cells, key) or any(
                    len({key in cell for cell in group}) > 1 for group in namesakes
                )
            if differs:
                keys.append(key)
    return keys


def completed(cells: Sequence[Settings]) -> list[Settings]:
    """Return each cell with the settings that it leaves unstated."""
    return [{**cell, **{key: value for key, value in UNSTATED.items() if key not in cell}} for cell in cells]


def _varies(cells: Sequence[Settings], key: str) -> bool:
    return len({show(cell[key]) for cell in cells if key in cell}) > 1


def _by_name(axis: str, cells: Sequence[Settings]) -> dict[str, list[Settings]]:
    groups = defaultdict(list)
    for cell in cells:
        groups[cell[axis]].append(cell)
    return groups


def _keys(axis: str, cells: Sequence[Settings]) -> list[str]:
    """An augmenter's name comes before the recipe, which may only follow from it."""
    keys = dict.fromkeys(key for cell in cells for key in cell if key.startswith(AXES[axis]))
    return sorted(keys, key=lambda key: key.startswith("trainer."))


def _value(cell: Settings, key: str) -> str:
    return show(cell[key]) if key in cell else _ABSENT


def _splitting(cells: Sequence[Settings], keys: Sequence[str], keep: Sequence[str] = ()) -> list[str]:
    """Return `keep`, and those further keys that each tell more cells apart than the ones before them."""
    chosen = list(keep)

    def kinds(some: Sequence[str]) -> int:
        return len({tuple(_value(cell, key) for key in some) for cell in cells})

    for key in keys:
        if kinds([*chosen, key]) > kinds(chosen):
            chosen.append(key)
    return chosen
