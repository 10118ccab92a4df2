"""Collections that stay small however much is added, and know what they left out."""

import itertools
from collections import deque
from collections.abc import Iterator, Sequence
from operator import itemgetter
from typing import Generic, TypeVar

Item = TypeVar("Item")
Point = tuple[float, float | None]  # None where the value is unknown

_KEPT_PER_STRETCH = 5


class Ends(Generic[Item]):
    """The first and the last items. `len` counts all that were added."""

    def __init__(self, most: int) -> None:
        self.first: list[Item] = []
        self.last: deque[Item] = deque(maxlen=most - most // 2)
        self._most_first, self._added = most // 2, 0

    def append(self, item: Item) -> None:
        self._added += 1
        (self.first if len(self.first) < self._most_first else self.last).append(item)

    def __len__(self) -> int:
        return self._added

    def __iter__(self) -> Iterator[Item]:
        return itertools.chain(self.first, self.last)

    @property
    def left_out(self) -> int:
        return self._added - len(self.first) - len(self.last)


class Spread(Generic[Item]):
    """Every item, or every second, or every fourth, ..."""

    def __init__(self, most: int) -> None:
        self.items: list[Item] = []
        self._most, self._added, self._stride = most, 0, 1

    def append(self, item: Item) -> None:
        if self._added % self._stride == 0:
            self.items.append(item)
        self._added += 1
        if len(self.items) > self._most:
            self.items, self._stride = self.items[::2], 2 * self._stride


def thinned(points: Sequence[Point], most: int) -> list[Point]:
    """Of each stretch of a curve, its first, lowest, highest and last point, and a gap if it has one."""
    if len(points) <= most:
        return list(points)
    first, stretches = points[0][0], max(most // _KEPT_PER_STRETCH - 1, 1)
    width = (points[-1][0] - first) / stretches or 1.0
    kept: list[Point] = []
    for _, group in itertools.groupby(points, lambda point: (point[0] - first) // width):
        stretch = list(group)
        known = [(value, i) for i, (_, value) in enumerate(stretch) if value is not None]
        chosen = {0, len(stretch) - 1}
        if known:
            chosen |= {min(known, key=itemgetter(0))[1], max(known, key=itemgetter(0))[1]}
        if len(known) < len(stretch):
            chosen.add(next(i for i, (_, value) in enumerate(stretch) if value is None))
        kept += [stretch[i] for i in sorted(chosen)]
    return kept


class Track:
    """One axis's position against time."""

    def __init__(self, most: int) -> None:
        self.points: list[Point] = []
        self.is_thinned = False
        self._most = most

    def add(self, time_s: float, position_mm: float | None) -> None:
        points = self.points
        if points and time_s < points[-1][0]:
            time_s = points[-1][0]
        if len(points) > 1 and position_mm == points[-1][1] == points[-2][1]:
            points[-1] = time_s, position_mm  # it is standing still
            return
        points.append((time_s, position_mm))
        if len(points) > self._most:
            self.points, self.is_thinned = thinned(points, self._most // 2), True
