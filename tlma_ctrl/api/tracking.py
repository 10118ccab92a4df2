"""`track`: keep the antennas at their best places while the users move."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from tlma_ctrl.api.measuring import FileName, planner_from, sounding, survey_file
from tlma_ctrl.api.plans import problem_of
from tlma_ctrl.channel.base import Channel
from tlma_ctrl.config.model import Config
from tlma_ctrl.driver.rig import Rig
from tlma_ctrl.errors import InputError
from tlma_ctrl.geometry import Layout
from tlma_ctrl.optimizer.problem import Problem
from tlma_ctrl.optimizer.settings import Range, checked
from tlma_ctrl.optimizer.threads import one_thread
from tlma_ctrl.radio.contract import Radio
from tlma_ctrl.radio.function import RadioFunction
from tlma_ctrl.sounding.limited import LimitedSounder
from tlma_ctrl.sounding.rounds import Planner
from tlma_ctrl.sounding.sounder import Sounder
from tlma_ctrl.sounding.tracking import Tracker
from tlma_ctrl.sounding.tracking_results import Tracking, TrackPoint

_MOST_WAVELENGTHS = 256  # the filter's memory grows with their square
_POSITIVE = Range(0, above_low=True)


def checked_limits(
    duration_s: float | None, captures: int | None, interval_s: float, max_travel_mm: float | None
) -> dict[str, Any]:
    """Return the limits as `LimitedSounder` takes them. Raises InputError if `track` cannot run with these values."""
    if duration_s is not None and captures is not None:
        raise InputError("give a duration or a number of captures, not both")
    checked("interval, in seconds", interval_s, Range(0, 86_400))
    given = {
        "most_s": ("duration, in seconds", duration_s, _POSITIVE),
        "most_captures": ("captures", captures, Range(1, whole=True)),
        "most_travel_mm": ("the limit on travel, in mm", max_travel_mm, Range(0)),
    }
    return {key: checked(name, value, rule) for key, (name, value, rule) in given.items() if value is not None}


def require_trackable(config: Config) -> None:
    geometry = config.rig.geometry
    if (wavelengths := geometry.length_mm / geometry.wavelength_mm) > _MOST_WAVELENGTHS:
        raise InputError(
            f"the rail is {wavelengths:.0f} wavelengths long, and track follows users on at most {_MOST_WAVELENGTHS}; "
            "run adapt after each change instead"
        )


def _planner_within(start: Layout, most_mm: float, config: Config, sounder: Sounder) -> Planner:
    """Return the config's planner, held to that much travel over all its rounds."""
    planner, most_mm = planner_from(start, config, sounder), max(most_mm, 0.0)
    own_mm = config.optimizer.max_travel_mm
    if most_mm >= (math.inf if own_mm is None else own_mm):
        return planner

    def best(fitted: Channel, near: Sequence[Layout]) -> Any:
        planned: Any = planner.best(fitted, near)
        if planned.plan.displacement_mm["total"] <= most_mm:
            return planned._replace(plan=replace(planned.plan, max_travel_mm=most_mm))
        return planner.best(fitted, near, method="certified", keep_rate=None, min_rate=None, max_travel_mm=most_mm)

    return planner._replace(best=best)


def track(
    rig: Rig,
    radio: RadioFunction | Radio | None = None,
    *,
    duration_s: float | None = None,
    captures: int | None = None,
    interval_s: float = 1.0,
    max_travel_mm: float | None = None,
    watch: Callable[[TrackPoint], object] | None = None,
    out: FileName | None = None,
    resume: bool = False,
    concurrent: bool = False,
    config: Config | FileName | None = None,
    real_radio: bool = False,
) -> Tracking:
    """Survey and adapt once, then capture every `interval_s`, and win the rate back with short moves after a change.

    It ends after `duration_s` or `captures`, or else when it is stopped. Those and `max_travel_mm` hold for the whole
    call, the surveys included. `watch` gets the time, rates and travel of each capture. The rest is as in `adapt`.
    """
    limits = checked_limits(duration_s, captures, interval_s, max_travel_mm)
    if not (watch is None or callable(watch)):
        raise InputError("watch: it must be a function that takes one capture's time, rates and travel")
    with sounding(rig, radio, config, real_radio, concurrent) as (plain, loaded), one_thread():
        require_trackable(loaded)
        sounder, file = LimitedSounder(**vars(plain), **limits), survey_file(loaded, out, resume, plain.is_simulated)

        def problem_at(fitted: Channel, here: Layout) -> Problem:
            return problem_of(replace(loaded, channel=fitted, random_model=None), here)

        tracker = Tracker(
            sounder,
            planner_at=lambda start, most_mm: _planner_within(start, most_mm, loaded, sounder),
            problem_at=problem_at,
            usual=loaded.start,
            interval_s=float(interval_s),
            longest_move_mm=loaded.optimizer.max_travel_mm,
            watch=watch,
        )
        try:
            tracker.run(file)
        finally:  # a run without a limit ends in a stop, and has figures all the same
            if result := tracker.result():
                sounder.record("tracking", result.to_json())
        assert result
        return result
