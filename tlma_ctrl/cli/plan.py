"""`plan`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from tlma_ctrl.api.defaults import DEFAULT_CONFIG, DEFAULT_PLAN
from tlma_ctrl.cli.options import ConfigFile, Json, StagesFile
from tlma_ctrl.cli.output import millimetres, note, progress_bar, reporting
from tlma_ctrl.errors import InputError

if TYPE_CHECKING:
    from tlma_ctrl.planner.plan import Plan

_FAINT_RATE = 0.001


def _describe(made: "Plan") -> str:
    fixed = "" if made.fixed_sum_rate is None else f" (fixed half-wavelength array: {made.fixed_sum_rate:.4f})"
    lines = [f"Sum-rate      {made.start_sum_rate:.4f} -> {made.sum_rate:.4f} bit/s/Hz{fixed}"]
    if made.upper_bound is not None:
        gap = made.upper_bound - made.sum_rate
        lines.append(f"Upper bound   {made.upper_bound:.4f} bit/s/Hz (gap {gap:.4f}, {gap / made.upper_bound:.2%})")
        if len(made.users) > 0.7 * made.rig.geometry.antennas:
            lines[-1] += "; it is loose with this many users per antenna"
    lines += [
        f"  user {name}: {before:.4f} -> {after:.4f}"
        for name, before, after in zip(made.users, made.start_user_rates, made.user_rates, strict=True)
    ]
    lines.append(f"Displacement  {millimetres(made.displacement_mm)}")
    return "\n".join([*lines, f"Moves         {len(made.moves)}, taking about {made.duration_s:.1f} s"])


def plan(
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
    as_json: Json = False,
) -> None:
    """Find the best antenna positions, and safe moves that lead there."""
    with reporting(as_json) as out:
        from tlma_ctrl.api.connect import Hookup
        from tlma_ctrl.api.plans import make_plan
        from tlma_ctrl.api.stages_file import load_stages
        from tlma_ctrl.api.starts import find_start
        from tlma_ctrl.config.load import load_config
        from tlma_ctrl.files.output import refuse_to_clobber
        from tlma_ctrl.hardware.spec import Hardware
        from tlma_ctrl.planner.plan import plan_summary
        from tlma_ctrl.views.figures import picture_format

        refuse_to_clobber(out_file, (config_file, from_log), "--out", also=(".csv",))
        if plot:
            picture_format(plot)
        config = load_config(config_file)
        for line in config.channel.summary:
            out.say(line)
        hookup = Hookup(port=ports, stages=load_stages(stages_file)) if ports or stages_file else None
        start, start_warnings = find_start(Hardware(config.rig, config.start), from_log, hookup)
        warnings = [*config.warnings, *start_warnings]
        for warning in warnings:
            note(f"warning: {warning}")
        with progress_bar("Optimizing") as progress:
            try:
                made = make_plan(config, start=start, progress=progress)
            except InputError as error:
                raise InputError(f"{config_file}: {error}") from error
        if made.sum_rate < _FAINT_RATE:
            warnings.append(
                "the sum-rate is all but zero; if the gains include path loss, give a link budget or raise snr_db"
            )
            note(f"warning: {warnings[-1]}")
        if plot:
            from tlma_ctrl.views.plan_picture import draw_plan

            draw_plan(made, config.channel, plot)
        made.save(out_file)
        gap = None if made.upper_bound is None else made.upper_bound - made.sum_rate
        out.data |= {**plan_summary(made), "gap": gap, "plan": str(out_file), "warnings": warnings}
        out.data["channel"] = config.channel.summary
        out.say(f"{_describe(made)}\nWrote {out_file}{f' and {plot}' if plot else ''}")
