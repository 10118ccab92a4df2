"""The commands that look without moving anything."""

import contextlib
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from tlma_ctrl.cli.command import command
from tlma_ctrl.cli.options import RigFile, RigFlags
from tlma_ctrl.cli.output import Output, live_text

if TYPE_CHECKING:
    from tlma_ctrl.api.diagnose import AxisState, Inspector
    from tlma_ctrl.spec.rig import Axis

_WATCH_INTERVAL_S = 0.1
_SWITCH_WORDS = {True: "switch CLOSED", False: "switch open", None: ""}


def _inspecting(rig_file: Path | None, flags: RigFlags) -> "contextlib.AbstractContextManager[Inspector]":
    from tlma_ctrl.api.connect import Connection
    from tlma_ctrl.api.diagnose import inspecting

    return inspecting(Connection.to(rig_file, flags.connect_options()))


def _axis_line(axis: "Axis", state: "AxisState") -> str:
    where = "    not homed" if state.position_mm is None else f"{state.position_mm:10.4f} mm"
    parts = [f"  {axis.name:<8}{where}", _SWITCH_WORDS[state.switch_closed]]
    if state.moving:
        parts.append("moving")
    if state.homed and axis.backlash_mm:
        parts.append(f"(or up to {axis.backlash_mm:g} mm nearer home: backlash)")
    return "  ".join(filter(None, [*parts, state.fault]))


def _say_notes(out: Output, notes: list[str]) -> None:
    for text in notes:
        out.say(f"note: {text}")


def _status_text(inspector: "Inspector") -> str:
    from tlma_ctrl.cli.rail_view import draw_rail

    states = inspector.findings.axes
    rail = draw_rail(inspector.spec, {name: state.position_mm for name, state in states.items()})
    return "\n".join(
        [rail, *(_axis_line(axis, states[axis.name]) for axis in inspector.spec.axes if axis.name in states)]
    )


@command
def status(
    out: Output,
    flags: RigFlags,
    rig_file: RigFile = None,
    watch: Annotated[
        bool, Option("--watch", "--live", help="Go on showing it until Ctrl-C, to try the switches.")
    ] = False,
) -> None:
    """Show where each axis is, and its home switch."""
    with _inspecting(rig_file, flags) as inspector:
        from tlma_ctrl.driver.supervisor import HOW_TO_HOME

        found = inspector.findings
        if watch and not flags.dry_run:
            with live_text() as show, contextlib.suppress(KeyboardInterrupt):
                while len(found.axes) == len(inspector.spec.axes):
                    show(_status_text(inspector))
                    inspector.pause(_WATCH_INTERVAL_S)
                    inspector.refresh()
        out.data |= {
            "state": "ready" if found.homed else "unhomed",
            "homed": found.homed,
            "layout": found.layout and found.layout.to_json(),
            "axes": {
                axis.name: asdict(found.axes[axis.name]) for axis in inspector.spec.axes if axis.name in found.axes
            },
            "problems": found.problems,
            "notes": found.rig_notes,
        }
        if found.axes or not found.problems:
            out.say(_status_text(inspector))
        _say_notes(out, found.rig_notes)
        found.raise_problems()
        out.say("Homed and ready" if found.homed else f"Not homed; {HOW_TO_HOME}")


@command
def check(out: Output, flags: RigFlags, rig_file: RigFile = None) -> None:
    """Compare each controller with the config, and the config with what the rig was last homed as."""
    with _inspecting(rig_file, flags) as inspector:
        found = inspector.findings
        controllers = {name: asdict(each) for name, each in found.controllers.items()}
        out.data |= {
            "controllers": controllers,
            "homed": found.homed,
            "problems": found.problems,
            "notes": found.rig_notes,
        }
        for name, each in found.controllers.items():
            title = f"{name} on {each.port}" if each.port else name
            out.say(f"{title}: {each.identity or 'not identified'}")
            for axis, state in each.axes.items():
                out.say(f"{_axis_line(inspector.spec.by_name[axis], state)}  [home is at {state.home_mm:.4f} mm]")
            for text in each.notes:
                out.say(f"  note: {text}")
        _say_notes(out, found.rig_notes)
        found.raise_problems()
        next_step = "" if found.homed else "; run `tlma-ctrl home` next"
        out.say(f"Every controller agrees with the config{next_step}")


@command
def ports(out: Output) -> None:
    """List serial devices."""
    from tlma_ctrl.controllers.transport.serial_port import USB_PREFIX, list_ports

    out.data["ports"] = found = list_ports()
    for each in found:
        stable = f"  (in a config: {USB_PREFIX}{each['usb_serial']})" if each["usb_serial"] else ""
        out.say(f"{each['device']}  {each['description']}{stable}")
    if not found:
        out.say("No serial devices were found")
