"""The best mixture of some grid layouts. It only chooses tangent planes, so no proof rests on it."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import nnls

from tlma_ctrl.channel.base import Complexes, Floats, Indices
from tlma_ctrl.optimizer.balance import Balance
from tlma_ctrl.optimizer.grid import Grid

_STEP_SIZES = np.array([1.0, 0.6, 0.3, 0.1, 0.02])
_NO_WEIGHT = np.zeros(1)
_RIDGE = 1e-6
# The price of travel doubles when the mixture overspends by this share of the budget.
_OVERSPEND = 0.02
_MOST_PRICE_CHANGE = 2.0
_LEAST_PRICE = 1e-15


class Prices(NamedTuple):
    """What travel is worth in rate, and the share of each of the objective's terms. Any give a true bound."""

    per_mm: float
    shares: Floats


@cache
def _constants(count: int) -> tuple[Floats, Floats]:
    """Return the ridge and the target of `_best_weights`. Building them each time would show in a plan's time."""
    return _RIDGE * np.eye(count), np.append(np.zeros(count), 1.0)


def _best_weights(linear: Floats, curvature: Floats) -> Floats | None:
    """Return the weights that maximise linear @ w - w @ curvature @ w / 2, as a hull's point nearest the origin."""
    count, below_best = len(linear), linear - max(linear.tolist())
    scale, (ridge, target) = max(curvature.trace(), -min(below_best.tolist()), 1e-300), _constants(count)
    factor, failed = lapack.dpotrf(curvature / scale + ridge)
    if failed:
        return None
    corners = np.empty((count + 1, count))
    corners[count] = 1
    corners[:count] = factor - lapack.dtrtrs(factor, below_best / scale, trans=1)[0][:, None]
    try:
        weights = nnls(corners, target)[0]
    except (RuntimeError, ValueError):
        return None
    total = weights.sum()
    return weights / total if total > 0 else None


class Mixture:
    """Maximises the rate of the weighted mean G, with the weighted mean travel held to a budget by a price."""

    def __init__(
        self, grid: Grid, cells: Indices, weights: Floats, prices: Prices, travel_mm: Callable[[Indices], Floats]
    ) -> None:
        self._grid, self._objective, self._travel_mm = grid, grid.problem.objective, travel_mm
        self.cells, self.weights, (self.price_per_mm, self.shares) = cells, weights / weights.sum(), prices
        self.grams, self.travels_mm = grid.grams(cells), travel_mm(cells)
        self.gram = self._mean(self.weights)
        self._terms: Floats | None = None  # they come with each step, so they are not worked out before one
        self.curvature = np.zeros((len(cells), len(cells)))

    @property
    def terms(self) -> Floats:
        if self._terms is None:
            self._terms = self._objective.terms(self.gram)
        return self._terms

    @property
    def rate(self) -> float:
        return float(min(self.terms.tolist()))

    @property
    def prices(self) -> Prices:
        return Prices(self.price_per_mm, self.shares)

    @property
    def work_per_step(self) -> float:
        objective = self._objective
        count, users = len(self.grams), objective.user_count
        own = 120 + count * (1 + 0.04 * count + 0.04 * users**2) + 1.2 * users**2
        return own + (6 + 0.8 * count) * objective.work_per_value + (0 if objective.has_one_term else 110)

    def _mean(self, weights: Floats) -> Complexes:
        return (weights @ self.grams.reshape(len(self.grams), -1)).reshape(weights.shape[:-1] + self.grams.shape[1:])

    def add(self, cells: Indices) -> None:
        self.cells = np.concatenate([self.cells, cells[None]])
        self.grams = np.concatenate([self.grams, self._grid.grams(cells[None])])
        self.travels_mm = np.concatenate([self.travels_mm, self._travel_mm(cells[None])])
        self.weights = np.concatenate([self.weights, _NO_WEIGHT])

    def improve(self, budget_mm: float) -> None:
        """Take one Newton step on the weights, and one step of the method of multipliers on the prices."""
        objective, shares, balance = self._objective, self.shares, None
        if not objective.has_one_term:
            balance = Balance(shares, self.terms)
            shares = balance.shares_at(self.terms)
        slopes, self.curvature = objective.derivatives(self.gram, self.grams - self.gram, shares)
        gradient = slopes @ shares
        if balance:
            self.curvature += balance.curvature(slopes, shares)
        price, curvature = self.price_per_mm, self.curvature
        if price:
            overspent_mm = self.travels_mm - budget_mm
            stiffness = price / (_OVERSPEND * max(budget_mm, self._grid.cell_mm))
            gradient = gradient - price * overspent_mm
            curvature = curvature + stiffness * np.outer(overspent_mm, overspent_mm)
        wanted = _best_weights(gradient, curvature)
        if wanted is None:
            wanted = np.eye(len(gradient))[gradient.argmax()]
        trials = self.weights + _STEP_SIZES[:, None] * (wanted - self.weights)
        grams = self._mean(trials)
        terms = objective.terms(grams)
        merits = balance.value(terms) if balance else terms[:, 0]
        if price:
            over_mm = trials @ overspent_mm
            merits = merits - over_mm * (price + stiffness / 2 * over_mm)
        best = merits.argmax()
        self.weights, self.gram, self._terms = trials[best], grams[best], terms[best]
        if balance:
            self.shares = balance.shares_at(self.terms)
        if price:
            wanted_price = price + stiffness * float(over_mm[best])
            least = max(price / _MOST_PRICE_CHANGE, _LEAST_PRICE)
            self.price_per_mm = min(max(wanted_price, least), price * _MOST_PRICE_CHANGE)

    @property
    def travel_mm(self) -> float:
        return float(self.weights @ self.travels_mm)

    def merit(self, budget_mm: float) -> float:
        """Return its rate, less the price of what it overspends."""
        if not self.price_per_mm:
            return self.rate
        return self.rate - self.price_per_mm * (self.travel_mm - budget_mm)
