"""Who is to see which window next: Yoon's workflow, derived in memory from what the database holds."""

import time
from bisect import bisect_left, insort
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from heapq import merge
from itertools import chain, islice

from ecgnoise.datasets.catalog import QUALITY_CLASSES
from ecgnoise.tools.label.answers import (
    ALONE,
    CHOSEN,
    PRESCREENING,
    REVIEW,
    TEST,
    Answer,
    experts_word,
    prescreened,
    prescreenings,
)
from ecgnoise.tools.label.database import ProjectSettings
from ecgnoise.tools.label.team import Rater, is_team

# The other lanes are TEST, REVIEW, the two classes once pre-screened, and the number of the one
# pre-screener who has answered.
_UNSEEN = "unseen"
_HAND = 3
_RESERVED_S = 600.0
# Drawn in single pairs, the expert could tell one window's class from the one before.
_PAIRS_A_DRAW = 25


class Lanes:
    """Finding the next window takes the same time however many have been labelled."""

    def __init__(self, places: Iterable[tuple[int, Hashable | None, float]]) -> None:
        """`places` gives each window, its lane and its priority; the lowest comes first."""
        self._places = {window: (lane, priority) for window, lane, priority in places if lane is not None}
        self._lanes: dict[Hashable, list[tuple[float, int]]] = defaultdict(list)
        for window, (lane, priority) in self._places.items():
            self._lanes[lane].append((priority, window))
        for waiting in self._lanes.values():
            waiting.sort()

    def move(self, window: int, lane: Hashable | None, priority: float) -> None:
        if before := self._places.pop(window, None):
            waiting = self._lanes[before[0]]
            del waiting[bisect_left(waiting, (before[1], window))]
        if lane is not None:
            self._places[window] = lane, priority
            insort(self._lanes[lane], (priority, window))

    def lane_of(self, window: int) -> Hashable | None:
        return self._places[window][0] if window in self._places else None

    def count(self, *lanes: Hashable) -> int:
        return sum(len(self._lanes[lane]) for lane in lanes)

    def in_order(self, *lanes: Hashable) -> Iterator[int]:
        return (window for _, window in merge(*(self._lanes[lane] for lane in lanes)))


@dataclass(frozen=True, slots=True)
class Window:
    file: int
    start_s: float
    end_s: float
    shuffle: float
    held_out: bool


