"""Whether to believe a survey, and why a measured rate differs from the predicted one."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import fdtri

from tlma_ctrl.channel.base import Complexes, Floats
from tlma_ctrl.channel.rate import rates_of_gains
from tlma_ctrl.radio.capture import Capture
from tlma_ctrl.sounding.averaging import Noise
from tlma_ctrl.sounding.fitting import RoomFit
from tlma_ctrl.sounding.results import PUBLISHABLE_ERROR, Measurement

_NOTABLE_CHANGE = 0.02  # of the power
_NOTABLE_MISFIT, _MISFIT_OF_A_LONE_WAVE = 0.03, 0.002
_EXPANSION = 0.4
_EVIDENCE_OF_COMPRESSION = 0.15  # in nats for each sample
_GROSS_CHANGE = 0.25
_FALSE_ALARMS = 1e-4
_NOTABLE_RATE_SHARE = 0.03


def _differences(first: Complexes, second: Complexes) -> Floats:
    """Return each user's squared distance between two captures. A phase common to all antennas is no difference."""
    turned = second * np.exp(1j * np.angle((second.conj() * first).sum(axis=0)))
    return np.asarray((np.abs(first - turned) ** 2).sum(axis=0))


def changed_share(first: Capture, second: Capture) -> float:
    """Return the share of the power that differs, which is about 1 for captures that have nothing in common."""
    power = np.sum(np.abs(first.gains) ** 2 + np.abs(second.gains) ** 2)
    return float(_differences(first.gains, second.gains).sum() / power)


def drifted_share(first: Complexes, second: Complexes, last: Complexes, noise_powers: Floats | float = np.inf) -> float:
    """Return the largest share of a user's power that differs from `first` to `last`, or 0 if that may be noise.

    The noise is that between `first` and `second`, or `noise_powers` if that is less.
    """
    freedom = 2 * len(first) - 1
    noise = np.minimum(_differences(first, second), 2 * freedom * noise_powers)
    change, power = _differences(first, last), (np.abs(first) ** 2 + np.abs(last) ** 2).sum(axis=0) / 2
    real = (change > fdtri(freedom, freedom, 1 - _FALSE_ALARMS) * noise) & (change - noise > _NOTABLE_CHANGE * power)
    return min(float((change[real] / power[real]).max(initial=0)), 1.0)


def drift_doubts(at_the_start: Sequence[Capture], noise_powers: Floats) -> list[str]:
    """Compare a survey's last capture with its first."""
    gains = [each.gains for each in at_the_start]
    if len(gains) < 3 or not (share := drifted_share(gains[0], gains[1], gains[-1], noise_powers)):
        return []
    return [
        f"the room drifted during the survey: back at the start, up to {share:.0%} of a user's power had changed. "
        "Keep people and users still, let the receivers warm up, and shorten the survey with --concurrent"
    ]


def _fits_better_expanded(fit: RoomFit) -> bool:
    """Return whether the captures are clearly likelier if the receivers have compressed the strongest gains."""
    powers = np.abs([each.gains for each in fit.captures]) ** 2
    growths = _EXPANSION * powers / powers.max()
    expanded = (replace(each, gains=each.gains * (1 + more)) for each, more in zip(fit.captures, growths, strict=True))
    other = replace(fit, captures=tuple(expanded), earlier=fit.calibration).calibration
    stretch = np.log((1 + growths) * (1 + 3 * growths)).mean()  # of the complex plane, which thins out a density
    return bool(fit.calibration.cost_per_sample - other.cost_per_sample + stretch > _EVIDENCE_OF_COMPRESSION)


