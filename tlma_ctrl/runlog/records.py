"""The records of a run log. docs/records.md describes each."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

from tlma_ctrl.files.stored import StoredLayout
from tlma_ctrl.hardware.spec import RigSpec

RUN_LOG_VERSION = 1

Figure = Annotated[float, Field(ge=-1e15, le=1e15)]
ByLayer = Annotated[dict[Literal["subarray", "element", "total"], Figure], Field(min_length=3)]


class _Open(BaseModel):
    """Keys that a reader does not know are passed over."""

    model_config = ConfigDict(allow_inf_nan=False, defer_build=True)


class Planned(_Open):
    sum_rate: float
    start_sum_rate: float
    displacement_mm: ByLayer
    users: list[str]
    user_rates: list[float]
    start_user_rates: list[float]
    target: StoredLayout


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
    axes: list[str] = []
    controller: str | None = None
    message: str | None = None
    from_mm: Figure | None = None
    to_mm: Figure | None = None
    position_mm: Figure | None = None
    positions_mm: dict[str, Figure | None] = {}
    travel_mm: Figure | None = None
    drift_mm: Figure | None = None
    done: bool = False
    status: str | None = None
    axis_travel_mm: dict[str, Figure] = {}
