"""`report`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from tlma_ctrl.cli.options import Json
from tlma_ctrl.cli.output import reporting
from tlma_ctrl.errors import InputError


def report(
    log_files: Annotated[list[Path], Argument(metavar="RUN_LOG...", help="One or more run logs.")],
    out_file: Annotated[
        Path | None,
        Option("--out", metavar="FILE", help="The page. Default: beside the log, or report.html for several."),
    ] = None,
    csv_file: Annotated[Path | None, Option("--csv", metavar="FILE", help="Also export the moves.")] = None,
    as_json: Json = False,
) -> None:
    """Write one offline HTML page about runs, with each motor's total travel."""
    with reporting(as_json) as out:
        from tlma_ctrl.files.output import refuse_to_clobber, write_csv, write_whole
        from tlma_ctrl.runlog.reader import read_run_log
        from tlma_ctrl.views.report.page import render_page
        from tlma_ctrl.views.report.tables import MOVE_COLUMNS, motor_totals, move_rows

        # A log that is named twice must not count twice.
        logs = [read_run_log(path) for path in {path.resolve(): path for path in log_files}.values()]
        page = out_file or (logs[0].path.with_suffix(".html") if len(logs) == 1 else Path("report.html"))
        refuse_to_clobber(page, log_files, "--out", also=(".json", ".csv"))
        if csv_file:
            refuse_to_clobber(csv_file, log_files, "--csv", also=(".json",))
            if csv_file.is_file() and csv_file.read_bytes()[:4] not in (b"", b"log,"):
                raise InputError(
                    f"--csv {csv_file} would replace a table that is no export of moves; choose another name"
                )
            write_csv(csv_file, MOVE_COLUMNS, move_rows(logs))
        write_whole(page, render_page(logs).encode())
        totals = motor_totals(logs)
        runs = [{"log": str(log.path), "status": log.status, "travel_mm": sum(log.travel_mm.values())} for log in logs]
        out.data |= {"report": str(page), "runs": runs, "motors": {name: vars(total) for name, total in totals.items()}}
        for log in logs:
            status = f"{log.status} (dry run)" if log.header.dry_run else log.status
            out.say(f"{log.path}: {status}, {sum(log.travel_mm.values()):.3f} mm")
        if len(logs) > 1:
            out.say(f"{'motor':<9}{'moves':>6}{'travel mm':>12}{'homing mm':>12}{'in dry runs':>12}")
            for name, total in totals.items():
                out.say(
                    f"{name:<9}{total.moves:>6}{total.travel_mm:>12.3f}{total.homing_mm:>12.3f}{total.dry_run_mm:>12.3f}"
                )
        out.say(f"Wrote {page}{f' and {csv_file}' if csv_file else ''}")
