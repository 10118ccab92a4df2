"""Fits samples along a whole rail, window by window, and holds the result as a spline that is cheap to evaluate."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import make_interp_spline

from tlma_ctrl.channel.base import Complexes, Floats
from tlma_ctrl.channel.field_fit import FieldFit, Stretch

# Lengths in wavelengths.
_KNOT_SPACING = 1 / 16
_BIN_WIDTH = 1 / 128
_WINDOW, _OVERLAP = 32, 8
_MARGIN = 1.0  # the optimizer's grid looks a little past the ends


class Series(NamedTuple):
    """One user's samples, with gains shaped [samples, frequencies]."""

    positions_mm: Floats
    gains: Complexes


class _Bins:
    """Groups samples that all but coincide. This takes linear time, and bounds the size of the fit."""

    def __init__(self, positions: Floats) -> None:
        self._bins = ((positions - positions.min()) / _BIN_WIDTH + 0.5).astype(np.intp)
        counts = np.bincount(self._bins).astype(float)
        self._used, self._counts = counts > 0, counts[counts > 0]
        self.positions = self.mean(positions)
        # Repeats do not average away an error of position or a drift, so no place outweighs the usual one.
        self.weights = np.minimum(self._counts / np.median(self._counts), 1)

    def mean(self, values: Floats) -> Floats:
        return np.asarray(np.bincount(self._bins, values)[self._used] / self._counts)


class _Window(NamedTuple):
    knots: Floats
    near: slice  # the places that it is fitted to
    stretch: Stretch


def _windows(bins: _Bins, knots: Floats) -> list[_Window]:
    """Return the windows that have any samples."""
    windows = []
    for part in np.array_split(knots, math.ceil((knots[-1] - knots[0] - 2 * _MARGIN - _KNOT_SPACING) / _WINDOW) or 1):
        near = slice(*bins.positions.searchsorted([part[0] - _OVERLAP, part[-1] + _OVERLAP]))
        if len(places := bins.positions[near]):
            ends = min(part[0], places[0]), max(part[-1], places[-1])
            windows.append(_Window(part, near, Stretch(places, bins.weights[near], *ends)))
    return windows


class SeriesFit:
    """One series, fitted. Its shares are of the samples' power, once repeats at one place are averaged."""

    def __init__(self, bins: _Bins, windows: list[_Window], gains: Complexes, knots: Floats) -> None:
        self.places, self._windows = bins.positions, windows
        self.means = np.column_stack([bins.mean(each.real) + 1j * bins.mean(each.imag) for each in gains.T])
        self._fits = [FieldFit(window.stretch, self.means[window.near]) for window in windows]
        self.at_knots = np.zeros((len(knots), gains.shape[1]), dtype=complex)
        powers = np.mean(np.abs(self.means) ** 2, axis=1)
        noise = unseen = total = 0.0
        for window, fit in zip(windows, self._fits, strict=True):
            self.at_knots[knots.searchsorted(window.knots)] = fit.field(window.stretch.waves(window.knots))
            noise += fit.noise_share * powers[window.near].sum()
            unseen, total = unseen + fit.unseen_errors.sum(), total + powers[window.near].sum()
        self.noise_share, self.unseen_share = (float(each / total) if total else 0.0 for each in (noise, unseen))
        self.spare_samples = min((window.stretch.spare_samples for window in windows), default=0)
        with_scatter = float(bins.mean(np.abs(gains[:, 0]) ** 2).sum())
        self.scatter_share = 1 - float(np.sum(np.abs(self.means[:, 0]) ** 2)) / with_scatter if with_scatter else 0.0

    def draw_errors(self, positions: Floats, draws: int, rng: np.random.Generator) -> Complexes:
        """Return draws [draws, positions, frequencies] of what the true field may differ from the fit by."""
        errors = np.zeros((draws, len(positions), self.means.shape[1]), dtype=complex)
        for window, fit in zip(self._windows, self._fits, strict=True):
            inside = (positions >= window.knots[0]) & (positions < window.knots[-1] + _KNOT_SPACING)
            if inside.any():
                errors[:, inside] = fit.draw_errors(window.stretch.waves(positions[inside]), draws, rng)
        return errors


class RailFit:
    """The fitted gains from `first_mm` to `last_mm`, with the series' columns side by side and reshaped to `shape`."""

    work_per_place = 0.0

    def __init__(
        self, series: Sequence[Series], wavelength_mm: float, first_mm: float, last_mm: float, shape: tuple[int, ...]
    ) -> None:
        self._wavelength_mm, self._shape = wavelength_mm, shape
        count = math.ceil(((last_mm - first_mm) / wavelength_mm + 2 * _MARGIN) / _KNOT_SPACING) + 1
        knots = first_mm / wavelength_mm - _MARGIN + _KNOT_SPACING * np.arange(count)
        prepared: dict[bytes, tuple[_Bins, list[_Window]]] = {}
        self.fits = []
        for positions_mm, gains in series:
            if (key := positions_mm.tobytes()) not in prepared:
                bins = _Bins(positions_mm / wavelength_mm)
                prepared[key] = bins, _windows(bins, knots)
            self.fits.append(SeriesFit(*prepared[key], gains, knots))
        self._ends_mm = knots[0] * wavelength_mm, knots[-1] * wavelength_mm
        self._spline = make_interp_spline(knots * wavelength_mm, self._joined([f.at_knots for f in self.fits]), k=5)

    def _joined(self, columns: list[Complexes]) -> Complexes:
        """Return columns that run through each user's frequencies in turn, shaped [..., (frequencies,) users]."""
        joined = np.concatenate(columns, axis=-1)
        by_user = joined.reshape(*joined.shape[:-1], self._shape[-1], -1)
        return by_user.swapaxes(-1, -2).reshape(joined.shape[:-1] + self._shape)

    def gains(self, positions_mm: ArrayLike) -> Complexes:
        return np.asarray(self._spline(np.clip(np.asarray(positions_mm, dtype=float), *self._ends_mm)))

    def gains_along(self, first_mm: float, step_mm: float, count: int) -> Complexes:
        return self.gains(first_mm + step_mm * np.arange(count))

    def gains_and_slopes(self, positions_mm: Floats) -> tuple[Complexes, Complexes]:
        inside_mm = np.clip(positions_mm, *self._ends_mm)
        return np.asarray(self._spline(inside_mm)), np.asarray(self._spline(inside_mm, 1))

    def peak_derivatives(self, mix: Complexes) -> Floats:
        # A spline lies within the convex hull of its coefficients.
        splines = [self._spline, *(self._spline.derivative(order) for order in range(1, 5))]
        return np.stack([np.linalg.norm(each.c.swapaxes(0, -2) @ mix, axis=-1).max(axis=-1) for each in splines], -1)

    def draw_errors(self, positions_mm: Floats, draws: int, rng: np.random.Generator) -> Complexes:
        """Return draws [draws, positions, frequencies, users] of what the true gains may differ from these by."""
        errors = self._joined([fit.draw_errors(positions_mm / self._wavelength_mm, draws, rng) for fit in self.fits])
        return errors.reshape(draws, len(positions_mm), -1, self._shape[-1])
