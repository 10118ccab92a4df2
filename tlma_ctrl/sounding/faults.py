"""Names the faults of a radio that show in its captures alone, most of them before the rig has moved."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc, fdtri, gammaincc

from tlma_ctrl.channel.base import Complexes, Floats
from tlma_ctrl.errors import listed
from tlma_ctrl.radio.capture import Capture
from tlma_ctrl.radio.contract import RadioError
from tlma_ctrl.sounding.averaging import FALSE_ALARMS, Repeats

_CHANCE_OF_NOISE_PASSING = 1e-3
_GAINS_TO_RULE_OUT_A_SIGNAL, _MOST_CAPTURES_TO_FIND_A_SIGNAL = 60, 8
_RUINOUS_WANDER = 0.2
_ROUNDING = 1e-12  # of the power
_MOST_UNLIKE = 0.05  # of the power, for two users or antennas to count as the same
_STEADIEST_SUM = 0.15  # of the variance that the users' powers would give if they were unrelated
_LEAST_ARRAY_SNR = 0.5
# Even without a limit, the sum of two waves lingers at its peak: this share of the two top bands is in the upper.
_NATURAL_PILE, _LEAST_PILE = 0.72, 0.8
_FEWEST_VALUES_TO_COMPARE = 3


class UnusableCaptures(RadioError):
    """The radio answers, but what it gives is no measurement of the channel."""


class Fault(NamedTuple):
    text: str
    spoils_survey: bool = False
    spoils_rate: bool = False


def hears_a_signal(repeats: Repeats) -> bool:
    """Return whether each capture has more in common with the next than noise would."""
    gains, antennas = repeats.raw_gains, len(repeats.gains)
    if repeats.wander or antennas < 2 or len(gains) < 2:
        return True
    powers = (np.abs(gains) ** 2).sum(axis=1)
    shared = np.abs((gains[:-1].conj() * gains[1:]).sum(axis=1)) ** 2 / np.maximum(powers[:-1] * powers[1:], 1e-300)
    surprise = -(antennas - 1) * np.log(np.maximum(1 - shared, _ROUNDING)).sum()
    return bool(gammaincc(shared.size, surprise) < _CHANCE_OF_NOISE_PASSING)


def may_hide_a_signal(repeats: Repeats) -> bool:
    """Return whether one more capture might tell a weak signal from noise."""
    count, antennas, users = repeats.raw_gains.shape
    is_open = (count - 1) * (antennas - 1) * users < _GAINS_TO_RULE_OUT_A_SIGNAL
    return is_open and count < _MOST_CAPTURES_TO_FIND_A_SIGNAL and not hears_a_signal(repeats)


def wandering_phases(repeats: Repeats) -> list[Fault]:
    if not repeats.wander:
        return []
    text = (
        "each receiver's phase changes from one capture to the next, while its strength stays the same. "
        "Tune the receivers once and keep them running, share one oscillator, or measure their phases after each tuning"
    )
    return [Fault(text, spoils_survey=repeats.wander > _RUINOUS_WANDER)]


class _Evidence:
    """The gains at one layout or more, shaped [layouts, antennas, users], and the noise of each user's."""

    def __init__(self, start: Repeats, moved: Sequence[Capture]) -> None:
        self.antennas, self.freedom = start.captures[0].antennas, max(start.noise.freedom, 1)
        self.raw_gains: Complexes = np.array([start.captures[0].gains, *(each.gains for each in moved)])
        self.power = float(np.mean(np.abs(self.raw_gains) ** 2))
        self.raw_noise = np.maximum(start.noise.powers, _ROUNDING * self.power)
        self.gains, self.noise = self.raw_gains, self.raw_noise
        if not (moved or start.wander):
            self.gains, self.noise = start.gains[None], self.raw_noise / len(start.captures)

    def noise_allowance(self, values: int) -> float:
        """Return how far the noise in that many complex values may well exceed what is expected."""
        return float(fdtri(2 * values, self.freedom * len(self.noise), 0.999))


