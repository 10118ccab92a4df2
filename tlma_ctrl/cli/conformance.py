"""`conformance`."""

import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from tlma_ctrl.cli.hookup import make_hookup
from tlma_ctrl.cli.options import DryRun, Faults, Json, Ports, RigFile, StagesFile
from tlma_ctrl.cli.output import note, reporting, warn
from tlma_ctrl.errors import HardwareError

if TYPE_CHECKING:
    from tlma_ctrl.api.conformance.suite import Verdict


def conformance(
    rig_file: RigFile = None,
    ports: Ports = None,
    stages_file: StagesFile = None,
    dry_run: DryRun = False,
    logs: Annotated[
        Path | None, Option(metavar="FOLDER", help="Where the run logs go. Default: runs/TIME-conformance.")
    ] = None,
    faults: Faults = None,
    as_json: Json = False,
) -> None:
    """Test your controllers or stages. This HOMES THE RIG AND MOVES EVERY AXIS OVER ITS WHOLE RANGE."""
    with reporting(as_json) as out:
        from tlma_ctrl.api.conformance.suite import run_conformance
        from tlma_ctrl.api.rig_files import current_hardware

        def show(verdict: "Verdict") -> None:
            out.data["checks"].append(verdict._asdict())
            because = f": {verdict.reason}" if verdict.outcome == "undecided" else ""
            out.say(f"{verdict.outcome:<10}{verdict.check}{because}")

        hardware = current_hardware(rig_file, dry_run=dry_run, warn=warn)
        logs = logs or Path("runs", time.strftime("%Y%m%d-%H%M%S-conformance"))
        hookup = make_hookup(ports, stages_file, dry_run, faults=faults or (), log=logs)
        out.data |= {"checks": [], "logs": str(logs), "dry_run": dry_run}
        if not dry_run:
            note("This homes the rig and moves every axis over its whole range, several times. Ctrl-C stops it.")
        verdicts = run_conformance(hardware, hookup, show)
        out.say(f"Run logs  {logs}")
        for verdict in verdicts:
            if verdict.outcome == "failed":
                raise HardwareError(f"the check {verdict.check!r} failed: {verdict.reason}")
        out.say("No check failed (dry run: only the simulator was tested)" if dry_run else "No check failed")
