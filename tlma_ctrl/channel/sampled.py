"""A channel measured along the rail, interpolated as the band-limited signal that it is."""

from collections.abc import Sequence, Sized

import numpy as np
from numpy.typing import ArrayLike

from tlma_ctrl.channel.base import Channel, Complexes, Floats, complex_numbers, real_numbers
from tlma_ctrl.channel.field_fit import CLEAN_SHARE
from tlma_ctrl.channel.rail_fit import RailFit, Series
from tlma_ctrl.channel.sample_doubts import sample_doubts
from tlma_ctrl.channel.sweep import SweptSamples
from tlma_ctrl.errors import InputError
from tlma_ctrl.limits import MAX_RAIL_WAVELENGTHS, MAX_SAMPLES


def _positions(values: object) -> Floats:
    """Return the positions as floats. An array of those is not copied, since it may hold millions of samples."""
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

    sweep: SweptSamples | None = None  # set by a reader whose file has other frequencies too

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
        own = [Series(x, h[:, None]) for x, h in series]
        self.fit = RailFit(own, wavelength_mm, *self._extent_mm, shape=(len(series),))
        self.warnings = sample_doubts(self.users, self.fit.fits)
        if any(each.noise_share > CLEAN_SHARE for each in self.fit.fits):
            self.draw_errors = self.fit.draw_errors

    @property
    def extent_mm(self) -> tuple[float, float]:
        return self._extent_mm

    def gains(self, positions_mm: ArrayLike) -> Complexes:
        return self.fit.gains(positions_mm)

    def gains_and_slopes(self, positions_mm: Floats) -> tuple[Complexes, Complexes]:
        return self.fit.gains_and_slopes(positions_mm)

    def peak_derivatives(self, mix: Complexes) -> Floats:
        return self.fit.peak_derivatives(mix)

    def fit_sweep(self, points: Sequence[int]) -> RailFit:
        """Return the fit at those points of `sweep`, times the square root of the SNR, as a band's cases."""
        assert self.sweep
        series, amplitude = [], np.sqrt(self.snr)
        for user, positions_mm, gains in zip(self.users, self.sweep.positions_mm, self.sweep.gain, strict=True):
            for point in points:
                if not (np.isfinite(gains[point]).all() and self._is_covered_by(positions_mm[point])):
                    raise InputError(
                        f"channel.bandwidth: at {self.sweep.hz[point] / 1e9:.9g} GHz, user {user} lacks some of the "
                        "samples that it has at the carrier, or one is no number; mend the sweep, or narrow the band"
                    )
            if all(np.array_equal(positions_mm[point], positions_mm[points[0]]) for point in points):
                series.append(Series(positions_mm[points[0]], amplitude * np.column_stack([gains[p] for p in points])))
            else:
                series += [Series(positions_mm[point], amplitude * gains[point][:, None]) for point in points]
        shortest_mm = self.wavelength_mm * self.carrier_hz / self.sweep.hz[points[-1]]
        return RailFit(series, shortest_mm, *self._extent_mm, shape=(len(points), len(self.users)))

    def _is_covered_by(self, positions_mm: Floats) -> bool:
        first_mm, last_mm = self._extent_mm
        spare_mm = self.wavelength_mm / 4
        return bool(
            len(positions_mm) > 1
            and positions_mm.min() < first_mm + spare_mm
            and positions_mm.max() > last_mm - spare_mm
        )
