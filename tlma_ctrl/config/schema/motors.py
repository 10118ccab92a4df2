"""The `motors` and `controllers` sections."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from tlma_ctrl.config import quantities
from tlma_ctrl.config.schema.fields import (
    Acceleration,
    Lowered,
    Margin,
    Number,
    Position,
    Section,
    Size,
    Speed,
    Text,
    Whole,
)
from tlma_ctrl.controllers.registry import DEFAULT_FAMILY, FAMILIES
from tlma_ctrl.files.text import quoted
from tlma_ctrl.spec.rig import Controller

_BUILDS = [build for family in FAMILIES.values() for build in family.builds]


def _one_of(words: list[str]) -> AfterValidator:
    def check(word: str) -> str:
        if word not in words:
            raise ValueError(f"it must be {', '.join(map(repr, words[:-1]))} or {words[-1]!r}, not {quoted(word)}")
        return word

    return AfterValidator(check)


def _names_or_channels(raw: Any) -> Any:
    """Turn a plain list of axes into a mapping, in which each axis is its own output."""
    if not isinstance(raw, list) or not all(isinstance(name, str) for name in raw):
        return raw
    if repeated := [name for name in raw if raw.count(name) > 1]:
        raise ValueError(f"{quoted(repeated[0])} is listed twice; remove one")
    return {name: name for name in raw}


class Motor(Section):
    steps_per_mm: Annotated[Number, Field(gt=0)] | None = None
    speed: Speed | None = None
    acceleration: Acceleration | None = None
    homing_speed: Speed | None = None
    home: Position | None = None
    direction: Annotated[Literal[1, -1], BeforeValidator(quantities.whole_number)] | None = None
    invert: bool | None = None
    backlash: Margin | None = None
    pull_off: Margin | None = None
    overshoot: Margin | None = None
    release: Margin | None = None
    travel: Size | None = None
    tolerance: Margin | None = None


class ControllerSection(Section):
    protocol: Annotated[str, Lowered, _one_of(list(FAMILIES))] = DEFAULT_FAMILY.name
    port: Text | None = None
    baud: Annotated[Whole, Field(ge=1200, le=4_000_000)] = 115200
    axes: Annotated[dict[Text, Text] | None, BeforeValidator(_names_or_channels)] = None
    serials: dict[Annotated[str, Field(pattern=r"^[1-9][0-9]?$")], Whole] = Field(default_factory=dict)
    simulate_as: Annotated[str, Lowered, _one_of(_BUILDS)] = Controller.simulate_as
