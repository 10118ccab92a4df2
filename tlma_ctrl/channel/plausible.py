"""Refuses data that cannot be a channel, and warns of data that hardly can."""

import itertools

import numpy as np

from tlma_ctrl.channel.base import Channel, Complexes
from tlma_ctrl.channel.formats.notes import Notes, shown
from tlma_ctrl.channel.formats.samples import Samples
from tlma_ctrl.errors import listed

_SILENT_SHARE = 1e-8  # 160 dB below the strongest user is an instrument's floor
_FEWEST_TELLING_SAMPLES = 6
# The power of the difference between two users, as a share of theirs.
_IDENTICAL, _MEASURED_TWICE, _PROPORTIONAL = 1e-9, 2e-2, 1e-6
_PROBES = 12


def check_heard(users: list[str], gains: list[Complexes], notes: Notes) -> list[bool]:
    """Return which users have any signal. Raises ValueError if none has."""
    powers = [float(np.vdot(own, own).real) / max(len(own), 1) for own in gains]
    if not any(own.any() for own in gains):
        raise ValueError("every gain is zero, so nothing was measured or traced; check what was saved")
    is_heard = [power > _SILENT_SHARE**2 * max(powers) for power in powers]
    for user, own, heard in zip(users, gains, is_heard, strict=True):
        if not heard:
            found = "is silent: every gain is zero, or all but" if len(own) else "has no path"
            notes.warn(f"user {shown(user)} {found}, so the plan does nothing for that user; check the data")
    return is_heard


def _looks_formatted(gain: Complexes) -> bool:
    """Real parts of one sign beside imaginary parts that span a turn are a size and a phase."""
    if gain.real.min() < 0 < gain.real.max():
        return False
    low, high = gain.imag.min(), gain.imag.max()
    return any(high - low > turn * 0.75 and max(-low, high) <= turn * 1.001 for turn in (360, 2 * np.pi))


def _phase_doubt(gain: Complexes) -> str | None:
    if len(gain) < _FEWEST_TELLING_SAMPLES:
        return None
    if gain[0] == gain[-1] and (gain == gain[0]).all():
        return "the gain and its phase never change along the rail; check that the antenna moved and each sweep was new"
    if abs(gain @ gain) > (1 - 1e-9) * np.vdot(gain, gain).real:
        return (
            "the phase never changes along the rail, as in a scan of power alone or a formatted trace such as dB. "
            "The plan needs the phase: save the complex data"
        )
    if _looks_formatted(gain):
        return "the real and imaginary parts look like a magnitude or dB and a phase; if they are, name them so"
    return None


def check_samples(samples: Samples) -> None:
    """Raise ValueError for samples that cannot be a channel."""
    for k, (user, positions_mm) in enumerate(zip(samples.users, samples.positions_mm, strict=True)):
        if len(positions_mm) and positions_mm.min() == positions_mm.max():
            raise ValueError(
                f"{samples.place(k, 0)}: user {shown(user)} is sampled at this position only, and needs two or more; "
                "if the name is a typo, correct it"
            )
    doubts: dict[str, list[str]] = {}
    for k, is_heard in enumerate(check_heard(samples.users, samples.gain, samples.notes)):
        user, gain = shown(samples.users[k]), samples.gain[k]
        if is_heard and (doubt := _phase_doubt(gain)):
            doubts.setdefault(doubt, []).append(user)
        if is_heard and (zeros := np.flatnonzero(gain == 0)).size:
            samples.notes.warn(
                f"{samples.place(k, int(zeros[0]))}: the gain of user {user} is exactly zero "
                f"({len(zeros)} of {len(gain)} samples are); if nothing was measured there, remove those samples"
            )
    for doubt, users in doubts.items():
        samples.notes.warn(f"user {listed(users)}: {doubt}")


def shortest_scan(samples: Samples) -> str | None:
    """Name a user with far fewer positions than the rest, which explains why the rail is not covered."""
    spans = [float(np.ptp(positions_mm)) for positions_mm in samples.positions_mm]
    k = int(np.argmin(spans))
    if not spans[k] < 0.9 * max(spans):
        return None
    own_mm = samples.positions_mm[k]
    return (
        f"user {shown(samples.users[k])} has the shortest scan, from {own_mm.min():g} to {own_mm.max():g} mm, "
        f"beginning at {samples.place(k, 0)}; if the name is a typo, correct it"
    )


def check_distinct(channel: Channel, span_mm: tuple[float, float], notes: Notes, is_measured: bool) -> None:
    """Two measurements never agree to the last digit, so that raises ValueError. Paths may be meant to."""
    # The golden ratio spreads the probes on no grid, on which two directions could coincide.
    gains = channel.gains(span_mm[0] + (span_mm[1] - span_mm[0]) * (np.arange(_PROBES) * 0.6180339887 % 1))
    products = gains.conj().T @ gains
    powers = products.diagonal().real
    heard = np.flatnonzero(powers > _SILENT_SHARE**2 * powers.max())
    told: set[int] = set()
    for one, other in itertools.combinations(heard.tolist(), 2):
        pair = f"users {shown(channel.users[one])} and {shown(channel.users[other])}"
        difference = 2 - 4 * products[one, other].real / (powers[one] + powers[other])
        likeness = (abs(products[one, other]) / np.sqrt(powers[one]) / np.sqrt(powers[other])) ** 2
        if difference < _IDENTICAL and is_measured:
            raise ValueError(f"{pair} have identical gains, so one is a copy; save each user's own, or remove one")
        if other in told:
            continue
        if difference < _MEASURED_TWICE:
            notes.warn(f"{pair} have the same channel, or nearly; check that one is not a copy of the other")
            told.add(other)
        elif 1 - likeness < _PROPORTIONAL:
            notes.warn(
                f"{pair} have the same channel apart from a factor, so no layout can tell them apart; "
                "check that they are not frequencies or snapshots of one user"
            )
            told.add(other)
