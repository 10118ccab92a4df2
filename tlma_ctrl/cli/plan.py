"""The `plan` command."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from tlma_ctrl.api.defaults import DEFAULT_CONFIG, DEFAULT_PLAN
from tlma_ctrl.cli.command import command
from tlma_ctrl.cli.options import ConfigFile, StagesFile
from tlma_ctrl.cli.output import Output, millimetres, progress_bar, warn

if TYPE_CHECKING:
    from tlma_ctrl.api.plan_files import WrittenPlan


def _rates(written: "WrittenPlan") -> list[str]:
    made, objective = written.plan, written.plan.objective
    fixed = "" if made.fixed_sum_rate is None else f" (fixed half-wavelength array: {made.fixed_sum_rate:.4f})"
    sum_rate = f"Sum-rate      {made.start_sum_rate:.4f} -> {made.sum_rate:.4f} bit/s/Hz"
    lines = [sum_rate + fixed]
    if objective:
        cases = "fresh draws" if objective.phases == "unknown" else "frequencies"
        counted = f" ({objective.cases} {cases})" if objective.cases > 1 else ""
        change = f"{objective.start_value:.4f} -> {objective.value:.4f} bit/s/Hz"
        lines = [f"Objective     {change}: the {objective.label}{counted}"]
    if made.rate_interval:
        lines.append(
            "  given the samples' noise, the true rate is {:.4f} to {:.4f} (90 % interval)".format(*made.rate_interval)
        )
    if (bound := made.objective_bound) and written.gap is not None:
        scope = " for the fitted channel" if written.is_fitted else ""
        scope += "" if made.max_travel_mm is None else f" within {made.max_travel_mm:g} mm of travel"
        lines.append(f"Upper bound   {bound:.4f} bit/s/Hz{scope} (gap {written.gap:.4f}, {written.gap / bound:.3%})")
    elif made.why_unproven:
        lines.append(f"Upper bound   none, because {made.why_unproven}")
    rates = objective or made
    for k, (name, before, after) in enumerate(zip(made.users, rates.start_user_rates, rates.user_rates, strict=True)):
        weight = f" (weight {objective.weights[k]:g})" if objective and objective.weights[k] != 1 else ""
        lines.append(f"  user {name}: {before:.4f} -> {after:.4f}{weight}")
    if objective:
        at = " at the carrier" if objective.bandwidth_hz else ""
        lines.append(sum_rate + at + (" with the phases as given" if objective.phases == "unknown" else "") + fixed)
    return lines


def _describe(written: "WrittenPlan") -> str:
    made, lines = written.plan, _rates(written)
    lines.append(f"Displacement  {millimetres(made.displacement_mm)}")
    if made.least_travel_mm is not None:
        lines.append(f"  no layout with {made.min_rate:.4f} bit/s/Hz needs less than {made.least_travel_mm:.3f} mm")
    lines += [
        f"  giving up {1 - each.keep_rate:.1%} of the rate would save {each.saved_mm:.1f} mm "
        f"({each.saved_mm / made.displacement_mm['total']:.0%}): set `keep_rate: {each.keep_rate}` under `optimizer`"
        for each in written.savings
    ]
    return "\n".join(
        [*lines, f"Moves         {len(made.moves)}, taking about {made.duration_s:.1f} s", *written.remarks]
    )


@contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """Spare the collector the objects that first imports make. Going through scipy's took a fifth of the command."""
    if "scipy" in sys.modules or not gc.isenabled():
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


@command
def plan(
    out: Output,
    config_file: ConfigFile = DEFAULT_CONFIG,
    out_file: Annotated[Path, Option("--out", metavar="FILE", help="The plan to write.")] = DEFAULT_PLAN,
    from_log: Annotated[
        Path | None, Option("--from", metavar="RUN_LOG", help="Start where this run left the rig.")
    ] = None,
    ports: Annotated[
        list[str] | None, Option("--port", metavar="PORT", help="Start where the rig on this port stands.")
    ] = None,
    stages_file: StagesFile = None,
    plot: Annotated[Path | None, Option(metavar="FILE", help="Draw the plan as PNG, SVG or PDF.")] = None,
) -> None:
    """Find the best antenna positions, and safe moves that lead there."""
    with _without_garbage_collection():
        from tlma_ctrl.api.plan_files import write_plan

    with progress_bar("Optimizing") as progress:
        written = write_plan(
            config_file,
            out_file,
            from_log=from_log,
            ports=ports,
            stages_file=stages_file,
            plot=plot,
            say=out.say,
            warn=warn,
            progress=progress,
        )
    out.data |= written.to_json()
    out.say(f"{_describe(written)}\nWrote {out_file}{f' and {plot}' if plot else ''}")
    if written.interrupted:
        raise KeyboardInterrupt(f"{out_file} holds the best plan found so far")
