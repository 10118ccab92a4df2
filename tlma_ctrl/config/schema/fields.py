"""The kinds of value that sections share."""

from collections.abc import Callable
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, PlainValidator, model_validator

from tlma_ctrl.config import quantities
from tlma_ctrl.config.quantities import Length, scaled
from tlma_ctrl.files.text import quoted


def _at_least_zero(zero_allowed: bool) -> AfterValidator:
    def check(length: Length) -> Length:
        if length.value < 0 or (length.value < 1e-12 and not zero_allowed):
            raise ValueError("it must not be negative" if zero_allowed else "it must be greater than 0")
        return length

    return AfterValidator(check)


def word_or(words: dict[str, Any], otherwise: Callable[[Any], Any], advice: str) -> Callable[[Any], Any]:
    def read(raw: Any) -> Any:
        if isinstance(raw, str) and raw.strip().lower() in words:
            return words[raw.strip().lower()]
        if isinstance(raw, str) and raw.strip()[:1].isalpha():
            raise ValueError(f"{quoted(raw)} is not known; write {advice}")
        return otherwise(raw)

    return read


Lowered = BeforeValidator(lambda raw: raw.strip().lower() if isinstance(raw, str) else raw)
Whole = Annotated[int, BeforeValidator(quantities.whole_number)]
Number = Annotated[float, BeforeValidator(quantities.read_number)]
Position = Annotated[Length, PlainValidator(quantities.read_length)]
Size = Annotated[Position, _at_least_zero(False)]
Margin = Annotated[Position, _at_least_zero(True)]
Speed = Annotated[Length, PlainValidator(quantities.read_speed), _at_least_zero(False)]
Acceleration = Annotated[Length, PlainValidator(quantities.read_acceleration), _at_least_zero(False)]
Decibels = Annotated[float, BeforeValidator(scaled({"": 1, "dB": 1}, "9.78")), Field(ge=-400, le=400)]
PowerDbm = Annotated[float, BeforeValidator(scaled({"": 1, "dBm": 1}, "-90")), Field(ge=-200, le=200)]
Share = Annotated[float, BeforeValidator(scaled({"": 1, "%": 0.01}, "0.99")), Field(gt=0, le=1)]
Seed = Annotated[Whole, Field(ge=0)]
Text = Annotated[str, Field(min_length=1, max_length=4000, pattern=r"^[^\x00-\x1f]*$")]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _values_are_given(cls, data: Any) -> Any:
        """Turn a missing value into empty text, so that its key is refused and does not silently take its default."""
        return {key: "" if value is None else value for key, value in data.items()} if isinstance(data, dict) else data

    def exactly_one(self, *names: str) -> None:
        given = [name for name in names if getattr(self, name) is not None]
        if len(given) != 1:
            found = f"; it has {' and '.join(given)}" if given else ""
            raise ValueError(f"give exactly one of {', '.join(names)}{found}")