def _stuck_switch(seen: _Evidence) -> Iterator[Fault]:
    advice = (
        "report the same gains, so one antenna is probably measured in the place of the others. Check that the "
        "RF switch really switches: its power, its control lines and their levels, and the order of the receivers"
    )
    rows = seen.gains.swapaxes(0, 1).reshape(len(seen.antennas), -1)
    count, values = rows.shape
    if (spare := (count - 1) * values) >= _FEWEST_VALUES_TO_COMPARE:
        allowed = min(seen.noise.mean() * seen.noise_allowance(spare), _MOST_UNLIKE * seen.power)
        if rows.var(axis=0, ddof=1).mean() < allowed and (allowed / seen.power) ** spare < FALSE_ALARMS / 10:
            yield Fault(f"all antennas {advice}", spoils_survey=True, spoils_rate=True)
    products = (rows @ rows.conj().T).real / values
    powers = products.diagonal()
    limits = np.minimum(seen.noise.mean() * seen.noise_allowance(values), _MOST_UNLIKE * powers)
    same = np.tril(powers[:, None] + powers - 2 * products < 2 * limits, -1)
    copies, has_swept = np.flatnonzero(same.any(axis=1)), len(seen.gains) > 3
    # A few antennas may agree by chance at one layout, or in a field that hardly changes along the rail.
    are_many = 3 * len(copies) >= count and len(copies) * values >= 2 * _FEWEST_VALUES_TO_COMPARE
    if are_many or (len(copies) and has_swept):
        first = same[copies[0]].argmax()
        alike = [str(seen.antennas[each]) for each in (first, *np.flatnonzero(same[:, first]))]
        yield Fault(f"antennas {listed(alike)} {advice}", spoils_survey=are_many and len(seen.gains) > 2)


def _gain_control(seen: _Evidence) -> Iterator[Fault]:
    """Find a total power that stays the same, over antennas or over layouts, while the users' shares of it vary."""
    powers = np.abs(seen.gains) ** 2
    by_noise = 2 * float(powers.mean(axis=(0, 1)) @ seen.noise)
    for axis in (1, 0):
        if not (freedom := (powers.shape[axis] - 1) * powers.shape[1 - axis]):
            continue
        swings = powers - powers.mean(axis=axis, keepdims=True)
        if_unrelated, of_the_sum = np.sum(swings**2) / freedom, np.sum(swings.sum(axis=-1) ** 2) / freedom
        most = min(fdtri(freedom, freedom, 10 * FALSE_ALARMS), _STEADIEST_SUM)
        if if_unrelated > 8 * by_noise and max(of_the_sum - by_noise, of_the_sum / 4) < most * if_unrelated:
            yield Fault(
                "each receiver reports the same total power wherever its antenna stands, so its automatic gain "
                "control (AGC) is probably on, or it is saturated. Give every receiver a fixed gain that is low enough",
                spoils_survey=True,
            )
            return


