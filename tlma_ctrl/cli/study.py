"""The `study` command."""

import signal
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from tlma_ctrl.cli.command import command
from tlma_ctrl.cli.output import Output, note, progress_bar


@command
def study(
    out: Output,
    name: Annotated[str, Argument(metavar="NAME", help="subarrays, length or tradeoff.")],
    config_file: Annotated[
        Path | None, Option("--config", metavar="FILE", help="Default: the paper's Table I.")
    ] = None,
    draws: Annotated[int, Option(metavar="N", help="Channel draws.")] = 100,
    out_folder: Annotated[
        Path, Option("--out", metavar="DIR", help="For NAME.csv and NAME.png. A rerun resumes.")
    ] = Path("study"),
    method: Annotated[str, Option(help="certified or ao-pso.")] = "certified",
    workers: Annotated[
        int | None, Option(metavar="N", help="Processes on this machine. Default: one per core.")
    ] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster instead.")] = None,
) -> None:
    """Compare array designs over many channel draws, as the paper does."""
    from tlma_ctrl.study.run import run_study

    with ExitStack() as stack, progress_bar(f"Study {name!r}") as progress:
        stack.callback(signal.signal, signal.SIGTERM, signal.signal(signal.SIGTERM, signal.default_int_handler))
        done = run_study(
            name,
            config_file,
            draws,
            out_folder,
            method=method,
            workers=workers,
            scheduler=scheduler,
            progress=progress,
            note=note,
        )
    out.data |= {"csv": str(done.table), "figure": str(done.figure), "rows": done.rows}
    out.say(f"Wrote {done.table} and {done.figure}")
