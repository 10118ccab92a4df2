"""What a search maximises. Nothing else in the optimizer knows a formula for a rate."""

import numpy as np

from tlma_ctrl.channel.base import Complexes, Floats
from tlma_ctrl.channel.cases import Cases
from tlma_ctrl.channel.rate import LN2, error_covariance, gram, gram_user_rates


class Objective:
    """The least of some *terms*, each a weighted sum of the users' mean rates over the channel's cases.

    `weights` is shaped [terms, users]. A sum-rate has one term, and the worst user's rate has one for each user.
    It is concave in the cases' matrices G, which are shaped [..., cases, users, users].
    """

    def __init__(self, cases: Cases, weights: Floats) -> None:
        self.cases, self.weights = cases, weights
        self.case_count, self.user_count = map(int, cases.gains(np.zeros(1)).shape[-2:])
        self.has_one_term = len(weights) == 1
        self.even_shares = np.full(len(weights), 1 / len(weights))
        self.scale = float(weights.max())  # its size, as a multiple of a plain rate's
        self._per_case = weights / self.case_count
        self._per_nat = self._per_case[:, None, None] / LN2

    @property
    def work_per_value(self) -> float:
        """About the microseconds that the further cases add to the value of one G."""
        return (self.case_count - 1) * (0.15 + 0.035 * self.user_count**2)

    def user_rates(self, grams: Complexes) -> Floats:
        """Return each user's mean rate over the cases."""
        rates = gram_user_rates(grams)
        return rates[..., 0, :] if self.case_count == 1 else rates.mean(axis=-2)

    def of_user_rates(self, user_rates: Floats) -> Floats:
        """Return the value for rates shaped [..., users], which may as well be measured ones."""
        if self.has_one_term:
            return np.asarray((user_rates * self.weights[0]).sum(axis=-1))
        return np.asarray((user_rates @ self.weights.T).min(axis=-1))

    def value(self, grams: Complexes) -> Floats:
        return self.of_user_rates(self.user_rates(grams))

    def terms(self, grams: Complexes) -> Floats:
        return self.user_rates(grams) @ self.weights.T

    def terms_and_pulls(self, gains: Complexes) -> tuple[Floats, Complexes]:
        """Return the terms for gains g [antennas, cases, users], and each one's `pull`, shaped like g.

        A small change dg changes a term by 2 Re sum(conj(pull) dg).
        """
        by_case = gains.swapaxes(0, 1)
        covariance = error_covariance(gram(by_case))
        errors = covariance.diagonal(0, 1, 2).real
        pulls = ((by_case @ covariance) * (self._per_nat / errors[:, None])) @ covariance
        return self._per_case @ -np.log2(errors).sum(axis=0), pulls.swapaxes(1, 2)

    def tangent(self, grams: Complexes, shares: Floats) -> tuple[float, Complexes]:
        """Return the value at G, and `mix` for each case, of a plane above the objective with gradient mix @ mix^H.

        It touches the sum of the terms in those `shares`. They add up to 1, so that sum is never below the least term.
        """
        covariance, weights = error_covariance(grams), shares @ self._per_case
        errors = covariance.diagonal(0, 1, 2).real
        return -float((np.log2(errors) @ weights).sum()), covariance * np.sqrt(weights / (errors * LN2))[:, None]

    def derivatives(self, grams: Complexes, changes: Complexes, shares: Floats) -> tuple[Floats, Floats]:
        """Return each term's slope at G along each of `changes`, and the curvature of the terms' sum in `shares`.

        They are shaped [changes, terms] and [changes, changes]. The curvature is the Hessian with its sign reversed.
        """
        covariance, count, weights = error_covariance(grams), len(changes), shares @ self._per_case
        # One tall matrix for each case multiplies far faster than many small ones.
        cases, users = self.case_count, self.user_count
        halves = (changes.swapaxes(0, 1).reshape(cases, -1, users) @ covariance).reshape(cases, count, users, users)
        whole = halves.conj().swapaxes(2, 3).reshape(cases, -1, users) @ covariance
        whole = (whole / covariance.diagonal(0, 1, 2).real[:, None]).reshape(halves.shape)
        gains = whole.diagonal(0, 2, 3).real.swapaxes(0, 1)
        left, right = (each.swapaxes(0, 1).reshape(count, -1).view(np.float64) for each in (halves, whole * weights))
        squares = gains.reshape(count, -1) @ (gains * weights).reshape(count, -1).T
        return gains.sum(axis=1) @ self._per_case.T / LN2, (2 * left @ right.T - squares) / LN2

    def added_values(self, grams: Complexes, gains: Complexes, shares: Floats) -> Floats:
        """Return what one more antenna adds to the terms' sum in `shares`, for `gains` [places, cases, users]."""
        covariance, by_case = error_covariance(grams), np.ascontiguousarray(gains.swapaxes(0, 1))
        mixed = by_case @ covariance  # the rest is a rank-one update of A
        shrink = (mixed.real**2 + mixed.imag**2) / covariance.diagonal(0, 1, 2).real[:, None]
        shrink /= 1 + np.einsum("cij,cij->ci", mixed.view(np.float64), by_case.view(np.float64))[..., None]
        return np.asarray(-np.log2(np.maximum(1 - shrink, 1e-15)).sum(axis=0) @ (shares @ self._per_case))
