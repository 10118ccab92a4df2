"""The `optimizer` section."""

from dataclasses import fields
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from tlma_ctrl.config.quantities import scaled
from tlma_ctrl.config.schema.fields import (
    Lowered,
    Margin,
    Number,
    Section,
    Seed,
    Share,
    Whole,
)
from tlma_ctrl.optimizer.settings import OptimizerSettings, SwarmSettings


class Optimizer(Section):
    method: Annotated[Literal["certified", "ao-pso"], Lowered] = "certified"
    seed: Seed = 0
    keep_rate: Share | None = None
    min_rate: Annotated[float, BeforeValidator(scaled({"": 1, "bit/s/Hz": 1}, "20.1")), Field(ge=0)] | None = None
    max_travel: Margin | None = None
    particles: Annotated[Whole, Field(ge=1, le=10_000)] | None = None
    iterations: Annotated[Whole, Field(ge=1, le=100_000)] | None = None
    inertia: Annotated[Number, Field(ge=0, le=1)] | None = None
    cognitive: Annotated[Number, Field(ge=0, le=100)] | None = None
    social: Annotated[Number, Field(ge=0, le=100)] | None = None
    penalty: Annotated[Number, Field(ge=0)] | None = None
    max_rounds: Annotated[Whole, Field(ge=1, le=1000)] | None = None
    min_gain: Annotated[Number, Field(ge=0)] | None = None

    def settings(self, wavelength_mm: float) -> OptimizerSettings:
        swarm = {each.name: value for each in fields(SwarmSettings) if (value := getattr(self, each.name)) is not None}
        travel_mm = None if self.max_travel is None else self.max_travel.mm(wavelength_mm)
        return OptimizerSettings(
            self.method, self.seed, self.keep_rate, self.min_rate, travel_mm, SwarmSettings(**swarm)
        )
