"""Follows all the users from one survey on: it takes in captures, and proposes short moves. It moves nothing itself."""

from collections.abc import Callable

import numpy as np

from tlma_ctrl.channel.base import Channel, Complexes
from tlma_ctrl.channel.belief import FieldBelief
from tlma_ctrl.channel.directions import Directions, TabulatedWaves
from tlma_ctrl.channel.receivers import Receivers
from tlma_ctrl.channel.waves import Waves
from tlma_ctrl.geometry import Layout
from tlma_ctrl.optimizer.objective import Objective
from tlma_ctrl.optimizer.problem import Problem
from tlma_ctrl.optimizer.short_move import best_short_move
from tlma_ctrl.optimizer.work import Work
from tlma_ctrl.radio.capture import Capture
from tlma_ctrl.sounding.fitting import RoomFit
from tlma_ctrl.sounding.watching import News, UserWatch

# Gives the layouts that the config allows, for a channel and a layout to start from.
ProblemAt = Callable[[Channel, Layout], Problem]

_SAMPLES_PER_WAVELENGTH = 3
_FAINTEST_NOISE = 1e-6  # of the loudest user's power
_MOST_MOVES_PER_CHANGE = 6
# A move must promise this share of the rate, and the price for each wavelength that each carriage travels.
_LEAST_PROMISE = 5e-4
_PRICE, _PRICE_TO_SETTLE = 0.004, 0.0004
_LONGEST_MOVE_WAVELENGTHS = 2.0  # for each carriage
_DRAWS, _DRAWS_TO_SETTLE, _DRAWS_TO_CHECK = 8, 24, 256
_WORK_PER_MOVE, _WORK_TO_SETTLE = 300e3, 220e3


class Follower:
    """`usual` is a layout that suits any phases, such as the start. It is among the places to settle at."""

    def __init__(self, fit: RoomFit, problem_at: ProblemAt, usual: Layout) -> None:
        self._channel, self._problem_at, self._usual = fit.channel, problem_at, usual
        geometry, calibration, self._array_size = fit.geometry, fit.calibration, fit.array_size
        self._directions = Directions(geometry.length_mm, geometry.wavelength_mm)
        gains = np.array([calibration.receiver_gains.get(number, 0j) for number in range(1, fit.array_size + 1)])
        self._receivers = Receivers(gains, fit.channel.receivers.coupling if fit.channel.receivers else None)
        surveyed_mm = np.concatenate([each.positions_mm for each in fit.captures])
        count = round(_SAMPLES_PER_WAVELENGTH * np.ptp(surveyed_mm) / geometry.wavelength_mm) + 2
        along_mm = np.linspace(surveyed_mm.min(), surveyed_mm.max(), count)
        fields = fit.channel.gains(along_mm).T
        noises = np.maximum(calibration.noise_powers, _FAINTEST_NOISE * np.mean(np.abs(fields) ** 2, axis=1).max())
        self.watches = [
            UserWatch(FieldBelief(self._directions, along_mm, field, noise, calibration.has_phase_jumps))
            for field, noise in zip(fields, noises.tolist(), strict=True)
        ]
        self._response: Complexes | None = None  # of the wired antennas, where they stand
        self._moves_left, self._must_settle = 0, False
        self._rng = np.random.default_rng(0)

    def _response_in(self, capture: Capture) -> Complexes:
        wired, antennas_mm = np.array(capture.antennas) - 1, np.zeros(self._array_size)
        antennas_mm[wired] = capture.positions_mm
        waves = self._directions.waves(antennas_mm)
        return np.asarray(self._receivers.heard(antennas_mm, waves, self._directions.wavelength_mm)[wired])

    def see(self, capture: Capture, has_moved: bool) -> dict[News, list[str]]:
        """Take in a capture. Returns each piece of news in it, with the users whom it is about."""
        if has_moved or self._response is None:
            self._response = self._response_in(capture)
        found: dict[News, list[str]] = {}
        for user, watch, gains in zip(self._channel.users, self.watches, capture.gains.T, strict=True):
            for news in watch.see(self._response, gains, has_moved):
                found.setdefault(news, []).append(user)
        if "change" in found:
            self._moves_left = _MOST_MOVES_PER_CHANGE
        self._must_settle |= "too fast" in found
        return found

    @property
    def is_in_doubt(self) -> bool:
        """Whether the next capture must show if a change will last."""
        return any(each.is_in_doubt for each in self.watches)

    @property
    def has_too_fast_users(self) -> bool:
        return any(each.is_too_fast and not each.is_silent for each in self.watches)

    @property
    def needs_survey(self) -> bool:
        """Whether a user has gone elsewhere, and everyone is still enough for a survey."""
        is_still = not (self.is_in_doubt or self.has_too_fast_users)
        return is_still and any(each.is_elsewhere for each in self.watches)

    @property
    def wants_to_move(self) -> bool:
        return (self._moves_left > 0 or self._must_settle) and not self.is_in_doubt

    def _on_draws(self, problem: Problem, count: int, is_searched: bool = True) -> Problem:
        """Return the problem of the mean rate over fields that the users may have."""
        columns = [each.belief.draws(count, self._rng) for each in self.watches]
        weights, directions = np.sqrt(self._channel.snr) * np.stack(columns, axis=-1), self._directions
        cases = TabulatedWaves(directions, weights) if is_searched else Waves(directions.rad_per_mm, weights)
        return problem.aiming_at(Objective(cases, problem.objective.weights))

    def next_move(self, here: Layout, max_travel_mm: float, check: Callable[[], None]) -> Layout | None:
        """Return where to go next, or None if no move is worth its travel. `check` is called often, and may raise."""
        allowed = self._problem_at(self._channel, here)
        settles, self._must_settle = self._must_settle, False
        self._moves_left = max(self._moves_left - 1, 0)
        problem = self._on_draws(allowed, _DRAWS_TO_SETTLE if self.has_too_fast_users else _DRAWS)
        unit_mm, rate = self._channel.wavelength_mm * problem.carriages, problem.rate(problem.stay)
        price_per_mm = (_PRICE_TO_SETTLE if settles else _PRICE) * rate / unit_mm
        if not settles:
            max_travel_mm = min(max_travel_mm, _LONGEST_MOVE_WAVELENGTHS * unit_mm)
        units = _WORK_TO_SETTLE if self.has_too_fast_users else _WORK_PER_MOVE
        near = [problem.flatten(self._usual)] if settles else []
        work, seed = Work(progress=lambda _: check()), int(self._rng.integers(2**32))
        found = best_short_move(problem, price_per_mm, max_travel_mm, work, units, seed, near)
        if self.has_too_fast_users:  # the search's own draws flatter what it found
            problem = self._on_draws(allowed, _DRAWS_TO_CHECK, is_searched=False)
        choices = [
            x for x in (problem.stay, found, *map(problem.buildable, near)) if problem.travel_mm(x) <= max_travel_mm
        ]
        merits = [problem.rate(x) - price_per_mm * problem.travel_mm(x) for x in choices]
        if not merits or max(merits) < merits[0] + _LEAST_PROMISE * rate:
            self._moves_left = 0
            return None
        return problem.layout(choices[int(np.argmax(merits))])
