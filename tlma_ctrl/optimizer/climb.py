"""The search for real antennas, which proves nothing: it lifts one carriage at a time and sets it down at its best.

The rate has many peaks, so each climb starts from the best layout so far with a few carriages thrown elsewhere.
A layout's *merit* is its rate less a price for its travel. The price is steered towards the goal's limit.
"""

from collections.abc import Sequence

import numpy as np

from tlma_ctrl.channel.base import Complexes, Floats
from tlma_ctrl.channel.cases import case_grams
from tlma_ctrl.channel.receivers import Receivers
from tlma_ctrl.optimizer.goals import Goal
from tlma_ctrl.optimizer.problem import Problem
from tlma_ctrl.optimizer.settings import OptimizerSettings
from tlma_ctrl.optimizer.work import Work

_PLACES, _NUDGES = 360, 40
_NUDGE_WAVELENGTHS = 0.08
_SHARE_AT_LIMITS = 0.15  # the best offsets often lie at an end of their range, which chance would never hit
_MOST_SWEEPS, _LEAST_GAIN = 4, 1e-3
_WORTH_POLISHING = 0.985  # of the best merit
_FRESH_START_EVERY = 4
_PRICE_STEP = 1.5
_WORK_PER_BATCH, _WORK_PER_PLACE = 500.0, 1.0
_EFFORT_BY_ANTENNAS = (6, 12, 24, 96), (0.15, 0.7, 1.0, 3.0)
_EFFORT_WITH_FEW_ANTENNAS = 0.7
_SHARE_WITH_GOOD_STARTS = 0.35


def effort_to_climb(problem: Problem, settings: OptimizerSettings, has_good_starts: bool) -> float:
    """Return the effort of a search that has no proof to end it. A larger rig gets more."""
    usual = float(np.interp(problem.geometry.antennas, *_EFFORT_BY_ANTENNAS))
    # With hardly more wired antennas than users, the peaks are many and narrow.
    if (
        np.count_nonzero((problem.receivers or Receivers()).gains_of(problem.geometry.antennas))
        <= len(problem.channel.users) + 1
    ):
        usual = max(usual, _EFFORT_WITH_FEW_ANTENNAS)
    return (settings.effort or usual) * (_SHARE_WITH_GOOD_STARTS if has_good_starts else 1.0)


