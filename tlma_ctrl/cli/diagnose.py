"""The commands that look without moving anything."""

import contextlib
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from tlma_ctrl.cli.hookup import make_hookup
from tlma_ctrl.cli.options import DryRun, Json, Ports, RigFile, StagesFile, WireLogFile
from tlma_ctrl.cli.output import live_text, reporting

if TYPE_CHECKING:
    from tlma_ctrl.api.diagnose import AxisState, Look
    from tlma_ctrl.hardware.spec import Axis

_WATCH_INTERVAL_S = 0.1
_SWITCH_WORDS = {True: "switch CLOSED", False: "switch open", None: ""}


def _looking(
    rig_file: Path | None, ports: list[str] | None, stages_file: Path | None, dry_run: bool, wire_log: Path | None
) -> "contextlib.AbstractContextManager[Look]":
    from tlma_ctrl.api.diagnose import looking

    return looking(rig_file, make_hookup(ports, stages_file, dry_run, wire_log=wire_log))


def _axis_line(axis: "Axis", state: "AxisState") -> str:
    where = "    not homed" if state.position_mm is None else f"{state.position_mm:10.4f} mm"
    parts = [f"  {axis.name:<8}{where}", _SWITCH_WORDS[state.switch_closed]]
    if state.moving:
        parts.append("moving")
    if state.homed and axis.backlash_mm:
        parts.append(f"(or up to {axis.backlash_mm:g} mm nearer home: backlash)")
    return "  ".join(filter(None, [*parts, state.fault]))


def _status_text(look: "Look") -> str:
    from tlma_ctrl.cli.rail_view import draw_rail

    states = look.findings.axes
    rail = draw_rail(look.spec, {name: state.position_mm for name, state in states.items()})
    return "\n".join([rail, *(_axis_line(axis, states[axis.name]) for axis in look.spec.axes if axis.name in states)])


def status(
    rig_file: RigFile = None,
    ports: Ports = None,
    stages_file: StagesFile = None,
    dry_run: DryRun = False,
    watch: Annotated[
        bool, Option("--watch", "--live", help="Go on showing it until Ctrl-C, to try the switches.")
    ] = False,
    wire_log: WireLogFile = None,
    as_json: Json = False,
) -> None:
    """Show where each axis is, and its home switch."""
    with reporting(as_json) as out, _looking(rig_file, ports, stages_file, dry_run, wire_log) as look:
        from tlma_ctrl.driver.supervisor import HOW_TO_HOME

        found = look.findings
        if watch and not dry_run:
            with live_text() as show, contextlib.suppress(KeyboardInterrupt):
                while len(found.axes) == len(look.spec.axes):
                    show(_status_text(look))
                    look.pause(_WATCH_INTERVAL_S)
                    look.refresh()
        out.data |= {
            "state": "ready" if found.homed else "unhomed",
            "homed": found.homed,
            "layout": found.layout and found.layout.to_json(),
            "axes": {axis.name: asdict(found.axes[axis.name]) for axis in look.spec.axes if axis.name in found.axes},
            "problems": found.problems,
        }
        if found.axes or not found.problems:
            out.say(_status_text(look))
        found.raise_problems()
        out.say("Homed and ready" if found.homed else f"Not homed; {HOW_TO_HOME}")


def check(
    rig_file: RigFile = None,
    ports: Ports = None,
    stages_file: StagesFile = None,
    dry_run: DryRun = False,
    wire_log: WireLogFile = None,
    as_json: Json = False,
) -> None:
    """Compare each controller with the config, and the config with what the rig was last homed as."""
    with reporting(as_json) as out, _looking(rig_file, ports, stages_file, dry_run, wire_log) as look:
        found = look.findings
        controllers = {name: asdict(each) for name, each in found.controllers.items()}
        out.data |= {"controllers": controllers, "homed": found.homed, "problems": found.problems}
        for name, each in found.controllers.items():
            title = f"{name} on {each.port}" if each.port else name
            out.say(f"{title}: {each.identity or 'not identified'}")
            for axis, state in each.axes.items():
                out.say(f"{_axis_line(look.spec.by_name[axis], state)}  [home is at {state.home_mm:.4f} mm]")
            for text in each.notes:
                out.say(f"  note: {text}")
        found.raise_problems()
        next_step = "" if found.homed else "; run `tlma-ctrl home` next"
        out.say(f"Every controller agrees with the config{next_step}")


def ports(as_json: Json = False) -> None:
    """List serial devices."""
    with reporting(as_json) as out:
        from tlma_ctrl.controllers.serial_port import USB_PREFIX, list_ports

        out.data["ports"] = found = list_ports()
        for each in found:
            stable = f"  (in a config: {USB_PREFIX}{each['usb_serial']})" if each["usb_serial"] else ""
            out.say(f"{each['device']}  {each['description']}{stable}")
        if not found:
            out.say("No serial devices were found")
