"""Says how far a layout's rate can be relied on: given noisy samples, and away from the carrier."""

from typing import NamedTuple

import numpy as np

from tlma_ctrl.channel.band import cases_away_from_carrier
from tlma_ctrl.channel.base import Floats
from tlma_ctrl.channel.cases import case_grams
from tlma_ctrl.channel.rate import gram_user_rates
from tlma_ctrl.optimizer.problem import SAME_RATE, Problem, reach_mm

_FEWEST_DRAWS, _MOST_DRAWS, _MOST_NUMBERS = 100, 1000, 1_000_000


class LastingBand(NamedTuple):
    """Over a band this wide, the mean of a plan's gain is `share` of the gain at the carrier."""

    bandwidth_hz: float
    share: float


def rate_interval(problem: Problem, x: Floats, seed: int) -> tuple[float, float] | None:
    """Return an interval that holds the layout's true rate in 90 % of cases, or None if the channel is exact."""
    objective, antennas_mm = problem.objective, problem.antennas_mm(x)
    size = len(antennas_mm) * objective.case_count * objective.user_count
    draws = min(max(_MOST_NUMBERS // size, _FEWEST_DRAWS), _MOST_DRAWS)
    errors = objective.cases.draw_errors(antennas_mm, draws, np.random.default_rng(seed))
    if errors is None:
        return None
    fields = objective.cases.gains(antennas_mm) + errors
    # Draws become further cases here, so that coupled antennas are solved once for all.
    heard = problem.heard(antennas_mm, np.concatenate(list(fields), axis=1))
    rates = objective.value(case_grams(heard).reshape(draws, objective.case_count, objective.user_count, -1))
    low, high = np.quantile(rates, [0.05, 0.95]).tolist()
    return low, high


def lasting_band(problem: Problem, x: Floats) -> LastingBand | None:
    """Return the band over which half of the layout's gain is left, or else the widest known.

    It is None if the channel is known at the carrier only, or if the layout gains nothing on the start.
    """
    if not (found := cases_away_from_carrier(problem.channel, reach_mm(problem.geometry))):
        return None
    (offsets_hz, cases), antennas_mm = found, problem.antennas_mm(np.array([x, problem.start]))
    rates = gram_user_rates(case_grams(problem.heard(antennas_mm, cases.gains(antennas_mm))))
    # The mean over each band about the carrier, by the trapezoidal rule.
    areas = np.cumsum((rates[:, 1:] + rates[:, :-1]) / 2 * np.diff(offsets_hz)[:, None], axis=1)
    areas, centre = np.pad(areas, ((0, 0), (1, 0), (0, 0))), int(np.abs(offsets_hz).argmin())
    away = np.arange(1, min(centre, len(offsets_hz) - 1 - centre) + 1)
    widths_hz = offsets_hz[centre + away] - offsets_hz[centre - away]
    means = (areas[:, centre + away] - areas[:, centre - away]) / widths_hz[:, None]
    after, before = problem.objective.of_user_rates(np.concatenate([rates[:, centre, None], means], axis=1))
    if not (gain := after[0] - before[0]) > SAME_RATE:
        return None
    shares, widths_hz = (after - before) / gain, np.append(0, widths_hz)
    if shares.min() > 0.5:
        return LastingBand(float(widths_hz[-1]), float(shares[-1]))
    end = int((shares <= 0.5).argmax())
    return LastingBand(float(np.interp(0.5, shares[[end, end - 1]], widths_hz[[end, end - 1]])), 0.5)
