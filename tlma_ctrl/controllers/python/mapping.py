"""Checks the user's `stages` against the rig, before anything moves."""

import inspect
from collections.abc import Iterator, Mapping
from typing import Any

from tlma_ctrl.errors import listed, suggest
from tlma_ctrl.geometry import axis_name
from tlma_ctrl.spec.rig import Controller, RigSpec

_METHODS = {"start_move": ("position_mm",), "start_homing": (), "stop": (), "status": ()}


def mapping_problems(stages: object, controller: Controller, spec: RigSpec) -> Iterator[str]:
    """Yield what is wrong with the user's mapping of stages.

    One mapping serves all Python controllers. The first of them reports what belongs to none.
    """
    own = [axis.name for axis in spec.axes_of(controller.name)]
    if stages is None:
        yield (
            f"no stage objects were given for {listed(own)}. "
            "Add --stages FILE, or `stages=` in Python; to try without them, use --dry-run"
        )
        return
    if not isinstance(stages, Mapping):
        yield f"`stages` must map axis names to objects, as in {{'{own[0]}': MyStage()}}; it is a {_kind(stages)}"
        return
    if missing := [name for name in own if name not in stages]:
        yield f"`stages` has no object for {listed(missing)}; add one for each"
    first_names: dict[int, object] = {}
    for name, stage in stages.items():
        if (first := first_names.setdefault(id(stage), name)) != name and name in own:
            yield f"`stages` gives one object for both {first} and {name}; each axis needs its own"
    if controller == next(each for each in spec.controllers if each.protocol == controller.protocol):
        yield from _strays(stages, controller.protocol, spec)


def _strays(stages: Mapping[Any, object], protocol: str, spec: RigSpec) -> Iterator[str]:
    wanted = [axis.name for axis in spec.axes if spec.controller_named[axis.controller].protocol == protocol]
    # A row with no room has no motors, and the config may list its axes all the same.
    sliders = {axis_name(r, slot) for r, row in enumerate(spec.bare_rows) for slot in range(len(row.low_mm))}
    for name in stages:
        if name not in sliders:
            yield f"`stages` has {name!r}, which is no axis of this array{suggest(str(name), wanted)}"
        elif name in spec.by_name and name not in wanted:
            yield (
                f"`stages` has {name}, which the config gives to controller {spec.by_name[name].controller!r}; "
                "remove it from one of the two"
            )


def _kind(thing: object) -> str:
    return type(thing).__name__


def method_problems(name: str, stage: object) -> list[str]:
    """Return what a stage object lacks. This may run the user's code, as an attribute can be a property."""
    if inspect.isclass(stage):
        return [f"{name}: `stages` has the class {stage.__name__}, not an object of it; write {stage.__name__}(...)"]
    problems = []
    for method, arguments in _METHODS.items():
        function, wanted = getattr(stage, method, None), f"{method}({', '.join(arguments)})"
        if not callable(function):
            problems.append(f"{name}: its {_kind(stage)} has no method {wanted}; add one")
        elif inspect.iscoroutinefunction(function) or inspect.isgeneratorfunction(function):
            problems.append(f"{name}: {_kind(stage)}.{method} must be a plain method, without `async` or `yield`")
        elif not _takes(function, arguments):
            problems.append(f"{name}: {_kind(stage)}.{method} takes other arguments; it is called as {wanted}")
    return problems


def _takes(function: Any, arguments: tuple[str, ...]) -> bool:
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):  # compiled code need not tell
        return True
    try:
        signature.bind(*arguments)
    except TypeError:
        return False
    return True
