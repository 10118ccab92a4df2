"""Collects a file's errors so that they are all shown at once."""

import typing
from collections.abc import Iterator, Sequence
from typing import Any

from pydantic import BaseModel, ValidationError

from tlma_ctrl.errors import InputError, suggest
from tlma_ctrl.files.text import quoted

MOST_PROBLEMS_SHOWN = 30

Place = tuple[str | int, ...]


def raise_all(problems: Sequence[str]) -> None:
    if len(problems) > MOST_PROBLEMS_SHOWN:
        problems = [*problems[:MOST_PROBLEMS_SHOWN], "... and more"]
    if problems:
        raise InputError("\n".join(problems))


def dotted(place: Place) -> str:
    parts = (f"[{part + 1}]" if isinstance(part, int) else f".{quoted(part)[1:-1]}" for part in place)
    return "".join(parts).removeprefix(".")


def _models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and not typing.get_args(annotation) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in typing.get_args(annotation):
        yield from _models_in(argument)


def _keys_at(model: type[BaseModel], place: Place) -> list[str]:
    """Return the keys allowed in the mapping at `place`.

    Parts that are list positions or users' names are passed over.
    """
    for part in place:
        if isinstance(part, str) and part in model.model_fields:
            model = next(_models_in(model.model_fields[part].annotation), model)
    return list(model.model_fields)


def _homes_of(model: type[BaseModel], key: str, place: Place = ()) -> Iterator[str]:
    for name, field in model.model_fields.items():
        if name == key:
            yield dotted(place) or "the top level"
        for inner in _models_in(field.annotation):
            yield from _homes_of(inner, key, (*place, name))


def explain(error: ValidationError, model: type[BaseModel]) -> list[tuple[Place, str]]:
    """Pydantic's findings in users' words."""
    problems: list[tuple[Place, str]] = []
    details = error.errors(include_url=False)[: 4 * MOST_PROBLEMS_SHOWN]
    for detail in details:
        place, kind = detail["loc"], detail["type"]
        if kind in ("extra_forbidden", "unexpected_keyword_argument"):
            home = next(_homes_of(model, str(place[-1])), None)
            hint = suggest(str(place[-1]), _keys_at(model, place[:-1])) if kind == "extra_forbidden" else "; remove it"
            text = f"unknown key; it belongs under {home}" if home else f"unknown key{hint}"
        elif kind == "missing":
            text = "this key is required; add it"
        elif kind == "value_error":
            text = str(detail["ctx"]["error"])
        elif kind in ("model_type", "dict_type", "dataclass_type"):
            text = f"expected keys with values here, not {quoted(detail['input'])}"
        else:
            found = "nothing" if detail["input"] is None else quoted(detail["input"])
            text = f"{detail['msg'].replace('Input should', 'it must')}, not {found}"
        problems.append((place, text))
    # A misspelt key is one mistake, not an unknown key and a missing one.
    meant = {(place[:-1], text.rpartition("did you mean ")[2]) for place, text in problems}
    return [
        (place, text)
        for (place, text), detail in zip(problems, details, strict=True)
        if not (detail["type"] == "missing" and (place[:-1], f"{place[-1]!r}?") in meant)
    ]
