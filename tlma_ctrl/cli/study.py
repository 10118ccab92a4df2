"""`study`."""

import signal
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from tlma_ctrl.cli.options import Json
from tlma_ctrl.cli.output import note, progress_bar, reporting
from tlma_ctrl.errors import InputError


def study(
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
    as_json: Json = False,
) -> None:
    """Compare array designs over many channel draws, as the paper does."""
    with reporting(as_json) as out:
        from tlma_ctrl.config.load import load_config
        from tlma_ctrl.study.figure import draw_study
        from tlma_ctrl.study.paper import paper_config
        from tlma_ctrl.study.run import run_study, usable_draws

        if method not in ("certified", "ao-pso"):
            raise InputError(f"--method must be certified or ao-pso, not {method!r}")
        if not 1 <= draws <= 100_000 or not 1 <= (1 if workers is None else workers) <= 1024:
            raise InputError("--draws must be from 1 to 100000, and --workers from 1 to 1024")
        config = load_config(config_file) if config_file else paper_config(seed=1)
        for warning in config.warnings:
            note(f"warning: {warning}")
        if usable_draws(config, draws) < draws:
            note("note: a sampled channel cannot be drawn again, so there is one draw")
        elif draws > 1 and not config.random_model:
            note("note: draw 0 is the config's channel; the others keep its paths and give them random phases")
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        try:
            with progress_bar(f"Study {name!r}") as show:
                rows = run_study(
                    name,
                    config,
                    draws,
                    out_folder,
                    method=method,
                    workers=workers,
                    scheduler=scheduler,
                    progress=lambda done, total: show(done / total),
                )
        except KeyboardInterrupt:
            raise KeyboardInterrupt("the finished trials are kept; run the same command to resume") from None
        table, figure = out_folder / f"{name}.csv", out_folder / f"{name}.png"
        draw_study(name, rows, figure)
        out.data |= {"csv": str(table), "figure": str(figure), "rows": rows}
        out.say(f"Wrote {table} and {figure}")