class Climb:
    """It stands in for a `Tree`, with the goal's best layout and any `near` ones as its first starts."""

    finished = False

    def __init__(
        self, goal: Goal, work: Work, seed: int, price_per_mm: float, bound: float, near: Sequence[Floats] = ()
    ) -> None:
        self.goal, self.bound, self._problem, self._work = goal, bound, goal.problem, work
        self._rng, self._price_per_mm, self._climbs = np.random.default_rng(seed), price_per_mm, 0
        self._near = [self._problem.repair(x) for x in near]
        movable_q, movable_d = self._problem.split(self._problem.movable)
        receivers = self._problem.receivers or Receivers()
        self._gains = receivers.gains_of(movable_d.size).reshape(movable_d.shape)
        self._coupling = receivers.coupling
        self._lifted = np.flatnonzero(self._gains.any(axis=1) & (movable_q | movable_d.any(axis=1))).tolist()

    def _merits(self, layouts: Floats) -> Floats:
        self._work.spend(_WORK_PER_BATCH / 2 + len(layouts) * self._problem.work_per_layout)
        travels_mm = np.abs(layouts - self._problem.start).sum(axis=-1)
        return np.asarray(self._problem.rates(layouts) - self._price_per_mm * travels_mm)

    def _offsets(self, s: int, count: int) -> Floats:
        """Return random valid offsets for the elements of a carriage."""
        problem = self._problem
        low, high = (problem.split(ends)[1][s] for ends in (problem.low, problem.high))
        shares = self._rng.uniform(-_SHARE_AT_LIMITS, 1 + _SHARE_AT_LIMITS, (count, len(low))).clip(0, 1)
        return np.asarray(low + np.sort(shares) * (high - low))

    def _with_carriage(self, x: Floats, s: int, q_mm: Floats, d_mm: Floats, shoving: bool) -> Floats:
        """Return `x` with a carriage at each of these places. It shoves the others aside, or swaps roles with them."""
        layouts = np.tile(x, (len(q_mm), 1))
        q, d = self._problem.split(layouts)
        q[:, s], d[:, s] = q_mm, d_mm
        if shoving:
            # Those above it are pushed up by the repair.
            q[:, :s] = np.minimum(q[:, :s], q_mm[:, None] - self._problem.rows[0].pitch_mm * np.arange(s, 0, -1))
        else:
            order = np.argsort(q, axis=1)
            q[:], d[:] = np.take_along_axis(q, order, 1), np.take_along_axis(d, order[..., None], 1)
        return layouts

    def _grams(self, gains: Complexes, antennas_mm: Floats) -> Complexes:
        """Return each case's G for some antennas with these gains, as if there were no others."""
        field, wavelength_mm = self._problem.objective.cases.gains(antennas_mm), self._problem.channel.wavelength_mm
        heard = Receivers(gains, self._coupling).heard(
            antennas_mm, field.reshape(*antennas_mm.shape, -1), wavelength_mm
        )
        return case_grams(heard.reshape(field.shape))

    def _rough_merits(self, x: Floats, s: int, rest: Complexes, q_mm: Floats, d_mm: Floats) -> Floats:
        """Return the merits of a carriage's places, without its coupling to the others, whose G is `rest`."""
        problem = self._problem
        per_place = _WORK_PER_PLACE * (d_mm.shape[1] + len(problem.channel.users) ** 2 / 9)
        per_place += d_mm.shape[1] * problem.objective.cases.work_per_place + problem.objective.work_per_value
        self._work.spend(_WORK_PER_BATCH + len(q_mm) * per_place)
        rates = problem.objective.value(rest + self._grams(self._gains[s], q_mm[:, None] + d_mm))
        if not self._price_per_mm:
            return rates
        travels_mm = np.abs(self._with_carriage(x, s, q_mm, d_mm, shoving=False) - problem.start).sum(axis=1)
        return np.asarray(rates - self._price_per_mm * travels_mm)

    def _choices(self, x: Floats, s: int) -> tuple[Floats, Floats]:
        """Return places for a carriage: a third between its neighbours, a third in its range, a third anywhere."""
        problem, count = self._problem, _PLACES // 3
        q, pitch_mm, last = problem.split(x)[0], problem.rows[0].pitch_mm, problem.carriages - 1
        low, high = problem.low[s], problem.high[s]
        own = max(low, q[s - 1] + pitch_mm) if s else low, min(high, q[s + 1] - pitch_mm) if s < last else high
        anywhere = (problem.low[0], problem.high[last]) if problem.movable[s] else (low, high)
        q_mm = np.concatenate([a + (b - a) * self._rng.random(count) for a, b in (own, (low, high), anywhere)])
        return q_mm, self._offsets(s, len(q_mm))

    def _shortlist(self, x: Floats, s: int) -> Floats:
        """Return the layouts worth an exact look, of those with one carriage elsewhere."""
        problem, (q_mm, d_mm) = self._problem, self._choices(x, s)
        q, d = problem.split(x)
        is_free = np.abs(q_mm[:, None] - np.delete(q, s)).min(axis=1, initial=np.inf) >= problem.rows[0].pitch_mm
        others = self._gains * (np.arange(len(q)) != s)[:, None]
        rest = self._grams(others.ravel(), problem.antennas_mm(x))
        merits = self._rough_merits(x, s, rest, q_mm, d_mm)
        kinds = np.arange(len(q_mm)) * 3 // len(q_mm)
        found = []
        for eligible in (kinds == 0, is_free, is_free & (kinds > 0), kinds == 1):
            ranked = np.argsort(np.where(eligible, -merits, np.inf))
            found.append(next(each for each in ranked if each not in found))
        # Each of them, and the place that it has now, is then nudged about.
        q_mm, d_mm = np.append(q_mm[found], q[s]), np.vstack([d_mm[found], d[s]])
        nudges = self._rng.normal(0, _NUDGE_WAVELENGTHS, (len(q_mm), _NUDGES, 1 + d_mm.shape[1]))
        nudges[:, 0] = 0
        nudged = np.column_stack([q_mm, d_mm])[:, None] + nudges * problem.geometry.wavelength_mm
        q_mm, d_mm = self._valid(s, nudged.reshape(-1, nudged.shape[-1]))
        merits = self._rough_merits(x, s, rest, q_mm, d_mm).reshape(nudged.shape[:2])
        best = merits.argmax(axis=1) + _NUDGES * np.arange(len(merits))
        ways = [self._with_carriage(x, s, q_mm[best], d_mm[best], shoving) for shoving in (False, True)]
        return problem.repair(np.unique(np.concatenate(ways), axis=0))

    def _valid(self, s: int, places: Floats) -> tuple[Floats, Floats]:
        """Return rows of a carriage's q and d, drawn into the rail and into the carriage."""
        problem = self._problem
        low, high = (problem.split(ends)[1][s] for ends in (problem.low, problem.high))
        packed = problem.rows[s + 1].pitch_mm * np.arange(len(low))
        d_mm = np.minimum(np.maximum.accumulate(np.maximum(places[:, 1:], low) - packed, axis=1) + packed, high)
        first, last = (0, problem.carriages - 1) if problem.movable[s] else (s, s)
        return places[:, 0].clip(problem.low[first], problem.high[last]), d_mm

    def _climb(self, x: Floats) -> tuple[Floats, float]:
        merit = float(self._merits(x[None])[0])
        for _ in range(_MOST_SWEEPS):
            before = merit
            for s in self._rng.permutation(self._lifted):
                layouts = self._shortlist(x, s)
                if (merits := self._merits(layouts)).max() > merit:
                    x, merit = layouts[merits.argmax()], float(merits.max())
                self._work.report()
            if merit - before <= _LEAST_GAIN * abs(merit):
                break
        return x, merit

    def _next_start(self) -> Floats:
        problem, x = self._problem, self.goal.best.x
        self._climbs += 1
        if self._climbs == 1:
            return x
        thrown = self._lifted
        if self._climbs % _FRESH_START_EVERY or len(thrown) > 2 * _FRESH_START_EVERY:
            thrown = self._rng.permutation(thrown)[:2].tolist()
        for s in thrown:
            q_mm = problem.low[s] + (problem.high[s] - problem.low[s]) * self._rng.random(1)
            x = problem.repair(self._with_carriage(x, s, q_mm, self._offsets(s, 1), shoving=True)[0])
        return x

    def search(self, units: float, _: float = 0.0) -> None:
        """Climb until that much work is spent. The goal keeps the best layout."""
        goal, problem, until = self.goal, self._problem, self._work.spent + units
        while self._near:
            goal.try_near(self._near.pop())
        while self._lifted and (self._work.spent < until or not self._climbs):
            x, merit = self._climb(self._next_start())
            rate, travel_mm = problem.rate(x), problem.travel_mm(x)
            if merit >= float(self._merits(goal.best.x[None])[0]) - (1 - _WORTH_POLISHING) * rate:
                goal.try_near(x)
            if self._price_per_mm:
                surplus_mm = goal.surplus_mm(np.array(rate), np.array(travel_mm), self._price_per_mm)
                self._price_per_mm *= _PRICE_STEP ** (self._rng.random() * (1 if surplus_mm > 0 else -1))
