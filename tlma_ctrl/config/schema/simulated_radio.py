"""The `radio.simulated` section."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, model_validator

from tlma_ctrl.config.quantities import Length, scaled
from tlma_ctrl.config.schema.fields import Decibels, Lowered, Section, Seed, Size, Speed, Text, Whole
from tlma_ctrl.limits import MAX_USERS

_Time = Annotated[
    float, BeforeValidator(scaled({"s": 1, "ms": 0.001, "min": 60, "h": 3600}, "30 s")), Field(ge=0, le=1e8)
]


class RoomEvent(Section):
    """One thing that happens in the room."""

    at: _Time
    every: Annotated[_Time, Field(ge=0.1)] | None = None
    user: Annotated[Whole, Field(ge=1)] | None = None  # by default, all
    step: Size | None = None
    walk: Size | None = None
    speed: Speed = Length(500.0)
    relocate: Literal[True] | None = None
    silent: _Time | None = None
    shadow: _Time | None = None

    @model_validator(mode="before")
    @classmethod
    def _true_is_a_word(cls, data: object) -> object:
        is_true = isinstance(data, dict) and str(data.get("relocate")).lower() == "true"
        return {**data, "relocate": True} if is_true and isinstance(data, dict) else data

    @model_validator(mode="after")
    def _one_thing(self) -> "RoomEvent":
        self.exactly_one("step", "walk", "relocate", "silent", "shadow")
        if "speed" in self.model_fields_set and not self.walk:
            raise ValueError("only a walk has a speed; remove it, or write walk")
        return self


class Room(Section):
    """A room of near-field sources, which the simulated radio hears in place of the config's channel."""

    users: Annotated[Whole, Field(ge=1, le=MAX_USERS)] = 3
    paths: Annotated[Whole, Field(ge=1, le=100)] = 8
    nearest: Size = Length(15, in_wavelengths=True)
    farthest: Size = Length(400, in_wavelengths=True)
    events: list[RoomEvent] = Field(default_factory=list, max_length=1000)

    @model_validator(mode="after")
    def _users_exist(self) -> "Room":
        if (highest := max((each.user or 0 for each in self.events), default=0)) > self.users:
            raise ValueError(f"an event names user {highest}, and the room has {self.users}; raise users")
        return self


class Simulated(Section):
    snr_db: Decibels = 30.0
    gain_spread_db: Annotated[Decibels, Field(ge=0, le=40)] = 1.0
    drift_per_minute: Annotated[float, BeforeValidator(scaled({"": 1, "%": 0.01}, "10 %")), Field(ge=0, le=100)] = 0.0
    phase_jumps: bool = False
    coupling: Annotated[Literal["none", "dipoles"], Lowered] | None = None  # by default, as channel.coupling
    seed: Seed = 0
    trace: Text | None = None
    room: Annotated[Room, BeforeValidator(lambda raw: raw or {})] | None = None