def _piles_up(sizes: Floats, noise_power: float) -> bool:
    """Return whether sizes crowd against a ceiling, in those columns whose sizes vary widely."""
    # Noise leaves no two values the same, unless something after it has cut them off.
    if noise_power > 1e-9 * sizes.max() ** 2 and np.sum(sizes > sizes.max() * (1 - 1e-9)) >= 3:
        return True
    ceiling = np.quantile(sizes, 0.96)
    band = 0.01 * ceiling + 2.5 * math.sqrt(noise_power)
    top, second, lower = (((ceiling - sizes) // band).clip(0, 2) == rank for rank in range(3))
    varied = (lower.mean(axis=0) > 0.1) & (top.mean(axis=0) > 0.15)
    tops, seconds = int(top[:, varied].sum()), int(second[:, varied].sum())
    ends_there = sizes.max() < ceiling + 1.3 * band
    return bool(
        ends_there and tops > _LEAST_PILE * (tops + seconds) and bdtrc(tops - 1, tops + seconds, _NATURAL_PILE) < 1e-3
    )


def _saturation(seen: _Evidence) -> Iterator[Fault]:
    gains, noise = seen.raw_gains.reshape(-1, len(seen.noise)), float(seen.raw_noise.mean())
    parts, totals = np.abs(np.concatenate([gains.real, gains.imag])), np.linalg.norm(gains, axis=1, keepdims=True)
    if any(_piles_up(sizes, noise) for sizes in (np.abs(gains), parts, totals)):
        yield Fault(
            "many gains stop at the same ceiling, so the receivers are probably saturated and clip. "
            "Lower their gain or the users' power, or add attenuators"
        )


def _same_users(seen: _Evidence, users: Sequence[str]) -> Iterator[Fault]:
    layouts, antennas, _ = seen.gains.shape
    if (values := layouts * (antennas - 1)) < _FEWEST_VALUES_TO_COMPARE:
        return
    products = seen.gains.conj().swapaxes(1, 2) @ seen.gains
    powers = np.maximum(products.diagonal(0, 1, 2).real, 1e-150)
    unlike = 1 - (np.abs(products) ** 2 / (powers[:, None] * powers[..., None])).mean(axis=0)
    shares = (antennas - 1) * (seen.noise / powers).mean(axis=0) * seen.noise_allowance(values)
    pairs = itertools.combinations(range(len(users)), 2)
    same = [(a, b) for a, b in pairs if unlike[a, b] < min(shares[a] + shares[b], _MOST_UNLIKE)]
    if names := [users[k] for k in sorted(set(itertools.chain(*same)))]:
        yield Fault(
            f"users {listed(names)} have the same channel, so no layout can tell them apart. Unless they stand in "
            "one place, check that the radio measures each user on a pilot, a port or a switch position of its own"
        )


def _faint_signals(seen: _Evidence, users: Sequence[str], snr_db: float) -> Iterator[Fault]:
    powers = np.mean(np.abs(seen.raw_gains) ** 2, axis=(0, 1))
    if drowned := [name for name, power, noise in zip(users, powers, seen.raw_noise, strict=True) if power < 2 * noise]:
        yield Fault(f"user {listed(drowned)} is weaker than the noise; check that its transmitter is on")
    received_db = snr_db + 10 * math.log10(seen.power)
    if powers.max() * len(seen.antennas) * 10 ** (snr_db / 10) < _LEAST_ARRAY_SNR:
        yield Fault(
            f"the rates are near zero, because channel.snr_db of {snr_db:g} and these gains leave {received_db:.0f} dB "
            "at one antenna. It is the transmit SNR, before the path loss that the gains hold: "
            f"`snr_db: {snr_db - received_db + 10:.0f}` would give 10 dB"
        )


def _frozen(seen: _Evidence) -> Iterator[Fault]:
    layouts, _, users = seen.gains.shape
    changes = np.mean(np.abs(seen.gains[1:] - seen.gains[0]) ** 2) if layouts > 1 else np.inf
    # A radio that is one capture late changes with the second move.
    allowed = 2 * seen.noise.mean() * seen.noise_allowance(seen.gains[0].size) if layouts > 2 else 0.0
    if changes <= min(allowed, _MOST_UNLIKE * seen.power):
        yield Fault(
            "the gains stay the same though the antennas have moved. The radio must measure afresh for each request; "
            "if it does, check that the antennas are connected, as it may hear only leakage",
            spoils_survey=users > 1,  # one user may stand straight ahead
        )


def find_faults(start: Repeats, moved: Sequence[Capture], users: Sequence[str], snr_db: float) -> list[Fault]:
    """Judge repeated captures at one layout, and any that were taken at other layouts."""
    if not hears_a_signal(start):
        text = (
            "the radio hears only noise: captures at one layout have nothing in common. Check that the users "
            "transmit (on an analyser, that its source is on), and check the frequency and the cables"
        )
        return [Fault(text, spoils_survey=True, spoils_rate=True)]
    seen = _Evidence(start, moved)
    # Each of these would also set off those after it.
    causes = itertools.chain(_stuck_switch(seen), _frozen(seen), _gain_control(seen), _saturation(seen))
    first = list(itertools.islice(causes, 1))
    if first and first[0].spoils_rate:
        return first
    return [*wandering_phases(start), *first, *_same_users(seen, users), *_faint_signals(seen, users, snr_db)]
