"""What a run log comes to. Counts and totals are of the whole log; of long lists, only a part is kept."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from tlma_ctrl.errors import InputError
from tlma_ctrl.geometry import Geometry, Layout
from tlma_ctrl.runlog.bounded import Ends, Spread, Track
from tlma_ctrl.runlog.records import Adapted, Header, Interval, Measured, Planned, RadioConditions, TrackingSummary

_MOST_TRACK_POINTS, _FEWEST_POINTS_PER_TRACK = 80_000, 40
_MOST_MOVES, _MOST_NOTICES, _MOST_RATES, _MOST_RESEND_MARKS = 2000, 100, 2000, 200
_MOST_TARGETS, _FEWEST_ITEMS = 40, 20
_MOST_TRACKED_POINTS = 5000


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


class Mark(NamedTuple):
    """Something that `track` noticed or did."""

    t: float
    kind: str
    text: str


class Drift(NamedTuple):
    axis: str
    drift_mm: float


class Rates(NamedTuple):
    """One plan or measurement, with None for each figure that it lacks. The users' rates are measured if any are."""

    t: float
    step: str
    users: Sequence[str]
    user_rates: Sequence[float | None]
    predicted: float | None = None
    measured: float | None = None
    interval: Interval = None
    snr_db: float | None = None
    simulated_radio: bool | None = None

    @classmethod
    def of(cls, time_s: float, step: str, record: Measured, predicted: float | None = None) -> "Rates":
        measured = record.measured_sum_rate, record.measured_sum_rate_interval, record.snr_db, record.simulated_radio
        return cls(time_s, step, record.users, record.measured_user_rates, predicted, *measured)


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
        """Return where the run left the rig, or where it was last seen if the run has not ended."""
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
    """What the report shows of one run. `detail`, from 0 to 1, scales how much of each long list is kept."""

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
        self.targets: Ends[Target] = Ends(scaled(_MOST_TARGETS))
        self.rates: Ends[Rates] = Ends(scaled(_MOST_RATES))
        self.tracked_rate, self.tracked_travel_mm = (Track(scaled(_MOST_TRACKED_POINTS)) for _ in range(2))
        self.marks: Ends[Mark] = Ends(scaled(_MOST_RATES))
        self.last_tracking: TrackingSummary | None = None
        self.radio: RadioConditions | None = None
        self.last_plan: Planned | None = None
        self.last_adapted: Adapted | None = None
        self.last_measured: Measured | None = None
        self.last_surveyed: Measured | None = None
