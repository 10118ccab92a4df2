"""`track`."""

import math
import sys
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from tlma_ctrl.api.defaults import DEFAULT_CONFIG
from tlma_ctrl.cli.command import command
from tlma_ctrl.cli.options import Concurrent, ConfigFile, HomeFirst, RunFlags
from tlma_ctrl.cli.output import Output, note
from tlma_ctrl.cli.radio import RealRadio, Resume, SurveyOut, config_to_survey, rig_and_radio, show_result
from tlma_ctrl.errors import InputError

if TYPE_CHECKING:
    from tlma_ctrl.config.model import Config

Duration = Annotated[float | None, Option(metavar="SECONDS", help="End after this long. Default: run until stopped.")]
Captures = Annotated[int | None, Option(metavar="N", help="End after this many captures, the first survey's too.")]
Interval = Annotated[float, Option(metavar="SECONDS", help="The time between captures while the rig stands still.")]
MaxTravel = Annotated[
    str | None,
    Option(metavar="LENGTH", help="The most that all motors may travel in the whole run, surveys included, as in 20m."),
]

_SECONDS_PER_LINE = 10


class _Display:
    """Prints what the run notices. Where there is no terminal to show the rate live, it prints that now and then."""

    def __init__(self) -> None:
        self.figures: dict[str, Any] | None = None
        self._state, self._printed_s = "", -math.inf

    def hear(self, record: dict[str, Any]) -> None:
        event, at = record["event"], f"{record['t']:8.1f} s"
        if event == "noticed":
            note(f"{at}  {record['message']}")
        elif event == "tracking":
            self.figures = {key: value for key, value in record.items() if key not in ("event", "t")}
        elif event == "tracked" and not sys.stderr.isatty():
            is_due = record["t"] >= self._printed_s + _SECONDS_PER_LINE
            if is_due or record["state"] != self._state or self._state == "following":
                self._state, self._printed_s = record["state"], record["t"]
                rate, travel_mm = record["measured_sum_rate"], record["travel_mm"]
                note(f"{at}  {rate:.2f} bit/s/Hz, travel {travel_mm:.1f} mm, {self._state}")


def _length_mm(text: str | None, config: "Config") -> float | None:
    from tlma_ctrl.config.quantities import read_length

    try:
        return None if text is None else read_length(text).mm(config.rig.geometry.wavelength_mm)
    except ValueError as error:
        raise InputError(f"--max-travel: {error}") from None


def _summary(figures: dict[str, Any]) -> list[str]:
    counts = ", ".join(f"{name} {figures[name]:,}" for name in ("captures", "changes", "moves", "surveys"))
    return [
        f"Tracked       {figures['duration_s']:.1f} s: {counts}",
        f"Sum-rate      {figures['start_measured_sum_rate']:.4f} bit/s/Hz at the start, "
        f"{figures['mean_measured_sum_rate']:.4f} on average and {figures['measured_sum_rate']:.4f} at the end",
        f"Travel        {figures['survey_travel_mm']:.1f} mm to survey and adapt, "
        f"{figures['travel_mm'] - figures['survey_travel_mm']:.1f} mm to follow",
    ]


@command
def track(
    out: Output,
    flags: RunFlags,
    config_file: ConfigFile = DEFAULT_CONFIG,
    duration: Duration = None,
    captures: Captures = None,
    interval: Interval = 1.0,
    max_travel: MaxTravel = None,
    out_file: SurveyOut = None,
    resume: Resume = False,
    real_radio: RealRadio = False,
    home_first: HomeFirst = False,
    concurrent: Concurrent = False,
) -> None:
    """Adapt once, keep capturing, and follow the users with short moves when they have moved."""
    from tlma_ctrl.api import tracking

    config, display = config_to_survey(config_file, flags.dry_run, real_radio, out_file, resume), _Display()
    limits: dict[str, Any] = {"duration_s": duration, "captures": captures, "interval_s": interval}
    limits["max_travel_mm"] = _length_mm(max_travel, config)
    tracking.checked_limits(**limits)
    tracking.require_trackable(config)
    if flags.dry_run and duration is None and captures is None:
        raise InputError("a dry run does not wait, so it would soon fill the disk; give --duration or --captures")
    header = {"command": "track", "concurrent": concurrent}
    options = flags.connect_options()
    try:
        with rig_and_radio(out, config, options, home_first, real_radio, show=display.hear, **header) as (rig, radio):
            tracking.track(rig, radio, **limits, out=out_file, resume=resume, concurrent=concurrent)
    finally:
        if display.figures:
            show_result(out, display.figures, _summary(display.figures))
