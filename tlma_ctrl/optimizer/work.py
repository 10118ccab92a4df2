"""Counts a search's arithmetic, so that where it stops does not depend on the clock."""

from collections.abc import Callable

# Told the share of the work done, from 0 to 1.
Progress = Callable[[float], None]

# A unit of work takes about a microsecond on the benchmark machine.
WORK_PER_EFFORT = 1.8e6


class Work:
    """The work of one call, which may run several searches in turn."""

    def __init__(self, expected: float = 1.0, progress: Progress | None = None) -> None:
        self.spent = 0.0
        self._expected, self._progress = expected, progress

    def spend(self, units: float) -> None:
        self.spent += units

    def report(self) -> None:
        if self._progress:
            self._progress(min(1.0, self.spent / self._expected))