def misfit_doubts(fit: RoomFit, noise: Noise) -> list[str]:
    """Compare what the fit cannot explain with the noise between repeated captures."""
    sizes, noise_powers = np.abs([each.gains for each in fit.captures]), fit.calibration.noise_powers
    power, misfit, by_noise = np.mean(sizes**2, axis=(0, 1)).sum(), noise_powers.sum(), noise.powers.sum()
    if misfit > max(2 * by_noise, _MISFIT_OF_A_LONE_WAVE * power) and _fits_better_expanded(fit):
        return [
            "the strongest gains are weaker than the field calls for, so the receivers are probably saturated, or "
            "their automatic gain control (AGC) is on. Give each a fixed, lower gain, or lower the users' power"
        ]
    if misfit < 2 * fdtri(1000, len(noise_powers) * noise.freedom, 1 - _FALSE_ALARMS) * by_noise:
        return []
    # A lone wave is as strong everywhere too, but then it fits.
    if misfit > _MISFIT_OF_A_LONE_WAVE * power and sizes.var(axis=0).mean(axis=0).sum() < by_noise + misfit / 100:
        return [
            "each gain keeps its size wherever the antenna stands, and the phases fit no field. "
            "Automatic gain control (AGC) is probably on, or the receivers are saturated; give each a fixed, lower gain"
        ]
    if misfit < _NOTABLE_MISFIT * power:
        return []
    return [
        f"{misfit / power:.0%} of the power fits no steady field, and is not noise. The room may have changed for "
        "a while during the survey. If it is so every time, look for metal that moves with the carriages and for "
        "cables that flex, and check that the antennas are alike and radio.settle is long enough"
    ]


def stale_doubts(captures: Sequence[Capture], wavelength_mm: float) -> list[str]:
    for number, (before, after) in enumerate(itertools.pairwise(captures), start=2):
        has_moved = np.abs(after.positions_mm - before.positions_mm).max() > wavelength_mm / 10
        if has_moved and np.array_equal(before.gains, after.gains):
            return [
                f"capture {number} repeats the one before it to the last digit, though the antennas have moved; "
                "the radio must measure afresh for each request"
            ]
    if len(captures) > 3 and changed_share(captures[0], captures[-1]) > _GROSS_CHANGE:
        first, second, third = (each.gains for each in captures[:3])
        has_moved = np.abs(captures[2].positions_mm - captures[1].positions_mm).max() > wavelength_mm
        if has_moved and _differences(second, third).sum() < 3 * _differences(first, second).sum():
            return [
                "the captures seem to lag behind the moves; the radio must drop what it has buffered before a request"
            ]
    return []


def wiring_doubts(capture: Capture, antennas: int) -> list[str]:
    if len(capture.antennas) == antennas:
        return []
    return [f"only {len(capture.antennas)} of {antennas} antennas are wired, and all rates count only those"]


def imprecision_doubts(measurement: Measurement, where: str = "") -> list[str]:
    if measurement.relative_error <= PUBLISHABLE_ERROR:
        return []
    return [
        f"the measured sum-rate{where} is uncertain by {min(measurement.relative_error, 1):.1%} after "
        f"{len(measurement.raw_gains)} captures, because the noise hides how the users differ. "
        "Raise their power, or average for longer in the radio"
    ]


def rate_doubts(measurement: Measurement, fit: RoomFit, steady: bool) -> list[str]:
    """Compare a measurement with what a fit had predicted for it. `steady` is whether the survey was sound."""
    capture = replace(measurement.repeats.captures[0], gains=measurement.gains)
    expected = fit.predicted(capture)
    predicted, measured = float(rates_of_gains(expected, fit.snr_db).sum()), measurement.measured_sum_rate
    if abs(measured - predicted) <= (_NOTABLE_RATE_SHARE + measurement.relative_error) * max(predicted, measured):
        change = changed_share(capture, replace(capture, gains=expected))
        if change < _GROSS_CHANGE or not steady:
            return []
        return [
            f"the capture at the target disagrees with the predicted one in {min(change, 1):.0%} of its power, "
            "so the rates agree by chance. The likely cause: the room or a user has changed since the survey"
        ]
    cause = (
        "the room or a user has changed since the survey. If that happens every time, home the rig to look for "
        "lost steps, and keep the antennas further apart with optimizer.spacing, as close ones disturb each other"
    )
    return [
        f"the measured sum-rate, {measured:.2f} bit/s/Hz, disagrees with the {predicted:.2f} predicted. "
        f"The likely cause: {cause if steady else 'the survey was not sound, as the other warnings say'}"
    ]
