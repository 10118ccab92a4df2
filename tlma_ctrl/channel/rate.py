"""Uplink rates under MMSE combining, in bit/s/Hz.

With G = gamma H^H H and A = (I + G)^-1, user k's rate is -log2 A[k, k].
"""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from tlma_ctrl.channel.base import Channel, Complexes, Floats

LN2 = float(np.log(2))
_MOST_USERS_BATCHED, _FEWEST_BATCHED = 4, 100


def scaled_gains(channel: Channel, positions_mm: ArrayLike) -> Complexes:
    """Return what an array at those positions hears, times sqrt(gamma) so that the noise has unit power."""
    return channel.heard(positions_mm) * float(np.sqrt(channel.snr))


def gram(scaled: Complexes) -> Complexes:
    """Return G for gains shaped [..., antennas, users]."""
    return scaled.conj().swapaxes(-1, -2) @ scaled


@cache
def _identity(users: int) -> Complexes:
    return np.eye(users, dtype=complex)


def error_covariance(gram_matrix: Complexes) -> Complexes:
    """Return A, for any batch of G."""
    return np.linalg.inv(gram_matrix + _identity(gram_matrix.shape[-1]))  # type: ignore[return-value, unused-ignore]


def _errors_of_many(gram_matrix: Complexes) -> Floats:
    """Return A's diagonal by Gauss-Jordan steps on a whole batch at once, which beats LAPACK on small matrices."""
    users = gram_matrix.shape[-1]
    table = np.moveaxis(gram_matrix + _identity(users), (-2, -1), (0, 1)).copy()
    for k in range(users):
        reciprocal, column = 1 / table[k, k].real, table[:, k].copy()
        table[:, k], table[k, k] = 0, 1
        row = table[k] * reciprocal
        table -= column[:, None] * row
        table[k] = row
    return np.asarray(table.diagonal().real)


def gram_user_rates(gram_matrix: Complexes) -> Floats:
    """Return each user's rate in bit/s/Hz, for any batch of G."""
    users = gram_matrix.shape[-1]
    if users <= _MOST_USERS_BATCHED and gram_matrix.size >= _FEWEST_BATCHED * users**2:
        errors = _errors_of_many(gram_matrix)
    else:
        errors = error_covariance(gram_matrix).diagonal(0, -2, -1).real
    rates: Floats = np.maximum(-np.log2(errors), 0.0)
    return rates


def gram_rate(gram_matrix: Complexes) -> Floats:
    """Return the sum-rate, for any batch of G."""
    rates: Floats = gram_user_rates(gram_matrix).sum(axis=-1)
    return rates


def rates_of_gains(gains: Complexes, snr_db: float) -> Floats:
    """Return each user's rate, for gains shaped [..., antennas, users]."""
    return gram_user_rates(gram(gains * 10 ** (snr_db / 20)))


def user_rates(channel: Channel, antennas_mm: ArrayLike) -> Floats:
    return gram_user_rates(gram(scaled_gains(channel, antennas_mm)))


def sum_rate(channel: Channel, antennas_mm: ArrayLike) -> float:
    return float(user_rates(channel, antennas_mm).sum())


def combiners(channel: Channel, antennas_mm: ArrayLike) -> Complexes:
    """Return the unit-norm MMSE combiners, shaped [users, antennas]."""
    scaled = scaled_gains(channel, antennas_mm)
    vectors: Complexes = (scaled @ error_covariance(gram(scaled))).T
    # Every combiner is as good as another for a silent user.
    vectors[np.linalg.norm(vectors, axis=1) == 0, 0] = 1
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)  # type: ignore[no-any-return, unused-ignore]
