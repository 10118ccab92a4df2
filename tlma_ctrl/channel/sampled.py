"""A channel measured along the rail, interpolated as the band-limited signal that it is.

Waves cannot vary along the rail faster than one cycle a wavelength. The samples are fitted with plane waves
in that band (Wiener interpolation), and the fit is held as a spline so that evaluating it is cheap.
"""

import math
from collections.abc import Sequence, Sized
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import make_interp_spline

from tlma_ctrl.channel.base import Channel, Complexes, Floats, complex_numbers, real_numbers
from tlma_ctrl.errors import InputError
from tlma_ctrl.limits import MAX_RAIL_WAVELENGTHS, MAX_SAMPLES

# Lengths in wavelengths.
_BAND = 1.03
_KNOT_SPACING = 1 / 16
_BIN_WIDTH = 1 / 128
_WINDOW, _OVERLAP = 32, 8
_MARGIN = 1.0  # the optimizer's grid looks a little past the ends
_WIDEST_GOOD_GAP = 0.4
_FEWEST_SPARE_SAMPLES = 4
_ASSUMED_NOISE_SHARE = 1e-4
_WORRYING_NOISE_SHARE = 0.1


class _Binned(NamedTuple):
    positions: Floats
    counts: Floats
    means: Complexes  # [bins, users]


def _bin(positions: Floats, values: Sequence[Complexes]) -> _Binned:
    """Average samples that all but coincide. This takes linear time, and bounds the size of the fit."""
    bins = ((positions - positions.min()) / _BIN_WIDTH + 0.5).astype(np.intp)
    counts = np.bincount(bins).astype(float)
    used = counts > 0

    def mean(part: Floats) -> Floats:
        return np.asarray(np.bincount(bins, part)[used] / counts[used])

    return _Binned(mean(positions), counts[used], np.column_stack([mean(v.real) + 1j * mean(v.imag) for v in values]))


def _fit_window(data: _Binned, knots: Floats) -> tuple[Complexes, Floats]:
    """The fit at `knots`, and each user's noise as a share of its power."""
    near = (data.positions >= knots[0] - _OVERLAP) & (data.positions <= knots[-1] + _OVERLAP)
    centre, roots = (knots[0] + knots[-1]) / 2, np.sqrt(data.counts[near])[:, None]
    users = data.means.shape[1]
    if not near.any():
        return np.zeros((len(knots), users), dtype=complex), np.zeros(users)
    thetas = np.linspace(-_BAND, _BAND, math.ceil(3 * (knots[-1] - knots[0] + 2 * _OVERLAP)))

    def waves(positions: Floats) -> Complexes:
        return np.asarray(np.exp(2j * np.pi * np.outer(positions - centre, thetas)) / np.sqrt(len(thetas)))

    left, strengths, right = np.linalg.svd(roots * waves(data.positions[near]), full_matrices=False)
    samples = roots * data.means[near]
    parts = left.conj().T @ samples
    # What no in-band wave explains is noise, and it sets how closely the fit follows the samples.
    in_band = strengths > 1e-4 * strengths[0]
    spare = len(samples) - int(in_band.sum())
    power = np.maximum((np.abs(samples) ** 2).sum(axis=0) / (roots**2).sum(), 1e-300)
    noise_share = np.full(users, _ASSUMED_NOISE_SHARE)
    if spare >= _FEWEST_SPARE_SAMPLES:
        noise_share = (np.abs(samples - left[:, in_band] @ parts[in_band]) ** 2).sum(axis=0) / spare / power
    shrunk = parts * strengths[:, None] / (strengths[:, None] ** 2 + np.maximum(noise_share, 1e-9))
    return waves(knots) @ (right.conj().T @ shrunk), noise_share


def _positions(values: object) -> Floats:
    """Arrays that are fit for use are not copied: they may hold millions of samples."""
    return values if type(values) is np.ndarray and values.dtype == float else real_numbers("positions_mm", values)


def _gains(values: object) -> Complexes:
    return values if type(values) is np.ndarray and values.dtype == complex else complex_numbers("gain", values)


def _per_user(
    positions_mm: ArrayLike | Sequence[ArrayLike], gain: ArrayLike | Sequence[ArrayLike]
) -> list[tuple[Floats, Complexes]]:
    if isinstance(positions_mm, list | tuple) and positions_mm and _positions(positions_mm[0]).ndim:
        if not np.iterable(gain) or not isinstance(gain, Sized) or len(gain) != len(positions_mm):
            raise InputError(f"positions_mm holds {len(positions_mm)} lists, one per user; gain must hold as many")
        series = [(_positions(x), _gains(h)) for x, h in zip(positions_mm, gain, strict=True)]
    else:
        shared_mm = _positions(positions_mm)
        series = [(shared_mm, column) for column in np.atleast_2d(_gains(gain).T)]
    if any(x.ndim != 1 or x.shape != h.shape or len(x) < 2 for x, h in series):
        raise InputError("each user needs a gain at each of two or more positions; shape gains as [positions, users]")
    if sum(len(x) for x, _ in series) > MAX_SAMPLES:
        raise InputError(f"there are more than {MAX_SAMPLES} samples, which is the limit")
    if not all(np.isfinite(x).all() and np.isfinite(h).all() for x, h in series):
        raise InputError("every position and gain must be finite")
    return series


