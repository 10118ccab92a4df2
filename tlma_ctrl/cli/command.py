"""Turns a function into a command, with the options that it shares with others."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Any

from tlma_ctrl.cli.options import Json
from tlma_ctrl.cli.output import reporting


def command(function: Callable[..., None]) -> Callable[..., None]:
    """Give a function `--json`, and turn its errors into messages and exit codes.

    Its first parameter gets the `Output`. A parameter whose type is a dataclass stands for one option per field.
    """
    _, *parameters = inspect.signature(function).parameters.values()
    groups: dict[str, Any] = {p.name: p.annotation for p in parameters if dataclasses.is_dataclass(p.annotation)}
    members = {name: inspect.signature(group).parameters for name, group in groups.items()}

    @functools.wraps(function)
    def run(as_json: bool, **values: Any) -> None:
        grouped = {name: groups[name](**{key: values.pop(key) for key in keys}) for name, keys in members.items()}
        with reporting(as_json) as out:
            function(out, **values, **grouped)

    shown = [p for p in parameters if p.name not in groups] + [p for group in members.values() for p in group.values()]
    shown.append(inspect.Parameter("as_json", inspect.Parameter.KEYWORD_ONLY, default=False, annotation=Json))
    run.__dict__["__signature__"] = inspect.Signature([p.replace(kind=p.KEYWORD_ONLY) for p in shown])
    run.__annotations__ = {p.name: p.annotation for p in shown}
    return run
