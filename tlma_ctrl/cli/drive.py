"""The commands that move motors."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from tlma_ctrl.api.defaults import DEFAULT_PLAN
from tlma_ctrl.cli.command import command
from tlma_ctrl.cli.options import Concurrent, HomeFirst, RigFile, RunFlags
from tlma_ctrl.cli.output import Output, note, warn
from tlma_ctrl.errors import InputError, listed

if TYPE_CHECKING:
    from tlma_ctrl.spec.rig import Hardware

_NOTABLE_TRAVEL_MM = 1.0
_SECOND_THOUGHTS_S = 5


class LayoutName(StrEnum):
    START = "start"
    SPREAD = "spread"
    PACKED = "packed"


AxisName = Annotated[str, Argument(metavar="AXIS", help="Such as s2 or s2.e1.")]


def _hardware(rig_file: Path | None, dry_run: bool, *axes: str) -> "Hardware":
    from tlma_ctrl.api.rig_files import current_hardware

    hardware = current_hardware(rig_file, dry_run=dry_run, warn=warn)
    for name in axes:
        hardware.rig.axis_named(name)
    return hardware


def _refuse_unknown_options(verb: str, words: list[str]) -> None:
    """Refuse a misspelt option. The parser lets those through, since a negative length looks like one."""
    if unknown := [word for word in words if word.startswith("--")]:
        raise InputError(f"there is no option {unknown[0]}; see `tlma-ctrl {verb} --help`")


def _axis_and_length(
    verb: str, rig_file: Path | None, dry_run: bool, axis: str, words: list[str]
) -> "tuple[Hardware, float]":
    from tlma_ctrl.config.quantities import read_length

    hardware = _hardware(rig_file, dry_run, axis)
    try:
        return hardware, read_length(" ".join(words)).mm(hardware.rig.geometry.wavelength_mm)
    except ValueError as error:
        raise InputError(f"{verb} {axis}: {error}") from error


def report_drift(out: Output, drifts_mm: dict[str, float | None]) -> None:
    out.data["drift_mm"] = drifts_mm
    known = {name: drift for name, drift in drifts_mm.items() if drift is not None}
    if drifted := [f"{name} {drift:+.4f} mm" for name, drift in known.items() if drift]:
        warn(f"homing found drift, so steps were lost: {', '.join(drifted)}")
    elif known:
        note(f"homing found no drift on the {len(known)} axes where it can be measured")


@command
def execute(
    out: Output,
    flags: RunFlags,
    plan_file: Annotated[Path, Argument(metavar="[PLAN]", help="The plan.")] = DEFAULT_PLAN,
    home_first: HomeFirst = False,
    concurrent: Concurrent = False,
    as_planned: Annotated[
        bool, Option("--as-planned", help="Run even if the plan's config has changed since.")
    ] = False,
) -> None:
    """Move the antennas to a plan's target, from wherever they are."""
    from tlma_ctrl.api.rig_files import current_hardware, load_plan
    from tlma_ctrl.cli.shown_run import shown_run
    from tlma_ctrl.planner.plan import plan_summary

    plan = load_plan(plan_file)
    hardware = current_hardware(plan, as_planned, flags.dry_run, warn)
    header = {"command": "execute", "concurrent": concurrent, "plan": plan_summary(plan)}
    with shown_run(out, hardware, flags.connect_options(), **header) as (_, rig):
        if home_first:
            report_drift(out, rig.home(concurrent=concurrent))
        travel_mm = rig.execute(plan, concurrent=concurrent)["total"]
    if travel_mm > (planned_mm := plan.displacement_mm["total"]) + _NOTABLE_TRAVEL_MM:
        note(
            f"note: the rig was not at the plan's start, so it went further than the planned {planned_mm:.1f} mm; "
            "`plan --port` plans from where the rig stands"
        )
    out.say("At the target (dry run: nothing real has moved)" if flags.dry_run else "At the target")


@command
def home(
    out: Output,
    flags: RunFlags,
    axes: Annotated[list[str] | None, Argument(metavar="[AXIS...]", help="Only these. Default: all.")] = None,
    rig_file: RigFile = None,
    concurrent: Concurrent = False,
    new_rig: Annotated[
        bool, Option("--new-rig", help="Confirm that the rig was rebuilt or rewired as the config now says.")
    ] = False,
) -> None:
    """Home every axis, or some. This is safe from any unknown layout."""
    from tlma_ctrl.cli.shown_run import shown_run

    hardware = _hardware(rig_file, flags.dry_run, *axes or ())
    options = flags.connect_options(new_rig=new_rig)
    with shown_run(out, hardware, options, command="home", concurrent=concurrent) as (connection, rig):
        if listing := connection.guard.new_rig_listing:
            out.data["accepted"] = [fact for each in connection.guard.contradictions for fact in each.facts]
            warn(listing)
            if out.data["accepted"] and sys.stderr.isatty():
                note(f"Homing starts in {_SECOND_THOUGHTS_S} s. Press Ctrl-C if any of this is not true of the rig.")
                connection.pause(_SECOND_THOUGHTS_S)
        report_drift(out, rig.home(axes or None, concurrent=concurrent))
    if connection.guard.needs_homing:
        warn("the new rig is remembered only once `home --new-rig` has homed all of it")
    out.say(f"Homed {listed(axes)}" if axes else "Homed")