class SampledChannel(Channel):
    """`gain` is h, shaped [positions, users]. For users sampled at different places, give a list of each."""

    def __init__(
        self,
        positions_mm: ArrayLike | Sequence[ArrayLike],
        gain: ArrayLike | Sequence[ArrayLike],
        *,
        wavelength_mm: float,
        snr_db: float,
        users: Sequence[str] | None = None,
    ) -> None:
        series = _per_user(positions_mm, gain)
        super().__init__(len(series), users, wavelength_mm, snr_db)
        wavelength_mm = self.wavelength_mm
        self._check_strength(max(float(np.abs(h).max()) for _, h in series))
        self._extent_mm = float(max(x.min() for x, _ in series)), float(min(x.max() for x, _ in series))
        first, last = (end_mm / wavelength_mm for end_mm in self._extent_mm)
        span = max(float(x.max()) - float(x.min()) for x, _ in series) / wavelength_mm
        if not first < last or span > 2 * MAX_RAIL_WAVELENGTHS or max(-first, last) > 1e9:
            raise InputError(
                f"the users' samples must share a stretch of rail, of at most {2 * MAX_RAIL_WAVELENGTHS} wavelengths; "
                "check the positions and their unit"
            )
        knots = first - _MARGIN + _KNOT_SPACING * np.arange(math.ceil((last - first + 2 * _MARGIN) / _KNOT_SPACING) + 1)
        fitted = np.empty((len(knots), len(series)), dtype=complex)
        alike: dict[bytes, list[int]] = {}
        for k, (x, _) in enumerate(series):
            alike.setdefault(x.tobytes(), []).append(k)
        for members in alike.values():
            data = _bin(series[members[0]][0] / wavelength_mm, [series[k][1] for k in members])
            windows = [_fit_window(data, part) for part in np.array_split(knots, math.ceil((last - first) / _WINDOW))]
            fitted[:, members] = np.concatenate([values for values, _ in windows])
            self._judge(data, members, np.mean([noise for _, noise in windows], axis=0))
            self._judge_repeats(data, members, [series[k][1] for k in members])
        self._ends_mm = knots[0] * wavelength_mm, knots[-1] * wavelength_mm
        self._spline = make_interp_spline(knots * wavelength_mm, fitted, k=5)

    def _judge(self, data: _Binned, members: list[int], noise_shares: Floats) -> None:
        names = ", ".join(self.users[k] for k in members)
        gap = float(np.diff(data.positions).max(initial=0))
        if gap > _WIDEST_GOOD_GAP:
            self.warnings += (
                f"the samples of user {names} are too sparse: up to {gap:.2f} wavelengths apart, "
                "so the channel between them is uncertain. Sample every quarter wavelength or closer",
            )
        if noise_shares.max() > _WORRYING_NOISE_SHARE:
            share, user = min(noise_shares.max(), 1), self.users[members[noise_shares.argmax()]]
            self.warnings += (
                f"about {share:.0%} of the power of user {user} varies faster than a radio wave can "
                "and is treated as noise; check the frequency and the units",
            )

    def _judge_repeats(self, data: _Binned, members: list[int], values: Sequence[Complexes]) -> None:
        for k, means, samples in zip(members, data.means.T, values, strict=True):
            power = float(np.vdot(samples, samples).real)
            if data.counts @ np.abs(means) ** 2 < (1 - _WORRYING_NOISE_SHARE) * power:
                self.warnings += (
                    f"the samples of user {self.users[k]} disagree where their positions repeat, and are averaged; "
                    "they must share one frequency and one phase reference",
                )

    @property
    def extent_mm(self) -> tuple[float, float]:
        return self._extent_mm

    def gains(self, positions_mm: ArrayLike) -> Complexes:
        return np.asarray(self._spline(np.clip(np.asarray(positions_mm, dtype=float), *self._ends_mm)))

    def gains_and_slopes(self, positions_mm: Floats) -> tuple[Complexes, Complexes]:
        inside_mm = np.clip(positions_mm, *self._ends_mm)
        return np.asarray(self._spline(inside_mm)), np.asarray(self._spline(inside_mm, 1))

    def peak_derivatives(self, mix: Complexes) -> Floats:
        # A spline lies within the convex hull of its coefficients.
        splines = [self._spline, *(self._spline.derivative(order) for order in range(1, 5))]
        return np.array([np.linalg.norm(spline.c @ mix, axis=1).max() for spline in splines])
