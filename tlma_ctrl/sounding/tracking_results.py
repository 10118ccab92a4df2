"""What `track` returns. Rates are in bit/s/Hz, and times count from the start of the call."""

from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

from tlma_ctrl.geometry import Layout


class TrackPoint(NamedTuple):
    """One capture."""

    time_s: float
    measured_sum_rate: float
    measured_user_rates: tuple[float, ...]
    travel_mm: float  # so far
    state: str  # "surveying", "steady", "checking", "following" or "too fast"


class TrackEvent(NamedTuple):
    time_s: float
    kind: str  # "survey", "move", "limit", or news about users, such as "change"
    message: str


@dataclass(frozen=True, kw_only=True)
class Tracking:
    """Of a long run, `points` keeps an even selection, and `events` the first and the last. The run log has all."""

    users: tuple[str, ...]
    captures: int
    duration_s: float
    start_measured_sum_rate: float
    mean_measured_sum_rate: float  # over the time, surveys and moves included
    measured_sum_rate: float  # of the last capture
    changes: int
    moves: int  # outside the surveys and their adaptations
    surveys: int
    travel_mm: float
    survey_travel_mm: float  # the part of it that the surveys and their adaptations took
    warnings: tuple[str, ...]
    target: Layout = field(repr=False)  # where the rig ended
    points: tuple[TrackPoint, ...] = field(repr=False)
    events: tuple[TrackEvent, ...] = field(repr=False)

    def to_json(self) -> dict[str, Any]:
        figures = {each.name: getattr(self, each.name) for each in fields(self) if each.repr}
        return figures | {"target": self.target.to_json(), "antennas_mm": self.target.antennas_mm}
