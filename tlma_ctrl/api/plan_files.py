"""From lab.yaml to plan.json, as `tlma-ctrl plan` goes."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from tlma_ctrl.api.plans import Planned, Saving, problem_of, search_plan, travel_savings
from tlma_ctrl.channel.paths import PathChannel
from tlma_ctrl.config.load import load_config
from tlma_ctrl.config.model import Config
from tlma_ctrl.errors import InputError, Interrupted
from tlma_ctrl.files.output import refuse_to_clobber
from tlma_ctrl.optimizer.outlook import lasting_band
from tlma_ctrl.optimizer.work import Progress
from tlma_ctrl.planner.objective_figures import in_hertz
from tlma_ctrl.planner.plan import Plan, plan_summary
from tlma_ctrl.spec.rig import Hardware
from tlma_ctrl.views.figures import picture_format

# Below this many bit/s/Hz for each user, a signal is 10 dB under the noise even with all antennas combined.
_FAINT_RATE = 0.14
_FAINT = (
    "every user's rate is near zero, as when the link budget is forgotten. If the gains include the path loss, "
    "give tx_power_dbm and noise_power_dbm in place of snr_db, or raise snr_db"
)


class WrittenPlan(NamedTuple):
    plan: Plan
    path: Path
    channel_summary: tuple[str, ...]
    warnings: list[str]
    remarks: list[str]
    savings: list[Saving]
    interrupted: bool
    is_fitted: bool  # whether the channel is a fit to samples

    @property
    def gap(self) -> float | None:
        """How far the plan's objective lies below its bound, in bit/s/Hz."""
        return None if self.plan.objective_bound is None else self.plan.objective_bound - self.plan.objective_value

    def to_json(self) -> dict[str, Any]:
        return {
            **plan_summary(self.plan),
            "gap": self.gap,
            "savings": [saving._asdict() for saving in self.savings],
            "plan": str(self.path),
            "warnings": self.warnings,
            "remarks": self.remarks,
            "channel": self.channel_summary,
        }


def _band_remarks(config: Config, plan: Plan) -> list[str]:
    """Return a line on how wide a band the plan's gain lasts, if the channel's file can tell."""
    problem = problem_of(config, plan.start)
    if not (band := lasting_band(problem, problem.flatten(plan.target))):
        return []
    left = "half" if band.share == 0.5 else f"{band.share:.0%}"
    return [
        f"This plan is for the carrier alone. Over a band of {in_hertz(band.bandwidth_hz, 2)}, {left} of its gain is "
        "left; to plan for a band, set `bandwidth` under `channel`"
    ]


def write_plan(
    config_file: Path,
    out_file: Path,
    *,
    from_log: Path | None = None,
    ports: list[str] | None = None,
    stages_file: Path | None = None,
    plot: Path | None = None,
    say: Callable[[str], None] = lambda text: None,
    warn: Callable[[str], None] = lambda text: None,
    progress: Progress | None = None,
) -> WrittenPlan:
    """Plan, and write the plan and its picture. After Ctrl-C, it writes the best plan so far.

    `say` hears what was understood of the channel, and `warn` each warning, as soon as they are known.
    """
    refuse_to_clobber(out_file, (config_file, from_log, stages_file), "--out", also=(".csv",))
    if plot:
        picture_format(plot)
    config, warnings = load_config(config_file), []

    def warn_of(*texts: str) -> None:
        for text in texts:
            warnings.append(text)
            warn(text)

    for line in config.channel.summary:
        say(line)
    start, start_warnings = config.start, list[str]()
    if from_log or ports or stages_file:
        from tlma_ctrl.api.starts import find_start  # it loads the driver, which a plain plan need not wait for

        hardware = Hardware(config.rig, config.start, config.path)
        start, start_warnings = find_start(hardware, from_log, ports, stages_file, warn_of)
    warn_of(*config.warnings, *start_warnings)
    try:
        planned, interrupted = search_plan(config, start=start, progress=progress), False
    except InputError as error:
        raise InputError(f"{config_file}: {error}") from error
    except Interrupted as stop:
        if stop.plan is None:
            raise
        planned, interrupted = Planned(stop.plan, ()), True
    plan, remarks = planned.plan, list[str]()
    warn_of(*planned.shortfalls)
    if max(plan.user_rates) < _FAINT_RATE:
        warn_of(_FAINT)
    if not (interrupted or config.bandwidth_hz or config.phases == "unknown"):
        remarks += _band_remarks(config, plan)
    if plot:
        from tlma_ctrl.views.plan_picture import draw_plan

        draw_plan(plan, config.channel, plot)
    plan.save(out_file)
    savings = []
    if plan.moves and plan.objective_bound and not (config.optimizer.limits_travel or interrupted):
        try:
            savings = travel_savings(config, plan)
        except KeyboardInterrupt:
            interrupted = True
    is_fitted = not isinstance(config.channel, PathChannel)
    return WrittenPlan(plan, out_file, config.channel.summary, warnings, remarks, savings, interrupted, is_fitted)
