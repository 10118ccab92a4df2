"""The `array` section."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from tlma_ctrl.config import quantities
from tlma_ctrl.config.quantities import Length
from tlma_ctrl.config.schema.fields import Margin, Position, Section, Share, Size, Whole, word_or
from tlma_ctrl.limits import MAX_ANTENNAS

_NAMED_STARTS = {"spread": "spread", "packed": "packed"}
_START_FORMS = "spread, packed or {q: [...], d: [[...]]}"


class Start(Section):
    q: list[Position]
    d: list[list[Position]]


class Clearance(Section):
    subarray: Margin = Length(0.0)
    element: Margin = Length(0.0)


def _for_both_layers(raw: Any) -> Any:
    return {"subarray": raw, "element": raw} if isinstance(raw, str) else raw


class Array(Section):
    frequency: Annotated[float, BeforeValidator(quantities.read_frequency_hz), Field(ge=1)]
    length: Size
    subarrays: Annotated[Whole, Field(ge=1, le=MAX_ANTENNAS)]
    elements_per_subarray: Annotated[Whole, Field(ge=1, le=MAX_ANTENNAS)]
    subarray_length: Size | None = None
    alpha: Share | None = None
    min_spacing: Size = Length(0.5, in_wavelengths=True)
    clearance: Annotated[Clearance, BeforeValidator(_for_both_layers)] = Field(default_factory=Clearance)
    start: Annotated[Any, PlainValidator(word_or(_NAMED_STARTS, Start.model_validate, _START_FORMS))] = "spread"

    @model_validator(mode="after")
    def _one_carriage_length(self) -> "Array":
        self.exactly_one("subarray_length", "alpha")
        return self
