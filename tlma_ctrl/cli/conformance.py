"""`conformance`."""

import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from tlma_ctrl.cli.command import command
from tlma_ctrl.cli.options import RigFile, RigFlags
from tlma_ctrl.cli.output import Output, note, warn
from tlma_ctrl.errors import HardwareError

if TYPE_CHECKING:
    from tlma_ctrl.conformance.suite import Verdict


@command
def conformance(
    out: Output,
    flags: RigFlags,
    rig_file: RigFile = None,
    logs: Annotated[
        Path | None, Option(metavar="FOLDER", help="Where the run logs go. Default: runs/TIME-conformance.")
    ] = None,
) -> None:
    """Test your controllers or stages. This HOMES THE RIG AND MOVES EVERY AXIS OVER ITS WHOLE RANGE."""
    from tlma_ctrl.api.rig_files import current_hardware
    from tlma_ctrl.conformance.suite import run_conformance

    def show(verdict: "Verdict") -> None:
        out.data["checks"].append(verdict._asdict())
        because = f": {verdict.reason}" if verdict.outcome == "undecided" else ""
        out.say(f"{verdict.outcome:<10}{verdict.check}{because}")

    hardware = current_hardware(rig_file, dry_run=flags.dry_run, warn=warn)
    logs = logs or Path("runs", time.strftime("%Y%m%d-%H%M%S-conformance"))
    options = flags.connect_options(log=logs)
    out.data |= {"checks": [], "logs": str(logs), "dry_run": flags.dry_run}
    if not flags.dry_run:
        note("This homes the rig and moves every axis over its whole range, several times. Ctrl-C stops it.")
    verdicts = run_conformance(hardware, options, show)
    out.say(f"Run logs  {logs}")
    for verdict in verdicts:
        if verdict.outcome == "failed":
            raise HardwareError(f"the check {verdict.check!r} failed: {verdict.reason}")
    out.say("No check failed (dry run: only the simulator was tested)" if flags.dry_run else "No check failed")
