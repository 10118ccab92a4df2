"""Simulated annealing for real antennas that each have a carriage of their own.

Coupled antennas gain most in clusters at certain spacings. A `Climb` weighs a carriage's places without its coupling
to the others, so it misses those clusters here, and this search finds it better starts.
"""

from collections.abc import Callable

import numpy as np

from tlma_ctrl.channel.base import Floats
from tlma_ctrl.optimizer.problem import Problem

_STEPS_PER_ANTENNA, _MOST_STEPS = 170, 4000  # at an effort of 1
_CHAINS_BY_ANTENNAS = (12, 24, 96), (48, 16, 2)
_FIRST_HEAT, _LAST_HEAT = 2e-3, 6e-5  # as shares of the rate
_LARGEST_GROUP, _NUDGE_WAVELENGTHS, _FURTHEST_NEIGHBOUR_WAVELENGTHS = 3, 0.1, 0.7
_STARTS = 3


def _shifted(problem: Problem, layouts: Floats, rng: np.random.Generator) -> Floats:
    """Return each layout with a few neighbouring antennas nudged, thrown anywhere, or set beside another."""
    layouts, wavelength_mm = layouts.copy(), problem.geometry.wavelength_mm
    q = problem.split(layouts)[0]
    (count, antennas), rows = q.shape, np.arange(len(q))
    first, other = rng.integers(antennas, size=(2, count))
    gaps_mm = problem.rows[0].pitch_mm + _FURTHEST_NEIGHBOUR_WAVELENGTHS * wavelength_mm * rng.random(count)
    nudged_mm = q[rows, first] + rng.normal(0, _NUDGE_WAVELENGTHS * wavelength_mm, count)
    thrown_mm = problem.low[0] + (problem.high[antennas - 1] - problem.low[0]) * rng.random(count)
    beside_mm = q[rows, other] + rng.choice([-1, 1], count) * gaps_mm
    shifts_mm = np.choose(rng.integers(4, size=count), [nudged_mm, nudged_mm, thrown_mm, beside_mm]) - q[rows, first]
    in_group = np.arange(antennas) - first[:, None]
    q += shifts_mm[:, None] * ((in_group >= 0) & (in_group <= rng.integers(_LARGEST_GROUP, size=(count, 1))))
    q.sort(axis=1)
    return problem.repair(layouts)


def annealed_layouts(problem: Problem, effort: float, seed: int, check: Callable[[], None]) -> list[Floats]:
    """Return a few good layouts, from chains that run side by side. `check` is called at every step, and may raise."""
    rng, antennas = np.random.default_rng(seed), problem.geometry.antennas
    chains = round(np.interp(antennas, *_CHAINS_BY_ANTENNAS))
    layouts = problem.from_unit_cube(rng.random((chains, len(problem.start))))
    rates = problem.rates(layouts)
    for heat in np.geomspace(_FIRST_HEAT, _LAST_HEAT, round(effort * min(_STEPS_PER_ANTENNA * antennas, _MOST_STEPS))):
        check()
        tried = _shifted(problem, layouts, rng)
        tried_rates = problem.rates(tried)
        taken = tried_rates > rates - heat * rates.max() * rng.exponential(size=chains)
        layouts[taken], rates[taken] = tried[taken], tried_rates[taken]
    return list(layouts[np.argsort(rates)[-_STARTS:]])
