"""Finds the shares in which to add an objective's terms, by the method of multipliers. No proof rests on them."""

import numpy as np

from tlma_ctrl.channel.base import Floats

# A term that lies this share of their mean below the others gains a whole share in one step.
_SOFTNESS = 0.03


def _nearest_shares(wanted: Floats) -> Floats:
    """Return the nearest rows that are never negative and add up to 1."""
    excess = np.cumsum(-np.sort(-wanted, axis=-1), axis=-1) - 1
    level = (excess / np.arange(1, wanted.shape[-1] + 1)).max(axis=-1, keepdims=True)
    return np.asarray(np.maximum(wanted - level, 0))


class Balance:
    """A smooth stand-in for the least term, which agrees with it best near `shares` and `terms`."""

    def __init__(self, shares: Floats, terms: Floats) -> None:
        self._shares, self._softness = shares, _SOFTNESS * max(float(terms.mean()), 1e-12)

    def shares_at(self, terms: Floats) -> Floats:
        """Return its gradient in the terms, which is also the next guess at the best shares."""
        shares = _nearest_shares(self._shares - (terms - terms.min(axis=-1, keepdims=True)) / self._softness)
        return np.asarray(shares / shares.sum(axis=-1, keepdims=True))

    def value(self, terms: Floats) -> Floats:
        shares = self.shares_at(terms)
        return np.asarray((shares * terms + self._softness / 2 * (shares - self._shares) ** 2).sum(axis=-1))

    def curvature(self, slopes: Floats, shares: Floats) -> Floats:
        """Return what it adds to the terms' own curvature, along changes with those `slopes` [changes, terms]."""
        active = slopes[:, shares > 0]
        uneven = active - active.mean(axis=1, keepdims=True)
        return np.asarray(uneven @ uneven.T / self._softness)
