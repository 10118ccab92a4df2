"""`report`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from tlma_ctrl.cli.command import command
from tlma_ctrl.cli.output import Output


@command
def report(
    out: Output,
    log_files: Annotated[list[Path], Argument(metavar="RUN_LOG...", help="One or more run logs.")],
    out_file: Annotated[
        Path | None,
        Option("--out", metavar="FILE", help="The page. Default: beside the log, or report.html for several."),
    ] = None,
    csv_file: Annotated[
        Path | None, Option("--csv", metavar="FILE", help="Also export the moves, and the rates to FILE-rates.csv.")
    ] = None,
) -> None:
    """Write one offline HTML page about runs, with each motor's total travel."""
    from tlma_ctrl.api.reports import write_report

    made = write_report(log_files, out_file, csv_file)
    runs = [{"log": str(run.log), "status": run.status, "travel_mm": run.travel_mm} for run in made.runs]
    motors = {name: vars(total) for name, total in made.motors.items()}
    out.data |= {"report": str(made.path), "runs": runs, "motors": motors}
    out.data["rates_csv"] = made.rates_path and str(made.rates_path)
    for run in made.runs:
        status = f"{run.status} (dry run)" if run.dry_run else run.status
        out.say(f"{run.log}: {status}, {run.travel_mm:.3f} mm")
    if len(made.runs) > 1:
        out.say(f"{'motor':<9}{'moves':>6}{'travel mm':>12}{'homing mm':>12}{'in dry runs':>12}")
        for name, total in made.motors.items():
            out.say(
                f"{name:<9}{total.moves:>6}{total.travel_mm:>12.3f}{total.homing_mm:>12.3f}{total.dry_run_mm:>12.3f}"
            )
    out.say("Wrote " + " and ".join(str(path) for path in (made.path, csv_file, made.rates_path) if path))
