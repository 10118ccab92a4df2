"""The `radio` section."""

import re
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from tlma_ctrl.config.quantities import scaled
from tlma_ctrl.config.schema.fields import Section
from tlma_ctrl.config.schema.simulated_radio import Simulated
from tlma_ctrl.config.schema.vna import VnaSection
from tlma_ctrl.files.text import quoted
from tlma_ctrl.geometry import Geometry
from tlma_ctrl.limits import MAX_USERS
from tlma_ctrl.radio.contract import RadioSettings
from tlma_ctrl.radio.registry import KINDS

_DAY_S = 86_400
Seconds = Annotated[float, BeforeValidator(scaled({"s": 1, "ms": 0.001, "min": 60}, "0.05 s")), Field(ge=0, le=_DAY_S)]


def _zero_needs_no_unit(raw: Any) -> Any:
    return "0 s" if raw == "0" else raw


def _words(raw: Any) -> tuple[str, ...]:
    if isinstance(raw, list) and raw and raw[0] and all(isinstance(word, str) and "\0" not in word for word in raw):
        return tuple(raw)
    raise ValueError("no shell runs it, so give a list of the program and its arguments, as in [python3, sounder.py]")


def _names(raw: Any) -> tuple[str, ...]:
    if not isinstance(raw, list) or not 1 <= len(raw) <= MAX_USERS:
        raise ValueError(f"give a list of 1 to {MAX_USERS} names in the radio's order, as in [alice, bob]")
    for name in raw:
        if not isinstance(name, str) or not re.fullmatch(r"\w[\w .-]{0,99}", name):
            raise ValueError(f"{quoted(name)} is no name; use letters, digits, spaces, dots and hyphens")
    if len({name.casefold().replace(" ", "") for name in raw}) < len(raw):
        raise ValueError("two users have the same name; give each its own")
    return tuple(raw)


class RadioSection(Section):
    command: Annotated[tuple[str, ...] | None, PlainValidator(_words)] = None
    vna: VnaSection | None = None
    settle: Annotated[Seconds, BeforeValidator(_zero_needs_no_unit)] = 0.05
    timeout: Annotated[Seconds, Field(gt=0)] = 30.0
    users: Annotated[tuple[str, ...] | None, PlainValidator(_names)] = None
    simulated: Annotated[Simulated, BeforeValidator(lambda raw: raw or {})] = Field(default_factory=Simulated)

    @model_validator(mode="after")
    def _one_radio(self) -> "RadioSection":
        if len(given := [key for key in KINDS if getattr(self, key)]) > 1:
            raise ValueError(f"give either {given[0]} or {given[1]}, not both")
        if self.kind and (own_users := getattr(getattr(self, self.kind), "users", None)):
            if self.users:
                raise ValueError(f"{self.kind}.users names the users already; remove users")
            _names(list(own_users))
        return self

    @property
    def kind(self) -> str | None:
        """The key of the real radio that the section describes, if it describes one."""
        return next((key for key in KINDS if getattr(self, key)), None)

    def settings(self, geometry: Geometry, folder: Path) -> RadioSettings | None:
        """Describe the real radio, and open nothing. Raises InputError if its keys do not fit the array."""
        return KINDS[self.kind].settings(getattr(self, self.kind), geometry, folder) if self.kind else None
