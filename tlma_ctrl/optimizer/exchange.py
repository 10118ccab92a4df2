"""Exchange search on the grid: lift one element or carriage and put it back at its best free place."""

import numpy as np

from tlma_ctrl.channel.base import Complexes, Floats, Indices
from tlma_ctrl.channel.cases import case_grams
from tlma_ctrl.optimizer.chain import accumulate, backtrack
from tlma_ctrl.optimizer.grid import Grid

_PLACES_TRIED = 24
_WORTHWHILE_GAIN = 1e-4


def _free(places: int, taken: Indices, pitch: int) -> Indices:
    blocked = np.zeros(places, dtype=bool)
    for cell in taken.tolist():
        blocked[max(0, cell - pitch + 1) : cell + pitch] = True
    return np.flatnonzero(~blocked)


class Exchange:
    """One layout under search, for rate less `price_per_mm` times travel.

    Axes may pass each other here; `cells` puts them back in order.
    """

    def __init__(self, grid: Grid, cells: Indices, shares: Floats, price_per_mm: float = 0.0) -> None:
        self._grid, self._gains = grid, grid.planes.gains
        self._objective, self._shares = grid.problem.objective, shares
        self._carriage_pitch, self._element_pitch = int(grid.pitches[0]), int(grid.pitches[1:].min())
        count = self._grid.carriages
        self._carriage_moves, self._element_moves = grid.problem.split(grid.problem.movable)
        self._places, self._offsets = cells[:count].copy(), cells[count:].reshape(count, -1).copy()
        self._gram = grid.grams(cells)
        self._price = price_per_mm * self._grid.cell_mm
        start = self._grid.to_cells(grid.problem.start)
        self._start_places, self._start_offsets = start[:count], start[count:].reshape(count, -1)

    def _rates(self, grams: Complexes) -> Floats:
        """Return the sum of the objective's terms in their shares. Their least would stall at the first tie."""
        return np.asarray(self._objective.user_rates(grams) @ (self._shares @ self._objective.weights))

    def _costs(self, s: int, places: Indices, offsets: Indices) -> Floats | float:
        """Return the price of the whole layout's travel, for each new place and offsets of carriage `s`."""
        if not self._price:
            return 0.0
        all_places, all_offsets = np.tile(self._places, (len(places), 1)), np.tile(self._offsets, (len(places), 1, 1))
        all_places[:, s], all_offsets[:, s] = places, offsets
        rows, order = np.arange(len(places))[:, None], all_places.argsort(axis=1)
        cells = np.abs(all_places[rows, order] - self._start_places).sum(axis=1)
        cells += np.abs(np.sort(all_offsets[rows, order]) - self._start_offsets).sum(axis=(1, 2))
        return np.asarray(self._price * cells)

    @property
    def cells(self) -> Indices:
        order = np.argsort(self._places)
        return np.concatenate([self._places[order], np.sort(self._offsets[order]).ravel()])

    def _lift_carriage(self, s: int) -> tuple[Complexes, Indices]:
        """Return G without carriage `s`, and the places left for it."""
        rest = self._gram - case_grams(self._gains[self._places[s] + self._offsets[s]])
        return rest, _free(self._grid.carriage_places, np.delete(self._places, s), self._carriage_pitch)

    def _move_carriage(self, s: int) -> None:
        rest, free = self._lift_carriage(s)
        # Places are ranked as if their elements did not interact, and the best are then judged exactly.
        added = self._objective.added_values(rest, self._gains, self._shares)
        costs = self._costs(s, free, self._offsets[s])
        packed = self._element_pitch * np.arange(self._grid.elements)[:, None]
        totals = added.take(packed[..., None] + np.arange(self._grid.element_slacks)[:, None] + free)
        tried = np.argsort(accumulate(totals) - costs)[-_PLACES_TRIED:]
        as_it_is = free[np.argsort(added[free[:, None] + self._offsets[s]].sum(axis=1) - costs)[-_PLACES_TRIED:]]
        if not self._element_moves[s].all():
            tried = tried[:0]
        places = np.concatenate([self._places[s : s + 1], as_it_is, free[tried]])
        kept = np.tile(self._offsets[s], (1 + len(as_it_is), 1))
        offsets = np.concatenate([kept, (backtrack(totals[..., tried]) + packed).T])
        grams = rest + case_grams(self._gains[places[:, None] + offsets])
        best = (self._rates(grams) - self._costs(s, places, offsets)).argmax()
        self._places[s], self._offsets[s], self._gram = places[best], offsets[best], grams[best]

    def _move_element(self, s: int, e: int) -> None:
        place, offsets = self._places[s], self._offsets[s]
        free = _free(self._grid.element_places, np.delete(offsets, e), self._element_pitch)
        if len(free) > 1:
            rest = self._gram - case_grams(self._gains[None, place + offsets[e]])
            merits = self._objective.added_values(rest, self._gains[place + free], self._shares)
            if self._price:
                moved = np.where(np.arange(len(offsets)) == e, free[:, None], offsets)
                merits -= self._costs(s, np.full(len(free), place), moved)
            offsets[e] = free[merits.argmax()]
            self._gram = rest + case_grams(self._gains[None, place + offsets[e]])

    def kick(self, rng: np.random.Generator) -> None:
        """Throw up to two carriages, and an element on each, to random free places."""
        grid = self._grid
        for s in rng.permutation(grid.carriages)[:2].tolist():
            free = self._lift_carriage(s)[1]
            if len(free) and self._carriage_moves[s]:
                self._places[s] = rng.choice(free)
            e = int(rng.integers(grid.elements))
            free = _free(grid.element_places, np.delete(self._offsets[s], e), self._element_pitch)
            if len(free) and self._element_moves[s, e]:
                self._offsets[s, e] = rng.choice(free)
            self._gram = grid.grams(self.cells)

    def _merit(self) -> float:
        return float(np.sum(self._rates(self._gram) - self._costs(0, self._places[:1], self._offsets[0])))

    def descend(self, rng: np.random.Generator, most_sweeps: int) -> int:
        """Sweep until no exchange gains. Returns the number of sweeps."""
        sweeps, merit = 0, self._merit()
        while sweeps < most_sweeps:
            sweeps += 1
            for s in rng.permutation(self._grid.carriages).tolist():
                if self._carriage_moves[s]:
                    self._move_carriage(s)
                for e in np.flatnonzero(self._element_moves[s]).tolist():
                    self._move_element(s, e)
            before, merit = merit, self._merit()
            if merit < before + _WORTHWHILE_GAIN * self._objective.scale:
                break
        return sweeps


def work_per_sweep(grid: Grid, priced: bool) -> float:
    objective, axes = grid.problem.objective, len(grid.packed)
    users, columns = objective.user_count, objective.user_count * objective.case_count
    ranking = grid.carriage_places * (0.006 * grid.elements * grid.element_slacks + (0.03 * axes if priced else 0))
    carriage = (
        250
        + 15 * grid.elements
        + ranking
        + 0.015 * grid.points * columns
        + 2 * users**2
        + 70 * objective.work_per_value
    )
    element = (
        70
        + 0.015 * grid.element_places * columns
        + 3 * objective.work_per_value
        + (60 + 0.02 * grid.element_places * axes if priced else 0)
    )
    return grid.carriages * ((carriage if grid.carriage_places > 1 else 0) + grid.elements * element)
