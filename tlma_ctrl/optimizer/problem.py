"""What a search works on: the layouts that it may choose from, and the value of each."""

import copy
from typing import Self

import numpy as np

from tlma_ctrl.channel.base import Channel, Complexes, Floats
from tlma_ctrl.channel.cases import case_grams, one_case
from tlma_ctrl.geometry import Geometry, Layout
from tlma_ctrl.optimizer.antenna_rules import NO_RULES, AntennaRules
from tlma_ctrl.optimizer.objective import Objective
from tlma_ctrl.optimizer.space import Space, Steps

# Rates this close count as equal, so that no motor moves for a rounding error.
SAME_RATE = 1e-9


def reach_mm(geometry: Geometry) -> float:
    """Return how far from the rail's centre a search asks for gains. Its grids look a little past the ends."""
    return geometry.length_mm / 2 + geometry.wavelength_mm


class Problem(Space):
    """Throughout the optimizer, a layout's *rate* is its value for `objective`: by default, the channel's sum-rate."""

    def __init__(
        self,
        geometry: Geometry,
        channel: Channel,
        start: Layout,
        steps: Steps | None = None,
        rules: AntennaRules = NO_RULES,
        objective: Objective | None = None,
    ) -> None:
        super().__init__(geometry, start, steps, rules)
        self.channel, self.receivers = channel, channel.receivers
        self.objective = objective or Objective(one_case(channel, reach_mm(geometry)), np.ones((1, len(channel.users))))

    def aiming_at(self, objective: Objective) -> Self:
        """Return the same layouts with another objective."""
        other = copy.copy(self)
        other.objective = objective
        return other

    @property
    def work_per_layout(self) -> float:
        """About the microseconds that the channel's paths, further cases and coupling add to the rate of one layout."""
        antennas, objective = self.geometry.antennas, self.objective
        coupling = 0.06 * antennas**2 + 1e-4 * antennas**3 if self.receivers and self.receivers.coupling else 0.0
        return antennas * objective.cases.work_per_place + 2 * objective.work_per_value + coupling

    def heard(self, antennas_mm: Floats, field: Complexes) -> Complexes:
        """Return what the receivers make of a field [..., antennas, cases, users]. They are alike in every case."""
        if not self.receivers:
            return field
        columns = field.reshape(*field.shape[:-2], -1)
        return self.receivers.heard(antennas_mm, columns, self.channel.wavelength_mm).reshape(field.shape)

    def user_rates(self, x: Floats) -> Floats:
        """Return each user's mean rate over the objective's cases, for any batch of layouts."""
        antennas_mm = self.antennas_mm(x)
        return self.objective.user_rates(case_grams(self.heard(antennas_mm, self.objective.cases.gains(antennas_mm))))

    def rates(self, x: Floats) -> Floats:
        return self.objective.of_user_rates(self.user_rates(x))

    def rate(self, x: Floats) -> float:
        return float(self.rates(x))

    def terms_and_gradients(self, x: Floats) -> tuple[Floats, Floats]:
        """Return the objective's terms, whose least is the rate, and their derivatives [terms, axes]."""
        antennas_mm, wavelength_mm = self.antennas_mm(x), self.channel.wavelength_mm
        field, slopes = self.objective.cases.gains_and_slopes(antennas_mm)
        heard = self.heard(antennas_mm, field)
        terms, pulls = self.objective.terms_and_pulls(heard)
        if receivers := self.receivers:
            heard, slopes, *flat_pulls = (each.reshape(len(antennas_mm), -1) for each in (heard, slopes, *pulls))
            by_antenna = np.array(
                [receivers.gradient(antennas_mm, heard, slopes, p, wavelength_mm) for p in flat_pulls]
            )
        else:
            by_antenna = 2 * (pulls.conj() * slopes).real.sum(axis=(2, 3))
        by_carriage = by_antenna.reshape(len(terms), self.carriages, -1).sum(axis=2)
        return terms, np.concatenate([by_carriage, by_antenna], axis=1)

    def finish(self, x: Floats) -> Floats:
        """Return `x` made buildable, or `stay` if that is as good."""
        moved = self.buildable(x)
        return moved if self.rate(moved) > self.rate(self.stay) + SAME_RATE else self.stay
