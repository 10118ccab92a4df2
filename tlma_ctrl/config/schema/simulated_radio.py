"""The `radio.simulated` section."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from tlma_ctrl.config.quantities import scaled
from tlma_ctrl.config.schema.fields import Decibels, Lowered, Section, Seed, Text


class Simulated(Section):
    snr_db: Decibels = 30.0
    gain_spread_db: Annotated[Decibels, Field(ge=0, le=40)] = 1.0
    drift_per_minute: Annotated[float, BeforeValidator(scaled({"": 1, "%": 0.01}, "10 %")), Field(ge=0, le=100)] = 0.0
    phase_jumps: bool = False
    coupling: Annotated[Literal["none", "dipoles"], Lowered] | None = None  # by default, as channel.coupling
    seed: Seed = 0
    trace: Text | None = None
