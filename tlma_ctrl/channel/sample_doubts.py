"""Warns of samples that are too sparse, too few or too noisy for their fit to be trusted."""

import math
from collections.abc import Sequence

import numpy as np

from tlma_ctrl.channel.field_fit import CLEAN_SHARE
from tlma_ctrl.channel.rail_fit import SeriesFit
from tlma_ctrl.errors import listed

_WIDEST_GOOD_GAP = 0.4  # in wavelengths
_FEWEST_SPARE_SAMPLES = 4
_WORRYING_SHARE = 0.1
_WRONG_CARRIER_SHARE = 0.25  # real scans have smaller peaks there, from errors that repeat along the rail
_MOST_PLACES_COMPARED = 400
_FEWEST_TELLING_PLACES = 24


def is_noise_known(fit: SeriesFit) -> bool:
    """Return whether there are samples enough to tell their noise from the field."""
    return fit.spare_samples >= _FEWEST_SPARE_SAMPLES or fit.noise_share < 10 * CLEAN_SHARE


def _samples_to_add(fit: SeriesFit) -> int:
    # Waves make about two shapes a wavelength, and a few more at the ends.
    lacking = math.ceil(2.06 * np.ptp(fit.places)) + 6 - len(fit.places)
    return 2 * _FEWEST_SPARE_SAMPLES + max(lacking, -fit.spare_samples)


def _has_too_short_waves(fit: SeriesFit) -> bool:
    """Return whether much of the "noise" is one wave that is too short for the carrier. True noise has no such peak."""
    places, values = fit.places[:_MOST_PLACES_COMPARED], fit.means[:_MOST_PLACES_COMPARED, 0]
    if len(places) < _FEWEST_TELLING_PLACES:
        return False
    span = float(np.ptp(places))
    thetas = np.arange(1.03 + 1 / span, len(places) / span / 2, 0.25 / span)
    beams = np.exp(2j * np.pi * np.outer(np.concatenate([thetas, -thetas]), places)) @ (
        values * np.hanning(len(places))
    )
    noise_power = fit.noise_share * float(np.mean(np.abs(values) ** 2)) * 3 / 8 * len(places)
    return bool(np.abs(beams).max(initial=0) ** 2 > 12 * noise_power)


def _noise_doubt(user: str, fit: SeriesFit) -> str:
    share = f"about {fit.noise_share:.0%} of the power of user {user}"
    if fit.noise_share > _WRONG_CARRIER_SHARE and _has_too_short_waves(fit):
        return f"{share} lies in waves too short for the carrier, and is left out; check the frequency and the units"
    return (
        f"{share} fits no wave and is treated as noise, so the plan's rate is uncertain; "
        "raise the signal, average more sweeps, or sample more closely"
    )


def sample_doubts(users: Sequence[str], fits: Sequence[SeriesFit]) -> tuple[str, ...]:
    """Return the warnings for each user's fit."""
    by_user, doubts = dict(zip(users, fits, strict=True)), []
    gaps = {user: float(np.diff(fit.places).max(initial=0)) for user, fit in by_user.items()}
    if sparse := [user for user, gap in gaps.items() if gap > _WIDEST_GOOD_GAP * 1.001]:
        doubts.append(
            f"the samples of user {listed(sparse)} are too sparse: up to {max(gaps.values()):.2f} wavelengths apart, "
            "so the channel between them is uncertain. Sample every quarter wavelength or closer"
        )
    if few := [user for user, fit in by_user.items() if not is_noise_known(fit)]:
        doubts.append(
            f"user {listed(few)} has too few samples to tell noise from the field, so the plan's rate may be too high; "
            f"add at least {max(_samples_to_add(by_user[user]) for user in few)} more, spread along the rail"
        )
    known = {user: fit.noise_share for user, fit in by_user.items() if user not in few}
    if known and known[noisiest := max(known, key=known.__getitem__)] > _WORRYING_SHARE:
        doubts.append(_noise_doubt(noisiest, by_user[noisiest]))
    doubts += [
        f"the samples of user {user} disagree where their positions repeat, by {fit.scatter_share:.0%} of their power, "
        "and are averaged; if that is more than noise, check that they share one frequency and one phase reference"
        for user, fit in by_user.items()
        if fit.scatter_share > _WORRYING_SHARE
    ]
    return tuple(doubts)
