"""Rounds on air: move to the planned layout, measure, fit again, and end at the best layout that was measured."""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from tlma_ctrl.channel.base import Channel, Floats
from tlma_ctrl.channel.rate import user_rates
from tlma_ctrl.errors import InputError
from tlma_ctrl.geometry import Layout, displacement_mm
from tlma_ctrl.planner.plan import Plan
from tlma_ctrl.radio.capture import Capture
from tlma_ctrl.sounding.diagnostics import imprecision_doubts, rate_doubts
from tlma_ctrl.sounding.results import Adaptation, Round, Survey
from tlma_ctrl.sounding.sounder import Sounder

_LEAST_PROMISE = 5e-4  # of the rate, however quiet the radio
# A capture's interval is four of its standard errors wide. A move must promise half of one.
_PROMISE_PER_ERROR = 0.25
_PROMISE_PER_WAVELENGTH = 1e-3  # of travel for each carriage, so that the rig does not cross the rail for a trifle


class Proposal(Protocol):
    @property
    def plan(self) -> Plan: ...

    @property
    def shortfalls(self) -> tuple[str, ...]: ...


class Planner(NamedTuple):
    """How the rounds get their plans. Every plan starts where the survey did, so its limits hold for the result."""

    # Takes a channel, layouts that are known to be good, and any optimizer settings to change as keywords.
    best: Callable[..., Proposal]
    staying: Callable[[Channel], Proposal] | None  # None if the config's limits rule the start out
    value: Callable[[Floats], Floats]  # what the plans maximise, from the users' rates


def _travel_mm(*layouts: Layout) -> float:
    return sum(displacement_mm(before, after)["total"] for before, after in itertools.pairwise(layouts))


def _is_worth_a_move(plan: Plan, channel: Channel, rounds: Sequence[Round], planner: Planner) -> bool:
    """Return whether the plan beats every layout that was tried by more than a capture's noise, within max_travel."""
    tried = [each.plan.target for each in rounds]
    if plan.max_travel_mm is not None and _travel_mm(plan.start, *tried, plan.target) > plan.max_travel_mm:
        return False
    best = planner.value(user_rates(channel, [layout.antennas_mm for layout in tried])).max()
    noise = _PROMISE_PER_ERROR * rounds[-1].measurement.relative_error
    effort = _PROMISE_PER_WAVELENGTH * _travel_mm(tried[-1], plan.target) / channel.wavelength_mm / len(plan.start.q_mm)
    return bool(planner.value(np.array(plan.user_rates)) > best * (1 + max(noise, _LEAST_PROMISE) + effort))


def adapt_in_rounds(
    sounder: Sounder, survey: Survey, planner: Planner, most_rounds: int, keep: Callable[[Capture], None]
) -> Adaptation:
    """Run the rounds from a finished survey. `keep` gets each capture that leads to a further move."""
    fit, rounds, proposals = survey.fit, list[Round](), [planner.best(survey.channel, ())]
    sounder.execute(proposals[0].plan)
    while True:
        plan = proposals[-1].plan
        rounds.append(Round(plan=plan, measurement=sounder.measure(sounder.repeat(1)), fit=fit))
        sounder.record("round", {"round": len(rounds), **rounds[-1].to_json()})
        if len(rounds) == most_rounds:
            break
        capture = rounds[-1].measurement.repeats.captures[0]
        fit = fit.with_captures([capture])
        try:
            proposal = planner.best(fit.channel, [each.plan.target for each in rounds])
        except InputError:  # min_rate has slipped out of reach, and the best so far is all there is
            break
        if not _is_worth_a_move(proposal.plan, fit.channel, rounds, planner):
            break
        keep(capture)
        proposals.append(proposal)
        sounder.go(proposal.plan.target)

    measurements = survey.start, *(each.measurement for each in rounds)
    values = planner.value(np.array([each.measured_user_rates for each in measurements])).tolist()
    chosen = max(reversed(range(0 if planner.staying else 1, len(values))), key=values.__getitem__)
    best = rounds[max(chosen, 1) - 1]
    proposal = planner.staying(fit.channel) if planner.staying and not chosen else proposals[chosen - 1]
    if proposal.plan.target != plan.target:
        sounder.go(proposal.plan.target)
    # The best of several noisy measurements flatters its layout, so the result is measured afresh.
    target = sounder.measure(sounder.repeat(2))
    doubts = rate_doubts(target if chosen else best.measurement, best.fit, survey.steady)
    if not chosen and (doubts or best.plan.sum_rate > (1 + 2 * target.relative_error) * best.plan.start_sum_rate):
        doubts.insert(0, "every layout that was tried measured worse than the start, so the rig has gone back there")
    return Adaptation(
        survey=survey,
        plan=proposal.plan,
        target=target,
        rounds=tuple(rounds),
        best_round=chosen,
        fit=fit,
        warnings=(
            *survey.warnings,
            *sounder.radio.take_warnings(),
            *doubts,
            *imprecision_doubts(target),
            *proposal.shortfalls,
        ),
    )
