"""A logged run with its display, as every command that drives has it."""

import contextlib
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from tlma_ctrl.api.connect import Hookup, Run
from tlma_ctrl.api.rig_files import RigSource
from tlma_ctrl.cli.output import Output, millimetres, note, warn
from tlma_ctrl.cli.rail_view import RailView
from tlma_ctrl.driver.rig import Rig
from tlma_ctrl.hardware.spec import Hardware


@contextlib.contextmanager
def shown_run(
    out: Output, config: "RigSource | Hardware | None", hookup: Hookup, **header: Any
) -> Iterator[tuple[Run, Rig]]:
    """Whatever happens, `out` gets the log's last record."""
    log = hookup.log or Path("runs", time.strftime("%Y%m%d-%H%M%S.jsonl"))
    run = Run(config, replace(hookup, log=log, warn=warn))
    session, view = run.session, RailView(run.spec)
    session.journal.listeners.append(view.hear)
    try:
        with session.stoppable(ignored_too=True), view.showing(), run.open(**header) as rig:
            for name, inspection in session.inspections.items():
                for text in inspection.notes:
                    note(f"note: {name}: {text}")
            yield run, rig
    finally:
        _sum_up(out, run)
    run.require_no_collision()


def _sum_up(out: Output, run: Run) -> None:
    session, dry_run = run.session, run.hookup.dry_run
    if not (end := session.end):
        return
    out.data |= {**end, "log": str(session.journal.path), "dry_run": dry_run}
    out.say(f"Displacement  {millimetres(end['displacement_mm'])}")
    if end["homing_mm"]["total"]:
        out.say(f"Homing        {millimetres(end['homing_mm'])}")
    out.say(f"Time          {end['t']:.1f} s{' (simulated)' if dry_run else ''}, {end['resends']} resends")
    out.say(f"Run log       {session.journal.path}")
    if session.wire_log:
        out.say(f"Wire log      {session.wire_log.path}")
