"""A logged run with its display, as every command that drives has it."""

import contextlib
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from tlma_ctrl.api.connect import Connection, ConnectOptions
from tlma_ctrl.api.rig_files import RigSource
from tlma_ctrl.cli.output import Output, millimetres, note, warn
from tlma_ctrl.cli.rail_view import RailView
from tlma_ctrl.driver.rig import Rig
from tlma_ctrl.spec.rig import Hardware


@contextlib.contextmanager
def shown_run(
    out: Output, config: "RigSource | Hardware | None", options: ConnectOptions, **header: Any
) -> Iterator[tuple[Connection, Rig]]:
    """Whatever happens, `out` gets the log's last record."""
    log = options.log or Path("runs", time.strftime("%Y%m%d-%H%M%S.jsonl"))
    connection = Connection.to(config, replace(options, log=log, warn=warn))
    view = RailView(connection.spec)
    connection.run_log.listeners.append(view.hear)
    try:
        with connection.stoppable(), view.showing(), connection.open_rig(**header) as rig:
            for name, inspection in connection.inspections.items():
                for text in inspection.notes:
                    note(f"note: {name}: {text}")
            if connection.guard.first_sight:
                note(f"note: {connection.guard.first_sight}")
            yield connection, rig
    finally:
        _sum_up(out, connection)
    connection.require_no_collision()


def _sum_up(out: Output, connection: Connection) -> None:
    dry_run = connection.options.dry_run
    if not (end := connection.end):
        return
    out.data |= {**end, "log": str(connection.run_log.path), "dry_run": dry_run}
    out.say(f"Displacement  {millimetres(end['displacement_mm'])}")
    if end["homing_mm"]["total"]:
        out.say(f"Homing        {millimetres(end['homing_mm'])}")
    out.say(f"Time          {end['t']:.1f} s{' (simulated)' if dry_run else ''}, {end['resends']} resends")
    out.say(f"Run log       {connection.run_log.path}")
    if connection.wire_log:
        out.say(f"Wire log      {connection.wire_log.path}")
