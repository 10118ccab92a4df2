"""The `channel` section."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from tlma_ctrl.config import quantities
from tlma_ctrl.config.schema.fields import Decibels, Lowered, Position, PowerDbm, Section, Seed, Text, Whole, word_or
from tlma_ctrl.limits import MAX_PATHS, MAX_TOUCHSTONE_FILES, MAX_USERS

Names = Annotated[
    list[Text], BeforeValidator(lambda raw: [raw] if isinstance(raw, str) else raw), Field(max_length=200)
]
Dimension = Annotated[Literal["position", "user", "frequency", "snapshot"], Lowered]


class Random(Section):
    users: Annotated[Whole, Field(ge=1, le=MAX_USERS)] = 3
    paths: Annotated[Whole, Field(ge=1, le=MAX_PATHS)] = 3
    seed: Seed = 0


class SamplesSection(Section):
    file: Text | None = None
    touchstone: Text | None = None
    users: Annotated[dict[Text, Text], Field(min_length=1, max_length=MAX_USERS)] | None = None
    dimensions: Annotated[list[Dimension], Field(min_length=1, max_length=32)] | None = None
    position_step: Position | None = None
    first_position: Position | None = None
    positions: Annotated[list[Position], Field(min_length=2, max_length=MAX_TOUCHSTONE_FILES)] | None = None
    option_line: Text | None = None

    @model_validator(mode="after")
    def _one_source(self) -> "SamplesSection":
        self.exactly_one("file", "touchstone")
        if (self.touchstone is None) != (self.users is None):
            raise ValueError("touchstone and users go together, as in `users: {alice: S21, bob: S31}`")
        for name in ("position_step", "first_position", "positions", "option_line"):
            if getattr(self, name) is not None and self.touchstone is None:
                raise ValueError(f"{name} goes with touchstone only")
        if self.positions and (self.position_step or self.first_position):
            raise ValueError("give either positions, or position_step and first_position")
        if (self.position_step or self.first_position) and not (self.position_step and self.position_step.value):
            raise ValueError("give a position_step that is not 0, such as 5 mm")
        if self.dimensions and self.file is None:
            raise ValueError("dimensions goes with an .npz or .mat file only")
        if (roles := self.dimensions) and (
            "position" not in roles or any(roles.count(role) > 1 for role in ("position", "user", "frequency"))
        ):
            raise ValueError("dimensions needs position, and only snapshot may come twice")
        return self


def _file_or_rows(raw: Any) -> Any:
    is_rows = isinstance(raw, list) and all(isinstance(row, dict) for row in raw)
    if raw and (is_rows or (isinstance(raw, str) and raw.isprintable())):
        return raw
    raise ValueError("give a file name, or a list of paths such as `- {user: a, theta: 0.1, gain_re: 1, gain_im: 0}`")


SOURCES = ("paths", "random", "samples", "sionna")
_ORIGINS = {"centre": "centre", "center": "centre", "start": "start"}


class ChannelSection(Section):
    snr_db: Decibels | None = None
    tx_power_dbm: PowerDbm | None = None
    noise_power_dbm: PowerDbm | None = None
    paths: Annotated[Any, PlainValidator(_file_or_rows)] = None
    random: Random | None = None
    samples: Annotated[
        SamplesSection | None, BeforeValidator(lambda raw: {"file": raw} if isinstance(raw, str) else raw)
    ] = None
    sionna: Text | None = None
    bandwidth: Annotated[float, BeforeValidator(quantities.read_frequency_hz), Field(ge=0)] | None = None
    phases: Annotated[Literal["known", "unknown"], Lowered] = "known"
    coupling: Annotated[Literal["none", "dipoles"], Lowered] = "none"
    ignore: Names = Field(default_factory=list)
    apply: Names = Field(default_factory=list)
    origin: Annotated[
        Any,
        PlainValidator(
            word_or(_ORIGINS, quantities.read_length, "centre, start (the rail's negative end) or a length")
        ),
    ] = None

    @property
    def has_source(self) -> bool:
        """False if the section gives only the SNR, as it may when a radio measures the channel."""
        return any(getattr(self, name) is not None for name in SOURCES)

    @property
    def transmit_snr_db(self) -> float:
        """`snr_db`, or what the link budget comes to."""
        if self.snr_db is not None:
            return self.snr_db
        return (self.tx_power_dbm or 0.0) - (self.noise_power_dbm or 0.0)

    @model_validator(mode="after")
    def _one_of_each(self) -> "ChannelSection":
        if self.has_source:
            self.exactly_one(*SOURCES)
        budget = [power is not None for power in (self.tx_power_dbm, self.noise_power_dbm)]
        if budget != [self.snr_db is None] * 2:
            raise ValueError("give either snr_db, or both tx_power_dbm and noise_power_dbm")
        if self.origin is not None and self.samples is None:
            raise ValueError("origin goes with samples only; paths always refer to the rail's centre")
        if self.coupling != "none" and not self.has_source:
            raise ValueError("coupling goes with a channel from a file or a model; a survey measures its own")
        if self.apply and self.paths is None:
            raise ValueError("apply goes with paths only; samples and Sionna's arrays are complete as they are")
        return self
