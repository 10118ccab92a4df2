"""A rig and a radio together: go somewhere, let it settle, capture."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from tlma_ctrl.driver.rig import Rig
from tlma_ctrl.driver.session import Session
from tlma_ctrl.geometry import Layout
from tlma_ctrl.planner.plan import Plan
from tlma_ctrl.radio.capture import Capture, checked_capture, require_alike
from tlma_ctrl.radio.contract import Conditions, Radio, RadioError
from tlma_ctrl.sounding.averaging import Noise, Repeats
from tlma_ctrl.sounding.diagnostics import imprecision_doubts, wiring_doubts
from tlma_ctrl.sounding.faults import UnusableCaptures, find_faults, may_hide_a_signal
from tlma_ctrl.sounding.results import PUBLISHABLE_ERROR, Measurement, as_pairs
from tlma_ctrl.sounding.waypoints import hops_towards
from tlma_ctrl.spec.rig import RigSpec

_AIMED_ERROR = 0.02  # once averaging has begun
_MOST_REPEATS, _LONGEST_AVERAGING_S = 200, 30.0


@dataclass(kw_only=True)
class Sounder:
    spec: RigSpec
    rig: Rig
    session: Session
    radio: Radio
    is_simulated: bool
    settle_s: float
    snr_db: float
    user_names: tuple[str, ...] | None = None
    concurrent: bool = False
    captures_taken: int = 0
    first: Capture | None = None  # every later capture must have its antennas and users
    noise: Noise | None = None  # pooled over all measurements so far
    logged_conditions: Conditions | None = None

    def _approach(self, layout: Layout) -> None:
        # With backlash, each hop might add a leg to the travel.
        if self.concurrent and not any(axis.backlash_mm for axis in self.spec.axes):
            for hop in hops_towards(self.spec, self.rig.layout(), layout):
                self.rig.move_to(hop, concurrent=True)

    def go(self, layout: Layout) -> dict[str, float]:
        """Move there, and return the travel in mm by layer."""
        before_mm = self.rig.displacement_mm
        self._approach(layout)
        self.rig.move_to(layout, concurrent=self.concurrent)
        return {layer: now_mm - before_mm[layer] for layer, now_mm in self.rig.displacement_mm.items()}

    def execute(self, plan: Plan) -> None:
        """Go to a plan's target from its start, and log the plan."""
        self._approach(plan.target)
        self.rig.execute(plan, concurrent=self.concurrent)

    def record(self, event: str, fields: dict[str, Any]) -> None:
        """Write a result to the run log."""
        self.session.run_log.write(event, **fields, simulated_radio=self.is_simulated)

    def capture(self, expected: int | None = None, settled: bool = False) -> Capture:
        """Take one capture where the rig stands, and log it. `expected` is how many will be taken in all."""
        if not settled:
            self.rig.layout()  # this also stops whatever a program that died has left moving
            self.session.pause(self.settle_s)
        antennas_mm, log = self.rig.layout().antennas_mm, self.session.run_log
        capture = checked_capture(self.radio.capture(antennas_mm, self.session.stops.check), antennas_mm, self.snr_db)
        capture = replace(capture, elapsed_s=round(log.elapsed_s, 4), unix_time_s=round(time.time(), 3))
        self.first = self.first or capture
        require_alike(capture, self.first)
        if self.user_names and len(self.user_names) != capture.gains.shape[1]:
            raise RadioError(
                f"the radio's capture has {capture.gains.shape[1]} users, "
                f"and radio.users names {len(self.user_names)}; make them agree"
            )
        if self.radio.conditions and self.radio.conditions != self.logged_conditions:
            self.logged_conditions = self.radio.conditions
            log.write("radio", **self.radio.conditions.to_json())
        self.captures_taken += 1
        log.write(
            "capture",
            capture=self.captures_taken,
            captures=expected,
            unix_time_s=capture.unix_time_s,
            antennas_mm=list(antennas_mm),
            wired=capture.antennas,
            gains=as_pairs(capture.gains),
        )
        return capture

    @property
    def users(self) -> tuple[str, ...]:
        """The users' names, once there has been a capture."""
        assert self.first
        return self.user_names or tuple(str(k) for k in range(1, self.first.gains.shape[1] + 1))

    def repeat(self, count: int) -> Repeats:
        """Take that many captures where the rig stands."""
        return Repeats([self.capture(settled=done > 0) for done in range(count)], self.noise)

    def listen(self) -> Repeats:
        """Take two captures, or as many more as it takes to tell a weak signal from noise."""
        repeats = self.repeat(2)
        while may_hide_a_signal(repeats):
            repeats = self._with_more(repeats.captures, 1)
        return repeats

    def _with_more(self, captures: Sequence[Capture], more: int, until_s: float = math.inf) -> Repeats:
        captures = list(captures)
        for _ in range(more):
            captures.append(self.capture(settled=True))
            if time.monotonic() > until_s:
                break
        return Repeats(captures, self.noise)

    def measure(self, repeats: Repeats, may_add: bool = True) -> Measurement:
        """Return the rates of captures just taken. If they are too uncertain to publish, take and average more."""
        result, until_s = Measurement.of(repeats, self.users, self.snr_db), time.monotonic() + _LONGEST_AVERAGING_S
        if may_add and result.relative_error > PUBLISHABLE_ERROR:
            while result.relative_error > _AIMED_ERROR and time.monotonic() < until_s:
                count = len(repeats.captures)
                if not (more := min(math.ceil(count / 2), _MOST_REPEATS - count)):
                    break
                repeats = self._with_more(repeats.captures, more, until_s)
                result = Measurement.of(repeats, self.users, self.snr_db)
        self.noise = repeats.noise
        return replace(result, conditions=self.radio.conditions)

    def judged_measurement(self, count: int | None = None) -> Measurement:
        """Measure where the rig stands, from `count` captures or as many as needed, and name the radio's faults."""
        repeats = self.repeat(count) if count else self.listen()
        faults = find_faults(repeats, (), self.users, self.snr_db)
        if ruinous := [each.text for each in faults if each.spoils_rate]:
            raise UnusableCaptures("\n".join(ruinous))
        result = self.measure(repeats, may_add=not count)
        if result.repeats is not repeats:  # the average shows more, such as that two users differ after all
            faults = find_faults(result.repeats, (), self.users, self.snr_db)
        warnings = (
            *self.radio.take_warnings(),
            *wiring_doubts(repeats.captures[0], self.spec.geometry.antennas),
            *(each.text for each in faults),
            *imprecision_doubts(result),
        )
        return replace(result, warnings=warnings)
