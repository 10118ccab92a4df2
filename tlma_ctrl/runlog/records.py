"""The records of a run log. docs/run-log.md describes each."""

from typing import Annotated, Literal

from pydantic import AfterValidator, BaseModel, ConfigDict, Field

from tlma_ctrl.files.stored import StoredLayout
from tlma_ctrl.spec.rig import RigSpec

RUN_LOG_VERSION = 1

Figure = Annotated[float, Field(ge=-1e15, le=1e15)]
Names = Annotated[list[str], Field(fail_fast=True)]
Figures = Annotated[list[Figure], Field(fail_fast=True)]
# What a radio measured is shown as far as it is known: a dead receiver must not keep a log from opening.
Reading = Annotated[
    Annotated[float, Field(allow_inf_nan=True)] | None,
    AfterValidator(lambda value: value if value is not None and abs(value) <= 1e15 else None),
]
Readings = Annotated[list[Reading], Field(fail_fast=True)]
Interval = tuple[Reading, Reading] | None
ByLayer = Annotated[dict[Literal["subarray", "element", "total"], Figure], Field(min_length=3)]


class _Open(BaseModel):
    """Keys that a reader does not know are passed over."""

    model_config = ConfigDict(allow_inf_nan=False, defer_build=True)


class PlannedObjective(_Open):
    """What a plan maximised, if that was not the plain sum-rate."""

    name: str
    weights: Figures = []
    bandwidth_hz: Figure | None = None
    phases: str = "known"
    value: Figure
    start_value: Figure
    user_rates: Figures = []
    start_user_rates: Figures = []


class Planned(_Open):
    objective: PlannedObjective | None = None
    sum_rate: float
    start_sum_rate: float
    displacement_mm: ByLayer
    users: Names
    user_rates: Figures
    start_user_rates: Figures
    target: StoredLayout


class PlanRecord(_Open):
    plan: Planned


class Measured(_Open):
    measured_sum_rate: Reading
    users: Names = []
    measured_user_rates: Readings = []
    measured_sum_rate_interval: Interval = None
    snr_db: Reading = None
    simulated_radio: bool = False
    warnings: Names = []
    # Only `compare` gives these.
    scheme: str | None = None
    repeat: int | None = None
    sum_rate: Reading = None


class Tried(Measured):
    """A layout that was both predicted and measured."""

    sum_rate: Reading
    user_rates: Readings = []
    round: int | None = None
    target: StoredLayout | None = None


class Tracked(Measured):
    """One capture of `track`."""

    travel_mm: Figure


class Noticed(_Open):
    kind: str
    message: str


class TrackingSummary(_Open):
    start_measured_sum_rate: Reading = None
    mean_measured_sum_rate: Reading = None
    measured_sum_rate: Reading = None
    simulated_radio: bool = False
    warnings: Names = []


class RadioConditions(_Open):
    instrument: str
    frequency_hz: Figure
    source_power_dbm: Reading = None


class FittedField(_Open):
    x_mm: Figures = []
    gain_db: Annotated[list[Readings], Field(fail_fast=True)] = []  # [user][position]


class Adapted(Tried):
    best_round: int | None = None
    coupling_db: Reading = None
    start_measured_sum_rate: Reading = None
    start_measured_sum_rate_interval: Interval = None
    start_measured_user_rates: Readings = []
    antennas_mm: Figures = []
    start_antennas_mm: Figures = []
    field: FittedField | None = None


class Header(_Open):
    time: str
    command: str = ""
    dry_run: bool = False
    concurrent: bool = False
    plan: Planned | None = None
    rig: RigSpec


class Event(_Open):
    event: str
    t: Figure
    axis: str | None = None
    axes: Names = Field(default_factory=list)
    controller: str | None = None
    message: str | None = None
    from_mm: Figure | None = None
    to_mm: Figure | None = None
    position_mm: Figure | None = None
    positions_mm: dict[str, Figure | None] = Field(default_factory=dict)
    travel_mm: Figure | None = None
    drift_mm: Figure | None = None
    done: bool = False
    status: str | None = None
    axis_travel_mm: dict[str, Figure] = Field(default_factory=dict)
