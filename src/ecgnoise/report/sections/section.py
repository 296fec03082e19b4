"""How figures and tables are arranged in the page."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from ecgnoise.report.canvas import Plot
from ecgnoise.report.subjects import Subject
from ecgnoise.report.tables import Table

Exhibit = Plot | Table
TRAINED_ON, FOLDS, SEED, SAME_SIGN = "Trained on", "Folds", "Seed", "Same sign"
FOLD_MEAN, FOLD_SD = "Mean over folds", "SD over folds"
_ABOUT_TRAINING = (TRAINED_ON, FOLDS, SAME_SIGN, FOLD_MEAN, FOLD_SD)


@dataclass(frozen=True)
class Group:
    title: str
    """A group with a title can be folded away."""
    exhibits: Sequence[Exhibit]


@dataclass(frozen=True)
class Section:
    anchor: str
    title: str
    introduction: str
    groups: Sequence[Group]

    @property
    def folded(self) -> bool:
        """Lone tables fold by themselves, and need no second fold around them."""
        return any(group.title and len(group.exhibits) > 1 for group in self.groups)


def group(exhibits: Iterable[Exhibit], title: str = "") -> list[Group]:
    """Return a list of one group, or of none if there is nothing to show."""
    shown = [exhibit for exhibit in exhibits if isinstance(exhibit, Plot) or exhibit.rows]
    return [Group(title, shown)] if shown else []


def for_each(subjects: Sequence[Subject], exhibits: Callable[[Subject], Iterable[Exhibit]]) -> list[Group]:
    """Return a group for each subject, its tables without the columns that say nothing about it."""
    groups = []
    for subject in subjects:
        idle = [*_ABOUT_TRAINING * subject.audited, *[SEED] * (len(subject.seeds) == 1)]
        fitted = (item.without(idle) if isinstance(item, Table) else item for item in exhibits(subject))
        groups += group(fitted, f"{subject.marked_name}, {subject.dataset}" if len(subjects) > 1 else "")
    return groups
