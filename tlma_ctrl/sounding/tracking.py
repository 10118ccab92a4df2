"""The loop of `track`: survey and adapt, then keep capturing, and move when the users have."""

import contextlib
import itertools
import math
import os
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import numpy as np

from tlma_ctrl.channel.rate import gram, gram_user_rates
from tlma_ctrl.errors import InputError, listed
from tlma_ctrl.geometry import Layout, displacement_mm
from tlma_ctrl.radio.capture import Capture
from tlma_ctrl.runlog.bounded import Ends, Spread
from tlma_ctrl.sounding.averaging import Repeats, without_noise
from tlma_ctrl.sounding.counts import DEFAULT_ROUNDS
from tlma_ctrl.sounding.diagnostics import changed_share
from tlma_ctrl.sounding.faults import UnusableCaptures
from tlma_ctrl.sounding.following import Follower, ProblemAt
from tlma_ctrl.sounding.limited import LimitedSounder, LimitReached
from tlma_ctrl.sounding.results import Survey
from tlma_ctrl.sounding.rounds import Planner, adapt_in_rounds
from tlma_ctrl.sounding.survey_file import SurveyFile
from tlma_ctrl.sounding.tracking_results import TrackEvent, Tracking, TrackPoint
from tlma_ctrl.sounding.walk import Walk
from tlma_ctrl.sounding.watching import FIRST_PATIENCE, MOST_PATIENCE, News
from tlma_ctrl.sounding.waypoints import survey_waypoints

# Gives the planner for a layout to start from, and the most travel that its rounds may take together.
PlannerAt = Callable[[Layout, float], Planner]

_MOST_POINTS, _MOST_EVENTS, _MOST_WARNINGS = 2000, 1000, 30
_CHANGE_THAT_SPOILS_A_SURVEY, _CHANGE_THAT_BARS_A_SURVEY = 0.15, 0.3  # of the power
_CAPTURES_BESIDE_WAYPOINTS = 8  # at the start, on coming back, and for the shortest adaptation
_NEWS: dict[News, str] = {
    "change": "the channel has changed",
    "silent": "the signal has gone, which is no reason to move",
    "heard": "the signal is back",
    "too fast": "the channel changes too fast for the motors, so the rig settles on the layout for unknown phases",
    "at rest": "the channel has come to rest, and is followed again",
    "elsewhere": "the old directions no longer explain the captures, so a new survey is needed",
}
_NO_SURVEY = (
    "the channel changes too fast for a survey, so the rig stays where it was until the users rest. "
    "If nobody is moving, the radio gives mostly noise; `measure` will tell"
)


def _user_rates(capture: Capture, sounder: LimitedSounder) -> list[float]:
    """Return one capture's rates, less the bias of the noise as far as that is known."""
    antennas, users = capture.gains.shape
    noise_powers = sounder.noise.powers if sounder.noise else np.zeros(users)
    strengths, directions = without_noise(gram(capture.gains), antennas * noise_powers)
    rates: list[float] = gram_user_rates(
        10 ** (sounder.snr_db / 10) * (directions * strengths) @ directions.conj().T
    ).tolist()
    return rates


def _moved_share(first: Capture, second: Capture) -> float:
    """Return the share of the power that differs between two captures, or 0 if the receivers' phases are to blame."""
    return 0.0 if Repeats([first, second]).wander else changed_share(first, second)