@command
def park(out: Output, flags: RunFlags, rig_file: RigFile = None, concurrent: Concurrent = False) -> None:
    """Bring every axis to within 2 mm of home, so that the next homing is short."""
    from tlma_ctrl.cli.shown_run import shown_run

    hardware = _hardware(rig_file, flags.dry_run)
    with shown_run(out, hardware, flags.connect_options(), command="park", concurrent=concurrent) as (_, rig):
        rig.park(concurrent=concurrent)
    out.say("Parked")


def _move_to_layout(out: Output, flags: RunFlags, hardware: "Hardware", name: LayoutName, concurrent: bool) -> None:
    from tlma_ctrl.cli.shown_run import shown_run
    from tlma_ctrl.planner.steps import StepGrid

    geometry, grid = hardware.rig.geometry, StepGrid(hardware.rig)
    wanted = {"start": hardware.start, "spread": geometry.spread(), "packed": geometry.packed()}[name]
    if beyond := grid.out_of_reach(wanted):
        warn(f"the {name} layout is moved to where the axes can reach: {beyond[0]}")
    with shown_run(out, hardware, flags.connect_options(), command="move", concurrent=concurrent) as (_, rig):
        rig.move_to(grid.snap(wanted), concurrent=concurrent)
    out.say(f"At the {name} layout")


@command
def move(
    out: Output,
    flags: RunFlags,
    axis: Annotated[str | None, Argument(metavar="[AXIS]", help="Such as s2 or s2.e1.")] = None,
    position: Annotated[
        list[str] | None, Argument(metavar="[POSITION]", help="Its q or d with a unit, such as -120mm or 0.75lambda.")
    ] = None,
    layout: Annotated[
        LayoutName | None,
        Option("--layout", help="Move every axis: to the config's start, spread evenly, or packed about the centre."),
    ] = None,
    rig_file: RigFile = None,
    concurrent: Concurrent = False,
) -> None:
    """Move one axis, or the whole rig to a named layout. Each move is checked like those of a plan."""
    from tlma_ctrl.cli.shown_run import shown_run

    _refuse_unknown_options("move", [axis or "", *(position or ())])
    if layout and not axis:
        _move_to_layout(out, flags, _hardware(rig_file, flags.dry_run), layout, concurrent)
        return
    if layout or not (axis and position):
        raise InputError("give either an axis and a position, as in `move s2 -120mm`, or --layout")
    hardware, position_mm = _axis_and_length("move", rig_file, flags.dry_run, axis, position)
    with shown_run(out, hardware, flags.connect_options(), command="move") as (_, rig):
        rig.move_axis(axis, position_mm)
    out.say(f"{axis} is at {out.data['positions_mm'][axis]:.4f} mm")


@command
def jog(
    out: Output,
    flags: RunFlags,
    axis: AxisName,
    distance: Annotated[
        list[str], Argument(metavar="DISTANCE", help="With a unit, such as 2mm; negative towards s1's end of the rail.")
    ],
    rig_file: RigFile = None,
) -> None:
    """Move one axis a little along the rail. Before homing it goes slowly, and at most 5 mm."""
    from tlma_ctrl.cli.shown_run import shown_run

    _refuse_unknown_options("jog", [axis, *distance])
    hardware, distance_mm = _axis_and_length("jog", rig_file, flags.dry_run, axis, distance)
    with shown_run(out, hardware, flags.connect_options(), command="jog") as (_, rig):
        out.data["jogged_mm"] = gone_mm = rig.jog(axis, distance_mm)
        out.data["switch_closed"] = switch_closed = rig.switches()[axis]
    position_mm = out.data["positions_mm"][axis]
    parts = [f"{axis} was jogged" if gone_mm is None else f"{axis} went {gone_mm:+.3f} mm"]
    parts.append("it is not homed" if position_mm is None else f"it is at {position_mm:.4f} mm")
    if switch_closed:
        parts.append("its switch is closed")
    out.say("; ".join(parts))
