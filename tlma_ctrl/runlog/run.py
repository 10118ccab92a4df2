"""What a run log comes to. Counts and totals are of the whole log; of long lists, only a part is kept."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from tlma_ctrl.errors import InputError
from tlma_ctrl.geometry import Geometry, Layout
from tlma_ctrl.runlog.bounded import Ends, Spread, Track
from tlma_ctrl.runlog.records import Adapted, Header, Measured, Planned

_MOST_TRACK_POINTS, _FEWEST_POINTS_PER_TRACK = 80_000, 40
_MOST_MOVES, _MOST_NOTICES, _MOST_RATES, _MOST_RESEND_MARKS = 2000, 100, 40, 200
_FEWEST_ITEMS = 20


@dataclass(slots=True)
class LoggedMove:
    axis: str
    started_s: float
    from_mm: float | None
    to_mm: float | None
    ended_s: float | None = None
    position_mm: float | None = None
    travel_mm: float = 0.0
    outcome: str = "cut off"


class Notice(NamedTuple):
    t: float
    text: str


class Drift(NamedTuple):
    axis: str
    drift_mm: float


class SumRates(NamedTuple):
    """Of one `plan`, `adapted` or `measured` record; None where it has no such figure."""

    t: float
    event: str
    start: float | None
    predicted: float | None
    measured: float | None


class Target(NamedTuple):
    t: float
    layout: Layout | None


class RunEnding:
    """How a run ended, and where it left the rig."""

    def __init__(self, path: Path, header: Header) -> None:
        self.path, self.header = path, header
        self.status = "cut off"  # unless the log has its last record, or is still being written
        self.positions_mm: dict[str, float | None] = {}

    def last_layout(self, geometry: Geometry) -> Layout:
        """For a run that has not ended, where the rig was last seen."""
        if self.header.rig.geometry.rows(clearance=False) != geometry.rows(clearance=False):
            raise InputError(f"{self.path}: this run was on another array than the config's; plan without --from")
        rows = [list(row.low_mm) for row in self.header.rig.bare_rows]
        for axis in self.header.rig.axes:
            position_mm = self.positions_mm.get(axis.name)
            if position_mm is None:
                raise InputError(
                    f"{self.path}: this run left {axis.name} at an unknown position. "
                    "Plan from the log of a later run or homing, or without --from"
                )
            rows[axis.row][axis.slot] = position_mm
        return Layout.from_rows(rows)


class RunLog(RunEnding):
    """`detail`, from 0 to 1, scales how much of each long list is kept."""

    def __init__(self, path: Path, header: Header, detail: float) -> None:
        super().__init__(path, header)

        def scaled(most: int) -> int:
            return max(round(most * detail), _FEWEST_ITEMS)

        names = header.rig.by_name
        self.message: str | None = None
        self.duration_s = 0.0
        self.travel_mm, self.homing_mm = dict.fromkeys(names, 0.0), dict.fromkeys(names, 0.0)
        self.move_counts = dict.fromkeys(names, 0)
        self.moves: Ends[LoggedMove] = Ends(scaled(_MOST_MOVES))
        points = max(scaled(_MOST_TRACK_POINTS) // max(len(names), 1), _FEWEST_POINTS_PER_TRACK)
        self.tracks = {name: Track(points) for name in names}
        self.resends: Counter[str] = Counter()  # by controller
        self.resend_times_s: Spread[float] = Spread(scaled(_MOST_RESEND_MARKS))
        self.faults: Ends[Notice] = Ends(scaled(_MOST_NOTICES))
        self.stops: Ends[Notice] = Ends(scaled(_MOST_NOTICES))
        self.drifts: Ends[Drift] = Ends(scaled(_MOST_NOTICES))
        self.jogs = self.captures = 0
        self.planned_mm: dict[str, float] = {}  # by layer, over all plans
        self.targets: Ends[Target] = Ends(scaled(_MOST_RATES))
        self.sum_rates: Ends[SumRates] = Ends(scaled(_MOST_RATES))
        self.last_plan: Planned | None = None
        self.last_adapted: Adapted | None = None
        self.last_measured: Measured | None = None