class Tracker:
    """One run of `track`. It ends when `sounder` reaches a limit."""

    def __init__(
        self,
        sounder: LimitedSounder,
        planner_at: PlannerAt,
        problem_at: ProblemAt,
        usual: Layout,
        interval_s: float,
        longest_move_mm: float | None,
        watch: Callable[[TrackPoint], object] | None,
    ) -> None:
        self._sounder, self._planner_at, self._problem_at = sounder, planner_at, problem_at
        self._usual, self._interval_s, self._watch = usual, interval_s, watch
        self._longest_move_mm = math.inf if longest_move_mm is None else longest_move_mm
        sounder.on_capture = self._take_in
        self._points, self._events = Spread[TrackPoint](_MOST_POINTS), Ends[TrackEvent](_MOST_EVENTS)
        self._counts, self._warnings = Counter[str](), dict[str, None]()
        self._latest: TrackPoint | None = None
        self._bits_per_hz = self._following_mm = 0.0
        self._follower: Follower | None = None
        self._state: str | None = "surveying"  # None while the follower sees the captures
        self._has_moved = True  # since the last capture that it saw
        self._patience = FIRST_PATIENCE  # how many captures to wait after a survey that the users spoilt
        self._may_survey_from = 0.0  # in captures

    def _tell(self, kind: str, message: str, is_warning: bool = False) -> None:
        self._counts[kind] += 1
        self._events.append(TrackEvent(self._sounder.elapsed_s, kind, message))
        self._sounder.record("noticed", {"kind": kind, "message": message})
        if is_warning:
            self._warn(message)

    def _warn(self, *texts: str) -> None:
        self._warnings |= dict.fromkeys(texts[: max(_MOST_WARNINGS - len(self._warnings), 0)])

    def _show_to(self, follower: Follower, capture: Capture) -> str:
        """Return the state of the run, once the follower has seen this capture."""
        for news, users in follower.see(capture, self._has_moved).items():
            who = f"user{'s' if len(users) > 1 else ''} {listed(users)}"
            self._tell(news, f"{who}: {_NEWS[news]}", is_warning=news in ("too fast", "silent"))
        self._has_moved = False
        if follower.has_too_fast_users:
            return "too fast"
        return "checking" if follower.is_in_doubt else "following" if follower.wants_to_move else "steady"

    def _take_in(self, capture: Capture) -> None:
        sounder, follower = self._sounder, self._follower
        state = self._show_to(follower, capture) if follower and not self._state else str(self._state)
        rates = _user_rates(capture, sounder)
        point = TrackPoint(sounder.elapsed_s, sum(rates), tuple(rates), sounder.travel_mm, state)
        if latest := self._latest:
            self._bits_per_hz += (point.time_s - latest.time_s) * (latest.measured_sum_rate + sum(rates)) / 2
        self._latest = point
        self._points.append(point)
        fields = point._asdict() | {"users": sounder.users, "snr_db": sounder.snr_db}
        del fields["time_s"]  # the record has the log's own
        sounder.record("tracked", fields)
        if self._watch:
            self._watch(point)

    def _survey_cost(self, here: Layout) -> tuple[float, int]:
        """Return the travel and the captures of a survey from here."""
        sounder = self._sounder
        assert sounder.first
        wired = [number in sounder.first.antennas for number in range(1, sounder.spec.geometry.antennas + 1)]
        route = [here, *survey_waypoints(sounder.spec, wired, here), here]
        travel_mm = sum(displacement_mm(*leg)["total"] + sounder.blur_mm for leg in itertools.pairwise(route))
        return travel_mm + sounder.blur_mm, len(route) - 2 + _CAPTURES_BESIDE_WAYPOINTS

    def _survey(self, walk: Walk, before: Capture) -> Survey | None:
        """Return the survey, or None if the users do not stand still for it. `before` was just taken at its start."""
        sounder, noise = self._sounder, self._sounder.noise
        if (unsteadiness := _moved_share(before, sounder.capture(settled=True))) > _CHANGE_THAT_BARS_A_SURVEY:
            return None
        tolerance = _CHANGE_THAT_SPOILS_A_SURVEY + min(unsteadiness, _CHANGE_THAT_SPOILS_A_SURVEY)  # that may be noise
        try:
            start = walk.begin(self._usual)
            before = start.repeats.captures[0]  # a resumed survey has gone back to where it began
            self._planner_at(walk.start, math.inf)  # it refuses keys that allow no plan, before the sweep
            survey = walk.sweep(start)
            if survey.steady or _moved_share(before, sounder.capture()) < tolerance:
                return survey
        except UnusableCaptures as error:
            sounder.go(walk.start)
            if _moved_share(before, sounder.capture()) < tolerance:
                raise
            self._warn(f"if nobody moved during the survey, the radio is at fault: {error}")
        sounder.noise = noise
        return None

    def _adapt(self, file: SurveyFile, before: Capture) -> None:
        """Survey, adapt, and follow from there on. If the users spoil the survey, go on as before."""
        sounder, self._state = self._sounder, "surveying"
        walk = Walk(sounder, file)
        self._tell("survey", "surveying the rail")
        with contextlib.nullcontext() if self._counts["survey"] > 1 else walk.saying_what_is_kept():
            if survey := self._survey(walk, before):
                # The rounds may end by going back as far as they have come.
                planner = self._planner_at(walk.start, sounder.travel_left_mm / 2 - DEFAULT_ROUNDS * sounder.blur_mm)
                result = adapt_in_rounds(sounder, survey, planner, DEFAULT_ROUNDS, walk.keep)
                sounder.record("adapted", result.to_json() | {"field": result.field_to_json()})
                self._warn(*result.warnings)
                self._follower, self._patience = Follower(result.fit, self._problem_at, self._usual), FIRST_PATIENCE
            else:
                self._tell("too fast", _NO_SURVEY, is_warning=True)
                self._patience = min(2 * self._patience, MOST_PATIENCE)
                self._may_survey_from = sounder.captures_taken + self._patience
        self._state, self._has_moved = None if self._follower else "too fast", True

    def _can_afford_survey(self) -> bool:
        sounder = self._sounder
        travel_mm, captures = self._survey_cost(sounder.rig.layout())
        if travel_mm <= sounder.travel_left_mm and sounder.captures_taken + captures <= sounder.most_captures:
            return True
        self._may_survey_from = math.inf
        self._tell("limit", "a new survey is needed, but the run has too little travel or too few captures left", True)
        return False

    def _capture_later(self) -> Capture:
        """Take the next capture at this layout, one interval after the last."""
        sounder = self._sounder
        assert self._latest
        sounder.wait(self._latest.time_s + self._interval_s - sounder.elapsed_s)
        return sounder.capture(settled=True)

    def _begin(self, file: SurveyFile) -> None:
        """Make the first adaptation, once the users stand still for long enough."""
        sounder = self._sounder
        capture = sounder.capture()
        if len(capture.antennas) < 2:
            raise InputError("track needs two or more wired antennas to tell that a channel has changed; use adapt")
        if (needed_mm := self._survey_cost(sounder.rig.layout())[0]) > sounder.travel_left_mm:
            raise InputError(
                f"the limit on travel is {sounder.most_travel_mm:g} mm for the whole run, and the first survey alone "
                f"takes {math.ceil(needed_mm + sounder.blur_mm)} mm; raise --max-travel (in Python, max_travel_mm)"
            )
        self._adapt(file, capture)
        still = 0
        while not self._follower:
            later = self._capture_later()
            is_alike = _moved_share(capture, later) < _CHANGE_THAT_SPOILS_A_SURVEY
            capture, still = (capture, still + 1) if is_alike else (later, 0)
            if still >= self._patience and self._may_survey_from < math.inf and self._can_afford_survey():
                self._adapt(SurveyFile(file.path, sounder.is_simulated), later)
                still = 0

    def _move(self, follower: Follower) -> bool:
        """Make the move that the follower proposes. Returns whether it proposed any."""
        sounder = self._sounder
        sounder.require_time()
        left_mm = sounder.travel_left_mm
        if left_mm < sounder.spec.geometry.wavelength_mm and not self._counts["out of travel"]:
            self._tell("out of travel", "the travel that was allowed is used up, so the rig only watches now", True)
        most_mm = min(left_mm, self._longest_move_mm)
        if not (target := follower.next_move(sounder.rig.layout(), most_mm, sounder.session.stops.check)):
            return False
        before_mm = sounder.travel_mm
        try:
            sounder.go(target)
        finally:
            self._following_mm += sounder.travel_mm - before_mm
        self._tell("move", f"moved by {sounder.travel_mm - before_mm:.1f} mm")
        self._has_moved = True
        return True

    def run(self, file: SurveyFile) -> None:
        """Track until a limit is reached. The first survey goes to `file`; the run log has the captures of all."""
        sounder = self._sounder
        with contextlib.suppress(LimitReached):
            self._begin(file)
            capture = sounder.capture(settled=True)
            while follower := self._follower:
                self._warn(*sounder.radio.take_warnings())
                is_due = follower.needs_survey and sounder.captures_taken >= self._may_survey_from
                if is_due and self._can_afford_survey():
                    self._adapt(SurveyFile(Path(os.devnull), sounder.is_simulated), capture)
                elif not (follower.wants_to_move and self._move(follower)):
                    capture = self._capture_later()
                    continue
                capture = sounder.capture()
        if self._state == "surveying":
            self._warn(
                "the run ended before a survey and its adaptation were done; allow more captures, time or travel"
            )

    def result(self) -> Tracking | None:
        """Return the run so far, or None if it has no capture yet or has lost the rig's position."""
        sounder, latest, layout = self._sounder, self._latest, self._sounder.session.positions.layout()
        if not (latest and layout):
            return None
        first = self._points.items[0]
        span_s = latest.time_s - first.time_s
        return Tracking(
            users=sounder.users,
            captures=sounder.captures_taken,
            duration_s=sounder.elapsed_s,
            start_measured_sum_rate=first.measured_sum_rate,
            mean_measured_sum_rate=self._bits_per_hz / span_s if span_s else first.measured_sum_rate,
            measured_sum_rate=latest.measured_sum_rate,
            changes=self._counts["change"],
            moves=self._counts["move"],
            surveys=self._counts["survey"],
            travel_mm=sounder.travel_mm,
            survey_travel_mm=sounder.travel_mm - self._following_mm,
            warnings=tuple(self._warnings),
            target=layout,
            points=tuple(self._points.items),
            events=tuple(self._events),
        )
