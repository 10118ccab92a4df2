"""The best mixture of some grid layouts. It only chooses tangent planes, so no proof rests on it."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import nnls

from tlma_ctrl.channel.base import Complexes, Floats, Indices
from tlma_ctrl.channel.rate import LN2, error_covariance, gram_rate
from tlma_ctrl.optimizer.grid import Grid

_STEP_SIZES = np.array([1.0, 0.6, 0.3, 0.1, 0.02])
_RIDGE = 1e-6
# The price of travel doubles when the mixture overspends by this share of the budget.
_OVERSPEND = 0.02
_MOST_PRICE_CHANGE = 2.0
_LEAST_PRICE = 1e-15


def _best_weights(linear: Floats, curvature: Floats) -> Floats | None:
    """The weights that maximise linear @ w - w @ curvature @ w / 2, as a point of a hull nearest the origin."""
    count, scale = len(linear), max(curvature.trace(), linear.max() - linear.min(), 1e-300)
    factor, failed = lapack.dpotrf(curvature / scale + _RIDGE * np.eye(count))
    if failed:
        return None
    corners, target = np.ones((count + 1, count)), np.zeros(count + 1)
    target[count] = 1
    corners[:count] = factor - lapack.dtrtrs(factor, (linear - linear.max()) / scale, trans=1)[0][:, None]
    try:
        weights = nnls(corners, target)[0]
    except (RuntimeError, ValueError):
        return None
    total = weights.sum()
    return weights / total if total > 0 else None


class Mixture:
    """Maximises the rate of the weighted mean G, with the weighted mean travel held to a budget by a price."""

    def __init__(
        self, grid: Grid, cells: Indices, weights: Floats, price_per_mm: float, travel_mm: Callable[[Indices], Floats]
    ) -> None:
        self._grid, self._travel_mm = grid, travel_mm
        self.cells, self.weights, self.price_per_mm = cells, weights / weights.sum(), price_per_mm
        self.grams, self.travels_mm = grid.grams(cells), travel_mm(cells)
        self.gram = self._mean(self.weights)
        self.rate = float(gram_rate(self.gram))
        self.curvature = np.zeros((len(cells), len(cells)))

    @property
    def work_per_step(self) -> float:
        count, users = len(self.grams), len(self.gram)
        return 120 + count * (1 + 0.04 * count + 0.04 * users**2) + 1.2 * users**2

    def _mean(self, weights: Floats) -> Complexes:
        users = self.grams.shape[-1]
        return (weights @ self.grams.reshape(len(self.grams), -1)).reshape(*weights.shape[:-1], users, users)

    def add(self, cells: Indices) -> None:
        self.cells = np.concatenate([self.cells, cells[None]])
        self.grams = np.concatenate([self.grams, self._grid.grams(cells[None])])
        self.travels_mm = np.concatenate([self.travels_mm, self._travel_mm(cells[None])])
        self.weights = np.concatenate([self.weights, [0.0]])

    def _derivatives(self) -> tuple[Floats, Floats]:
        """Of the rate in the weights, about the mean G: its gradient, and its Hessian with the sign reversed."""
        covariance, count = error_covariance(self.gram), len(self.grams)
        errors = covariance.diagonal().real
        halves = (self.grams - self.gram) @ covariance
        changes = (covariance @ halves) / errors
        gains = changes.diagonal(0, 1, 2).real
        crossed = halves.reshape(count, -1).view(np.float64) @ changes.reshape(count, -1).view(np.float64).T
        return gains.sum(axis=1) / LN2, (2 * crossed - gains @ gains.T) / LN2

    def improve(self, budget_mm: float) -> None:
        """One Newton step on the weights, and one step of the method of multipliers on the price."""
        gradient, self.curvature = self._derivatives()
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
        merits = rates = gram_rate(grams)
        if price:
            over_mm = trials @ overspent_mm
            merits = rates - over_mm * (price + stiffness / 2 * over_mm)
        best = merits.argmax()
        self.weights, self.gram, self.rate = trials[best], grams[best], float(rates[best])
        if price:
            wanted_price = price + stiffness * float(over_mm[best])
            least = max(price / _MOST_PRICE_CHANGE, _LEAST_PRICE)
            self.price_per_mm = min(max(wanted_price, least), price * _MOST_PRICE_CHANGE)

    @property
    def travel_mm(self) -> float:
        return float(self.weights @ self.travels_mm)

    def merit(self, budget_mm: float) -> float:
        """Its rate, less the price of what it overspends."""
        if not self.price_per_mm:
            return self.rate
        return self.rate - self.price_per_mm * (self.travel_mm - budget_mm)
