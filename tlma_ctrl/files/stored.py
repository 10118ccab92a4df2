"""The parts that plans and run logs share: strict JSON and layouts."""

import json
from collections import Counter
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from tlma_ctrl.errors import InputError
from tlma_ctrl.files.problems import dotted, explain, raise_all
from tlma_ctrl.files.text import quoted
from tlma_ctrl.geometry import Layout


class Stored(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, defer_build=True)


class StoredLayout(Stored):
    q_mm: list[float]
    d_mm: list[list[float]]

    def layout(self) -> Layout:
        return Layout(self.q_mm, self.d_mm)


Model = TypeVar("Model", bound=BaseModel)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    mapping = dict(pairs)
    if len(mapping) < len(pairs):
        raise ValueError(f"the key {quoted(Counter(key for key, _ in pairs).most_common(1)[0][0])} is repeated")
    return mapping


def parse_object(text: str, where: str, what: str) -> dict[str, Any]:
    try:
        value = json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}" if "\n" in text.strip() else f"column {error.colno}"
        raise InputError(f"{where}: this is not valid JSON ({error.msg} at {place}); it should be {what}") from error
    except RecursionError as error:
        raise InputError(f"{where}: it is nested too deeply; it should be {what}") from error
    except ValueError as error:
        raise InputError(f"{where}: {error}; it should be {what}") from error
    if not isinstance(value, dict):
        raise InputError(f"{where}: this is not {what}")
    return value


def require_version(data: dict[str, Any], newest: int, where: str, what: str) -> None:
    version = data.get("version")
    if isinstance(version, int) and version > newest:
        raise InputError(
            f"{where}: its format version is {version}, and this program reads up to {newest}; update tlma-ctrl"
        )
    if version not in range(1, newest + 1):
        raise InputError(f"{where}: it has no valid `version`; it should be {what}")


def validate(model: type[Model], data: Any, where: str) -> Model:
    try:
        return model.model_validate(data)
    except ValidationError as error:
        raise_all([f"{where}: {dotted(place)}: {text}" for place, text in explain(error, model)])
        raise