class Queues:
    """`sample` has the class that each window was drawn as. `sureness` orders the windows, least first."""

    def __init__(
        self,
        windows: Mapping[int, Window],
        answers: Mapping[int, Sequence[Answer]],
        sample: Mapping[int, str],
        raters: Sequence[Rater],
        settings: ProjectSettings,
        sureness: Mapping[int, float],
    ) -> None:
        self._windows, self._sureness, self._half = windows, sureness, settings.sample_size // 2
        self._team = is_team(raters)
        self._prescreeners = [rater.id for rater in raters if not rater.is_expert]
        self._sample = {window: label for window, label in sample.items() if window in windows}
        self._drawn = Counter(self._sample.values())
        # A random choice among the test patients' windows, and any that have been judged already.
        held_out = [number for number, window in windows.items() if window.held_out]
        held_out.sort(key=lambda number: (number not in answers, windows[number].shuffle))
        self.test_set = {*held_out[: settings.test_size], *(each for each in held_out if each in answers)}
        self._lanes = Lanes((each, *self._place(each, answers.get(each, ()))) for each in windows)
        self._hands: dict[Rater, tuple[float, list[int]]] = {}

    def stage(self, rater: Rater, window: int) -> str | None:
        """Return in which capacity `rater` sees `window`, or None if it is not theirs to see."""
        if window not in self._windows:
            return None
        if not rater.is_expert:
            return None if self._windows[window].held_out else PRESCREENING
        if not self._team:
            return ALONE
        return TEST if window in self.test_set else REVIEW if window in self._sample else CHOSEN

    def awaits(self, rater: Rater, window: int) -> bool:
        return self._lanes.lane_of(window) in self._lanes_of(rater)

    def hand(self, rater: Rater, first: int | None = None) -> list[int]:
        """Return the rater's next windows, kept from others for a while so that no work is doubled."""
        now = time.monotonic()
        held = dict.fromkeys([*([first] if first else []), *self._hands.get(rater, (now, []))[1]])
        hand = [window for window in held if self.awaits(rater, window)][:_HAND]
        reserved = Counter(
            window
            for other, (since, windows) in self._hands.items()
            if other != rater and other.role == rater.role and now - since < _RESERVED_S
            for window in windows
        )
        lanes = self._lanes_of(rater)
        waiting = (
            chain(*map(self._lanes.in_order, lanes)) if rater.is_expert else self._lanes.in_order(*lanes)
        )
        free = (each for each in waiting if each not in hand and reserved[each] < self._answers_needed(each))
        hand = [*hand, *islice(free, _HAND - len(hand))]
        self._hands[rater] = now, hand
        return hand

    def left(self, rater: Rater) -> int:
        drawable = sum(max(0, self._reach() - self._drawn[label]) for label in QUALITY_CLASSES)
        return self._lanes.count(*self._lanes_of(rater)) + (drawable if rater.is_expert else 0)

    def may_get_more(self, rater: Rater) -> bool:
        room = self._team and min(self._drawn[label] for label in QUALITY_CLASSES) < self._half
        unscreened = self._lanes.count(_UNSEEN, *self._prescreeners)
        return bool(self.left(rater) or (rater.is_expert and room and unscreened))

    def next_draw(self) -> dict[int, str]:
        """Return the windows to add to the expert's sample now, which keep its classes equal."""
        if self._lanes.count(TEST, REVIEW) > _HAND * 4:
            return {}
        target = min(self._reach(), min(self._drawn[label] for label in QUALITY_CLASSES) + _PAIRS_A_DRAW)
        return {
            window: label
            for label in QUALITY_CLASSES
            for window in islice(self._lanes.in_order(label), max(0, target - self._drawn[label]))
        }

    def update(self, window: int, answers: Sequence[Answer], drawn_as: str | None) -> None:
        """Take note of what the database now says of a window."""
        if before := self._sample.pop(window, None):
            self._drawn[before] -= 1
        if drawn_as:
            self._sample[window] = drawn_as
            self._drawn[drawn_as] += 1
        self._lanes.move(window, *self._place(window, answers))

    def _reach(self) -> int:
        """Return how many of each class the sample can have, with what is pre-screened so far."""
        return min(self._half, *(self._drawn[label] + self._lanes.count(label) for label in QUALITY_CLASSES))

    def _lanes_of(self, rater: Rater) -> list[Hashable]:
        if rater.is_expert:
            return [TEST, REVIEW] if self._team else [_UNSEEN]
        return [_UNSEEN, *(other for other in self._prescreeners if other != rater.id)]

    def _answers_needed(self, window: int) -> int:
        return 2 if self._team and self._lanes.lane_of(window) == _UNSEEN else 1

    def _place(self, number: int, answers: Sequence[Answer]) -> tuple[Hashable | None, float]:
        shuffle = self._windows[number].shuffle
        judged = answers and experts_word(answers)
        if self._windows[number].held_out:
            return TEST if number in self.test_set and not judged else None, shuffle
        if number in self._sample:
            # Not in the order of the draw, where the commoner class's windows would all come first.
            return None if judged else REVIEW, shuffle * 2**24 % 1
        if answers and (joint := prescreened(answers)):
            # Even if the expert has judged it by choice: a sample without disputes would flatter the team.
            return joint.label, shuffle
        if judged:
            return None, shuffle
        return prescreenings(answers)[0].rater if answers else _UNSEEN, self._sureness.get(number, shuffle)
