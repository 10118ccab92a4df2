"""Whether to believe a survey, and why a measured rate differs from the predicted one."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import fdtri

from tlma_ctrl.channel.base import Complexes, Floats
from tlma_ctrl.channel.rate import rates_of_gains
from tlma_ctrl.planner.steps import StepGrid
from tlma_ctrl.radio.capture import Capture
from tlma_ctrl.sounding.results import Survey
from tlma_ctrl.spec.rig import RigSpec

_NOTABLE_CHANGE = 0.02  # of the power
_NOTABLE_MISFIT = 0.03
_GROSS_CHANGE = 0.25
_FALSE_ALARMS = 1e-4
_NOTABLE_RATE_SHARE = 0.03


def _differences(first: Complexes, second: Complexes) -> Floats:
    """Each user's squared distance between two captures. A phase common to all antennas is no difference."""
    turned = second * np.exp(1j * np.angle((second.conj() * first).sum(axis=0)))
    return np.asarray((np.abs(first - turned) ** 2).sum(axis=0))


def changed_share(first: Capture, second: Capture) -> float:
    """About 1 for captures that have nothing in common."""
    power = np.sum(np.abs(first.gains) ** 2 + np.abs(second.gains) ** 2)
    return float(_differences(first.gains, second.gains).sum() / power)


def drift_doubts(at_the_start: Sequence[Capture], noise_powers: Floats) -> list[str]:
    """Compares the last capture with the first. Their noise is that between the first two, or the fit's if less."""
    if len(at_the_start) < 3:
        return []
    first, second, last = at_the_start[0].gains, at_the_start[1].gains, at_the_start[-1].gains
    freedom = 2 * len(first) - 1
    noise = np.minimum(_differences(first, second), 2 * freedom * noise_powers)
    change, power = _differences(first, last), (np.abs(first) ** 2 + np.abs(last) ** 2).sum(axis=0) / 2
    real = (change > fdtri(freedom, freedom, 1 - _FALSE_ALARMS) * noise) & (change - noise > _NOTABLE_CHANGE * power)
    if not real.any():
        return []
    return [
        "the room drifted during the survey: back at the start, "
        f"up to {min((change[real] / power[real]).max(), 1):.0%} of a user's power had changed. "
        "Keep people and users still, let the receivers warm up, and shorten the survey with --concurrent"
    ]


def misfit_doubts(captures: Sequence[Capture], noise_powers: Floats) -> list[str]:
    """What the fit cannot explain should be no more than what differs between the first two captures."""
    first, second = captures[0].gains, captures[1].gains
    freedom = first.shape[1] * (2 * len(first) - 1)
    noise = _differences(first, second).sum() / (2 * len(first) - 1)
    power = np.mean([np.sum(np.abs(each.gains) ** 2) for each in captures]) / len(first)
    misfit = noise_powers.sum()
    if misfit < _NOTABLE_MISFIT * power or misfit < 2 * fdtri(1000, freedom, 1 - _FALSE_ALARMS) * noise:
        return []
    return [
        f"{misfit / power:.0%} of the power fits no steady field, and is not noise. "
        "The room may have changed for a while during the survey; "
        "if it is so every time, check that the antennas are alike and radio.settle long enough"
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
    return [f"only {len(capture.antennas)} of {antennas} antennas are wired, and measured rates count only those"]


def reach_doubts(captures: Sequence[Capture], spec: RigSpec) -> list[str]:
    first_mm, last_mm = StepGrid(spec).antenna_reach_mm
    positions_mm = np.concatenate([each.positions_mm for each in captures])
    missed_mm = max(positions_mm.min() - first_mm, last_mm - positions_mm.max())
    if missed_mm < spec.geometry.wavelength_mm / 4:
        return []
    return [
        f"no wired antenna reaches the last {missed_mm:.0f} mm of the rail, so the channel there is a guess; "
        "wire the first and the last antenna"
    ]


def rate_doubts(capture: Capture, survey: Survey) -> list[str]:
    """Compares the rate of a later capture with what the survey predicts for the same antennas."""
    channel, noise_powers = survey.channel, np.array(survey.noise_powers)

    def rate(gains: Complexes) -> float:
        return float(rates_of_gains(gains, channel.snr_db).sum(axis=-1).mean())

    field = channel.gains(capture.positions_mm)
    predicted, measured = rate(field), rate(capture.gains)
    allowance = _NOTABLE_RATE_SHARE * max(predicted, measured)
    received = field * np.array([survey.receiver_gains[number] for number in capture.antennas])[:, None]
    if abs(measured - predicted) <= allowance:
        change = changed_share(capture, replace(capture, gains=received))
        if change < _GROSS_CHANGE or not survey.steady:
            return []
        return [
            f"the capture at the target disagrees with the predicted one in {min(change, 1):.0%} of its power, "
            "so the rates agree by chance. The likely cause: the room or a user has changed since the survey"
        ]
    real, imaginary = np.random.default_rng(0).normal(0, np.sqrt(noise_powers / 2), (2, 100, *field.shape))
    noisy = rates_of_gains(received + real + 1j * imaginary, channel.snr_db).sum(axis=-1)
    if abs(measured - rate(received)) <= allowance / 2:
        cause = "the receivers' gains differ, and the plan takes them to be equal; match the cables and receivers"
    elif not survey.steady:
        cause = "the survey was not sound, as the other warnings say"
    elif abs(measured - noisy.mean()) <= allowance / 2 + 3 * noisy.std():
        cause = "the captures are noisy; average for longer in the radio"
    else:
        cause = (
            "the room or a user has changed since the survey. If that happens every time, "
            "home the rig to look for lost steps, and raise min_spacing, as close antennas couple"
        )
    return [
        f"the measured sum-rate, {measured:.2f} bit/s/Hz, disagrees with the {predicted:.2f} predicted. "
        f"The likely cause: {cause}"
    ]
