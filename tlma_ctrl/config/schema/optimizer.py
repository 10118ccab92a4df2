"""The `optimizer` section. It reads the text; optimizer/settings.py says which values are allowed."""

from dataclasses import fields
from typing import Annotated, Any

from pydantic import BeforeValidator, ValidationInfo, field_validator

from tlma_ctrl.config.quantities import scaled
from tlma_ctrl.config.schema.fields import Margin, Number, Position, Section, Text, Whole
from tlma_ctrl.optimizer.settings import DEFAULT_GAP, RULES, OptimizerSettings, SwarmSettings


def _two_lengths(raw: Any) -> Any:
    if not isinstance(raw, list) or len(raw) != 2:
        raise ValueError("give two places, counted from the rail's centre, as in [-200 mm, 200 mm]")
    return raw


class Optimizer(Section):
    method: Any = "certified"
    seed: Whole = 0
    gap: Annotated[float, BeforeValidator(scaled({"": 1, "%": 0.01}, "0.001"))] = DEFAULT_GAP
    effort: Number | None = None
    keep_rate: Annotated[float, BeforeValidator(scaled({"": 1, "%": 0.01}, "0.99"))] | None = None
    min_rate: Annotated[float, BeforeValidator(scaled({"": 1, "bit/s/Hz": 1}, "20.1"))] | None = None
    max_travel: Margin | None = None
    objective: Any = "sum-rate"
    weights: dict[Text, Number] | None = None
    freeze: Any = ()
    window: Annotated[tuple[Position, Position], BeforeValidator(_two_lengths)] | None = None
    spacing: Margin | None = None
    particles: Whole | None = None
    iterations: Whole | None = None
    inertia: Number | None = None
    cognitive: Number | None = None
    social: Number | None = None
    penalty: Number | None = None
    max_rounds: Whole | None = None
    min_gain: Number | None = None

    @field_validator("*")
    @classmethod
    def _is_allowed(cls, value: Any, info: ValidationInfo) -> Any:
        rule = RULES.get(info.field_name or "")
        return rule(value) if rule else value

    def settings(self, wavelength_mm: float) -> OptimizerSettings:
        swarm = {each.name: value for each in fields(SwarmSettings) if (value := getattr(self, each.name)) is not None}
        return OptimizerSettings(
            method=self.method,
            seed=self.seed,
            keep_rate=self.keep_rate,
            min_rate=self.min_rate,
            max_travel_mm=None if self.max_travel is None else self.max_travel.mm(wavelength_mm),
            swarm=SwarmSettings(**swarm),
            gap=self.gap,
            effort=self.effort,
            objective=self.objective,
            weights=tuple(dict(self.weights or {}).items()),
            freeze=self.freeze,
            window_mm=self.window and (self.window[0].mm(wavelength_mm), self.window[1].mm(wavelength_mm)),
            spacing_mm=None if self.spacing is None else self.spacing.mm(wavelength_mm),
        )
