"""A channel from samples that several antennas took, each through a receiver with its own unknown gain."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tlma_ctrl.channel.base import Channel, Complexes, Floats, Indices
from tlma_ctrl.channel.coupling import half_wavelength_db
from tlma_ctrl.channel.gain_fit import GainFit, Series, fit_gains
from tlma_ctrl.channel.receivers import Receivers
from tlma_ctrl.channel.sampled import SampledChannel
from tlma_ctrl.errors import InputError, listed
from tlma_ctrl.limits import MAX_ANTENNAS, MAX_RAIL_WAVELENGTHS, MAX_USERS

# Lengths in wavelengths.
_BIN_WIDTH = 1 / 32
_FIELD_SPACING = 1 / 8
_MARGIN = 1 / 4  # the field is trusted this far beyond the last sample
_WIDEST_GOOD_GAP, _WIDEST_USUAL_GAP = 1.05, 0.45  # no antenna ever stands between two carriages that touch
_WORRYING_NOISE_SHARE = 0.1
_WORRYING_SHARE_IN_A_SURVEY = 0.25  # a survey finds smaller misfits by comparing them with its repeated captures
_WORRYING_DISTRUST = 10.0
_WORRYING_GAIN_DB = 10.0
_MOST_TURNS = 1000
_FEWEST_SAMPLES_PER_TURN = 3
_JUMP_RAD = 0.5
_SAME_GAIN_DB = 0.2  # receivers that all lie this close to the median count as equal
_FARTHEST_TELLING_SPACING = 2.0


def _numbered(labels: Sequence[NDArray[Any]]) -> tuple[NDArray[Any], list[Indices]]:
    distinct = np.unique(np.concatenate(labels))
    return distinct, [np.searchsorted(distinct, each) for each in labels]


def _binned(positions: Floats, values: Complexes, antennas: Indices, captures: Indices) -> Series:
    """Average what one antenna took at one place in one capture, which bounds the size of the fit."""
    places = ((positions - positions.min()) / _BIN_WIDTH + 0.5).astype(np.int64)
    keys = (places * MAX_ANTENNAS + antennas) * (captures.max() + 1) + captures
    _, firsts, bins, counts = np.unique(keys, return_index=True, return_inverse=True, return_counts=True)
    x, real, imaginary = (np.bincount(bins, part) / counts for part in (positions, values.real, values.imag))
    return Series(x, real + 1j * imaginary, counts.astype(float), antennas[firsts], captures[firsts])


def _checked(
    positions_mm: Sequence[ArrayLike], gain: Sequence[ArrayLike], wavelength_mm: float
) -> tuple[list[Floats], list[Complexes]]:
    positions = [np.asarray(each, dtype=float) / wavelength_mm for each in positions_mm]
    values = [np.asarray(each, dtype=complex) for each in gain]
    if not 1 <= len(values) <= MAX_USERS:
        raise InputError(f"the channel has {len(values)} users; it must have from 1 to {MAX_USERS}")
    if any(len(each) < 2 for each in values):
        raise InputError("each user needs a gain at each of two or more positions")
    if not all(np.isfinite(each).all() for each in (*positions, *values)):
        raise InputError("every position and gain must be finite")
    everywhere = np.concatenate(positions)
    shared = min(each.max() for each in positions) - max(each.min() for each in positions)
    if shared < 0 or np.ptp(everywhere) > 2 * MAX_RAIL_WAVELENGTHS or np.abs(everywhere).max() > 1e9:
        raise InputError(
            f"the users' samples must share a stretch of rail, of at most {2 * MAX_RAIL_WAVELENGTHS} wavelengths; "
            "check the positions and their unit"
        )
    if not any(each.any() for each in values):
        raise InputError("every gain is zero; check the radio and its cables")
    return positions, values


def _rms(values: Complexes) -> float:
    peak = float(np.abs(values).max())
    return peak * float(np.sqrt(np.mean(np.abs(values / peak) ** 2))) if peak > 1e-150 else 0.0


class Calibration:
    """The fields and the receivers' gains. The first four arguments hold one 1-D array per user; labels are integers.

    `array_size` is the number of antennas of the rig whose own survey this is, in whole captures. With it the coupling
    is fitted too, and the channel is as that rig's receivers hear it. `earlier` is a fit to fewer of those captures.
    """

    def __init__(
        self,
        positions_mm: Sequence[ArrayLike],
        gain: Sequence[ArrayLike],
        antennas: Sequence[ArrayLike],
        captures: Sequence[ArrayLike] | None,
        wavelength_mm: float,
        array_size: int | None = None,
        earlier: "Calibration | None" = None,
    ) -> None:
        self._array_size = array_size
        positions, values = _checked(positions_mm, gain, wavelength_mm)
        self._wavelength_mm, self._sizes = wavelength_mm, np.array([_rms(each) for each in values])
        self._first, self._last = max(each.min() for each in positions), min(each.max() for each in positions)
        self._heard = [k for k, size in enumerate(self._sizes) if size]
        labels = [np.asarray(antennas[k]) for k in self._heard]
        alive = np.unique(np.concatenate([each[values[k] != 0] for k, each in zip(self._heard, labels, strict=True)]))
        if len(alive) > MAX_ANTENNAS:
            raise InputError(
                f"the column antenna names {len(alive)} antennas, and the limit is {MAX_ANTENNAS}; "
                "it should say which antenna took each sample"
            )
        self._antennas, self._silent = alive, np.setdiff1d(np.concatenate(labels), alive)
        taken, turns = _numbered([np.asarray(captures[k]) for k in self._heard] if captures else labels)
        most_turns = min(_MOST_TURNS, sum(map(len, labels)) // _FEWEST_SAMPLES_PER_TURN)
        self._may_turn = bool(captures) and len(taken) > 1 and len(taken) * len(labels) <= most_turns
        count = len(taken) if self._may_turn or array_size else 1
        self._series = []
        for k, label, turn in zip(self._heard, labels, turns, strict=True):
            kept, unit = np.isin(label, alive), values[k] / self._sizes[k]
            numbers = np.searchsorted(alive, label[kept])
            self._series.append(_binned(positions[k][kept], unit[kept], numbers, turn[kept] % count))
        is_like = earlier and earlier._heard == self._heard and np.array_equal(earlier._antennas, alive)
        self._fit: GainFit = fit_gains(
            self._series,
            len(alive),
            count,
            may_turn=self._may_turn,
            may_couple=self._may_couple,
            earlier=earlier._fit if earlier and is_like else None,
        )
        self._mean_gain = _rms(self._fit.gains)

    @property
    def _may_couple(self) -> bool:
        """Whether wired antennas have stood near enough to each other to show their coupling."""
        series = self._series[0]
        order = np.lexsort((series.positions, series.captures))
        gaps = np.diff(series.positions[order])[np.diff(series.captures[order]) == 0]
        return bool(self._array_size and (gaps < _FARTHEST_TELLING_SPACING).any())

    @property
    def coupling_db(self) -> float | None:
        """The coupling at half a wavelength, or None if the samples show none."""
        return half_wavelength_db(self._fit.coupling) if self._fit.coupling else None

    @property
    def has_phase_jumps(self) -> bool:
        """Whether each capture has a phase of its own."""
        return self._fit.with_turns

    def _receivers(self) -> Receivers | None:
        """Return the surveyed rig's receivers, or None if they are as good as ideal, so that plans keep their proof."""
        if not self._array_size:
            return None
        fitted = self.receiver_gains
        gains = np.array([fitted.get(number, 0j) for number in range(1, self._array_size + 1)])
        is_ideal = gains.all() and not self._fit.coupling and np.abs(self._gains_db()).max() < _SAME_GAIN_DB
        return None if is_ideal else Receivers(gains, self._fit.coupling)

    @property
    def receiver_gains(self) -> dict[int, complex]:
        """Each wired antenna's gain by its number, with a mean power of 1."""
        gains = zip(self._antennas.tolist(), (self._fit.gains / self._mean_gain).tolist(), strict=True)
        return dict(gains) | dict.fromkeys(self._silent.tolist(), 0j)

    @property
    def noise_powers(self) -> Floats:
        """For each user, the power in one sample that the fit cannot explain."""
        powers = np.zeros(len(self._sizes))
        powers[self._heard] = self._fit.noise_shares * (self._sizes[self._heard] * self._mean_gain) ** 2
        return powers

    @property
    def unexplained_shares(self) -> Floats:
        """For each user who is heard, the share of the power that the fit cannot explain."""
        return np.asarray(self._fit.noise_shares * self._mean_gain**2)

    @property
    def cost_per_sample(self) -> float:
        """The mean negative log-likelihood of a sample, as it was given."""
        return self._fit.cost_per_sample + 2 * float(np.log(self._sizes[self._heard]).mean())

    def channel(
        self, users: Sequence[str] | None, snr_db: float, extent_mm: tuple[float, float] | None = None
    ) -> Channel:
        """Return the field as a lone antenna with a receiver of mean gain sees it. Beyond the samples it fades away."""
        first, last = float(self._first) - _MARGIN, float(self._last) + _MARGIN
        if extent_mm:
            first, last = min(first, extent_mm[0] / self._wavelength_mm), max(last, extent_mm[1] / self._wavelength_mm)
        along = np.linspace(first, last, max(math.ceil((last - first) / _FIELD_SPACING), 16) + 1)
        field = np.zeros((len(along), len(self._sizes)), dtype=complex)
        field[:, self._heard] = self._fit.field(along) * (self._sizes[self._heard] * self._mean_gain)
        wavelength_mm = self._wavelength_mm
        channel = SampledChannel(along * wavelength_mm, field, wavelength_mm=wavelength_mm, snr_db=snr_db, users=users)
        channel.receivers, channel.summary = self._receivers(), self._summary()
        channel.warnings = (*self._phase_doubts(), *self._antenna_doubts(), *self._sample_doubts(channel.users))
        return channel

    def _gains_db(self) -> Floats:
        sizes = np.abs(self._fit.gains)
        return np.asarray(20 * np.log10(sizes / np.median(sizes)))

    def _summary(self) -> tuple[str, ...]:
        gains_db = self._gains_db()
        return (
            f"Fitted the gains of {len(gains_db)} receivers: {gains_db.min():+.1f} to {gains_db.max():+.1f} dB; "
            f"a sample's SNR is about {-10 * math.log10(self.unexplained_shares.mean()):.0f} dB",
            *self._coupling_summary(),
        )

    def _coupling_summary(self) -> list[str]:
        if self.coupling_db is not None:
            return [f"The antennas couple: {self.coupling_db:.1f} dB at half a wavelength"]
        return ["The samples show no coupling between the antennas"] if self._may_couple else []

    def _phase_doubts(self) -> list[str]:
        if not self._fit.with_turns:
            return []
        steps = np.angle(np.exp(1j * np.diff(self._fit.turns)))
        swing = np.ptp(np.cumsum(steps, axis=1), axis=1).max()
        # A drift goes on in one direction, and jumps do not.
        if np.abs(steps).mean() < _JUMP_RAD and np.abs(steps.sum(axis=1)).sum() > np.abs(steps).sum() / 2:
            return [
                f"the phase drifted by {math.degrees(swing):.0f} degrees while the samples were taken, "
                "and the fit took that out; let the radio warm up, and keep the users and the room still"
            ]
        return [
            f"the phase is not coherent between captures: it jumps by {math.degrees(np.abs(steps).mean()):.0f} degrees "
            "on average, which the fit can take out only in part. Lock the radios to one clock, "
            "or divide each capture by the gain of a reference antenna that stands still"
        ]

    def _antenna_doubts(self) -> list[str]:
        doubts, odd = [], self._fit.distrust > _WORRYING_DISTRUST
        weak = [*self._silent, *self._antennas[(self._gains_db() < -_WORRYING_GAIN_DB) & ~odd]]
        if weak:
            unheeded = "" if self._array_size else ", which the plan does not allow for"
            doubts.append(
                f"antenna {listed([str(each) for each in weak])} is silent or far weaker than the others"
                f"{unheeded}; check its cable and its receiver"
            )
        if odd.any():
            doubts.append(
                f"the samples of antenna {listed([str(each) for each in self._antennas[odd]])} do not fit the others', "
                "and count for little; check its cable, its place in the order of the antennas, and its motor"
            )
        return doubts

    def _sample_doubts(self, users: Sequence[str]) -> list[str]:
        doubts = [
            f"every gain of user {name} is zero; check its transmitter"
            for name, size in zip(users, self._sizes, strict=True)
            if not size
        ]
        gaps = np.concatenate([np.diff(np.sort(each.positions)) for each in self._series])
        gap, wide = gaps.max(initial=0), gaps[gaps > _WIDEST_USUAL_GAP]
        if gap > _WIDEST_GOOD_GAP or wide.sum() > 0.7 * gaps.sum():
            doubts.append(
                f"the samples are too sparse: up to {gap:.2f} wavelengths apart, "
                "so the channel between them is uncertain"
            )
        shares = self.unexplained_shares
        if shares.max() > (_WORRYING_SHARE_IN_A_SURVEY if self._array_size else _WORRYING_NOISE_SHARE):
            untried = (
                ""
                if self._may_turn or self._array_size
                else ". If the phase differs between captures, add a `capture` column"
            )
            doubts.append(
                f"about {min(shares.max(), 1):.0%} of the power of user {users[self._heard[shares.argmax()]]} "
                "fits no steady field and is treated as noise. If its signal is not that weak, "
                f"check the frequency, the order of the antennas, and that the room stayed the same{untried}"
            )
        return doubts


def fit_with_receiver_gains(
    positions_mm: Sequence[ArrayLike],
    gain: Sequence[ArrayLike],
    antennas: Sequence[ArrayLike],
    captures: Sequence[ArrayLike] | None,
    *,
    users: Sequence[str] | None,
    wavelength_mm: float,
    snr_db: float,
) -> Channel:
    """Return the channel of a table whose samples name their antennas. The arguments are as for `Calibration`."""
    return Calibration(positions_mm, gain, antennas, captures, wavelength_mm).channel(users, snr_db)
