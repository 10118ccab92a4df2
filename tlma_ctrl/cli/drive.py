"""The commands that move or stop motors."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from tlma_ctrl.api.defaults import DEFAULT_PLAN
from tlma_ctrl.cli.options import DryRun, Faults, FaultSeed, Json, Ports, RigFile, RunLogFile, WireLogFile
from tlma_ctrl.cli.output import Output, note, reporting
from tlma_ctrl.errors import HardwareError, InputError

_NOTABLE_TRAVEL_MM = 1.0


def _report_drift(out: Output, drifts_mm: dict[str, float | None]) -> None:
    out.data["drift_mm"] = drifts_mm
    known = {name: drift for name, drift in drifts_mm.items() if drift is not None}
    if drifted := [f"{name} {drift:+.4f} mm" for name, drift in known.items() if drift]:
        note(f"warning: homing found drift, so steps were lost: {', '.join(drifted)}")
    elif known:
        note(f"homing found no drift on the {len(known)} axes where it can be measured")


def execute(
    plan_file: Annotated[Path, Argument(metavar="[PLAN]", help="The plan.")] = DEFAULT_PLAN,
    ports: Ports = None,
    dry_run: DryRun = False,
    home_first: Annotated[bool, Option("--home", help="Home every axis first.")] = False,
    concurrent: Annotated[bool, Option("--concurrent", help="Overlap moves where that is safe at any speed.")] = False,
    as_planned: Annotated[
        bool, Option("--as-planned", help="Run even if the plan's config has changed since.")
    ] = False,
    log: RunLogFile = None,
    wire_log: WireLogFile = None,
    faults: Faults = None,
    seed: FaultSeed = 0,
    as_json: Json = False,
) -> None:
    """Move the antennas to a plan's target, from wherever they are."""
    with reporting(as_json) as out:
        from tlma_ctrl.api.connect import Hookup
        from tlma_ctrl.api.rig_files import outdated_by_config
        from tlma_ctrl.cli.shown_run import shown_run
        from tlma_ctrl.hardware.spec import Hardware
        from tlma_ctrl.planner.plan import plan_summary
        from tlma_ctrl.planner.plan_reader import load_plan

        plan = load_plan(plan_file)
        if not as_planned and (change := outdated_by_config(plan)):
            if not dry_run:
                raise InputError(
                    f"{plan_file}: {change}. Plan again, or add --as-planned if the plan's rig is the right one"
                )
            note(f"warning: {change}")
        header = {"command": "execute", "concurrent": concurrent, "plan": plan_summary(plan)}
        hookup = Hookup(port=ports, dry_run=dry_run, faults=faults or (), seed=seed, log=log, wire_log=wire_log)
        with shown_run(out, Hardware(plan.rig, plan.start), hookup, **header) as (_, rig):
            if home_first:
                _report_drift(out, rig.home())
            travel_mm = rig.execute(plan, concurrent=concurrent)["total"]
        if travel_mm > (planned_mm := plan.displacement_mm["total"]) + _NOTABLE_TRAVEL_MM:
            note(
                "note: the rig was not at the plan's start, "
                f"so it travelled more than the planned {planned_mm:.1f} mm; "
                "`plan --from RUN_LOG` plans from where a run or a homing left it"
            )
        out.say("At the target (dry run: nothing real has moved)" if dry_run else "At the target")


def home(
    rig_file: RigFile = None,
    ports: Ports = None,
    dry_run: DryRun = False,
    log: RunLogFile = None,
    wire_log: WireLogFile = None,
    as_json: Json = False,
) -> None:
    """Home every axis. This is safe from any unknown layout."""
    with reporting(as_json) as out:
        from tlma_ctrl.api.connect import Hookup
        from tlma_ctrl.api.rig_files import find_hardware
        from tlma_ctrl.cli.shown_run import shown_run

        hookup = Hookup(port=ports, dry_run=dry_run, log=log, wire_log=wire_log)
        with shown_run(out, find_hardware(rig_file), hookup, command="home") as (_, rig):
            _report_drift(out, rig.home())
        out.say("Homed")


def move(
    axis: Annotated[str, Argument(metavar="AXIS", help="Such as s2 or s2.e1.")],
    position: Annotated[
        list[str], Argument(metavar="POSITION", help="Its q or d with a unit, such as -120mm or 0.75lambda.")
    ],
    rig_file: RigFile = None,
    ports: Ports = None,
    dry_run: DryRun = False,
    log: RunLogFile = None,
    wire_log: WireLogFile = None,
    as_json: Json = False,
) -> None:
    """Move one axis, checked like a plan."""
    with reporting(as_json) as out:
        from tlma_ctrl.api.connect import Hookup
        from tlma_ctrl.api.rig_files import find_hardware
        from tlma_ctrl.cli.shown_run import shown_run
        from tlma_ctrl.config.quantities import read_length

        if unknown := [word for word in (axis, *position) if word.startswith("--")]:
            raise InputError(f"there is no option {unknown[0]}; see `tlma-ctrl move --help`")
        hardware = find_hardware(rig_file)
        spec = hardware.rig
        spec.axis_named(axis)
        try:
            position_mm = read_length(" ".join(position)).mm(spec.geometry.wavelength_mm)
        except ValueError as error:
            raise InputError(f"POSITION: {error}") from error
        hookup = Hookup(port=ports, dry_run=dry_run, log=log, wire_log=wire_log)
        with shown_run(out, hardware, hookup, command="move") as (_, rig):
            rig.move_axis(axis, position_mm)
        out.say(f"{axis} is at {out.data['positions_mm'][axis]:.4f} mm")


def stop(
    rig_file: RigFile = None,
    ports: Ports = None,
    protocol: Annotated[
        str | None, Option(help="Stop each --port as this `protocol`, without reading any config.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Stop every motor, also when another tlma-ctrl holds the port."""
    with reporting(as_json) as out:
        from tlma_ctrl.api.stop import stop_rig

        outcomes = stop_rig(rig_file, ports or [], protocol, lambda text: note(f"warning: {text}"))
        out.data["stopped"] = {name: problem is None for name, problem in outcomes.items()}
        if problems := [f"{name}: {problem}" for name, problem in outcomes.items() if problem]:
            raise HardwareError(
                "\n".join(["standstill is not confirmed everywhere; cut the power if anything moves", *problems])
            )
        out.say("All motors stand still")
