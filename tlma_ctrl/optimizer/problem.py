"""What a search works on: the layouts that it may choose from, and the rate of each."""

import numpy as np

from tlma_ctrl.channel.base import Channel, Floats
from tlma_ctrl.channel.rate import gram, gram_rate, rate_and_gradient, scaled_gains
from tlma_ctrl.geometry import Geometry, Layout
from tlma_ctrl.optimizer.antenna_rules import NO_RULES, AntennaRules
from tlma_ctrl.optimizer.space import Space, Steps

# Rates this close count as equal, so that no motor moves for a rounding error.
SAME_RATE = 1e-9


class Problem(Space):
    def __init__(
        self,
        geometry: Geometry,
        channel: Channel,
        start: Layout,
        steps: Steps | None = None,
        rules: AntennaRules = NO_RULES,
    ) -> None:
        super().__init__(geometry, start, steps, rules)
        self.channel = channel

    def rates(self, x: Floats) -> Floats:
        return gram_rate(gram(scaled_gains(self.channel, self.antennas_mm(x))))

    def rate(self, x: Floats) -> float:
        return float(self.rates(x))

    def rate_and_gradient(self, x: Floats) -> tuple[float, Floats]:
        rate, per_antenna = rate_and_gradient(self.channel, self.antennas_mm(x))
        return rate, np.concatenate([per_antenna.reshape(self.carriages, -1).sum(axis=1), per_antenna])

    def finish(self, x: Floats) -> Floats:
        """Return `x` made buildable, or `stay` if that is as good."""
        moved = self.buildable(x)
        return moved if self.rate(moved) > self.rate(self.stay) + SAME_RATE else self.stay
