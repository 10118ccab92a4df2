"""The picture of a plan: the rail before and after, the users' gains, directions and rates, and the moves in time."""

import itertools
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import TABLEAU_COLORS
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.rcsetup import cycler

from tlma_ctrl.channel.base import Channel
from tlma_ctrl.planner.plan import Plan
from tlma_ctrl.planner.timing import move_times_s
from tlma_ctrl.views.directions import power_by_direction
from tlma_ctrl.views.figures import save_figure

_BEFORE, _AFTER = "#a9b1ba", "#1f4e79"
_LAYER_COLOURS = {"subarray": _AFTER, "element": "#e08a1e"}
_LAYER_NAMES = {"subarray": "carriages", "element": "antennas"}
_MOST_LABELS = 24
_GAIN_RANGE_DB = 40
_DIRECTION_RANGE_DB = 30
_USER_STYLES = cycler(linestyle=["-", "--", ":"]) * cycler(color=list(TABLEAU_COLORS))


def _label(user: str) -> str:
    """Return a user's name as a short label, in which a dollar sign starts no formula."""
    text = "".join(char if char.isprintable() else "?" for char in user)
    return (text if len(text) <= 18 else f"{text[:17]}…").replace("$", r"\$")


def _draw_rails(axes: Axes, plan: Plan) -> None:
    geometry = plan.rig.geometry
    for height, layout, colour in ((1, plan.start, _BEFORE), (0, plan.target, _AFTER)):
        axes.axhline(height, color="0.3", linewidth=1, zorder=0)
        spans = [(q, geometry.subarray_length_mm) for q in layout.q_mm]
        axes.broken_barh(spans, (height - 0.17, 0.34), facecolor=colour, edgecolor="white", linewidth=0.6)
        size = 5 if geometry.antennas <= 40 else 2
        axes.plot(
            layout.antennas_mm,
            [height] * geometry.antennas,
            "o",
            color="white",
            markeredgecolor="black",
            markersize=size,
            markeredgewidth=0.6,
        )
    for before, after in zip(plan.start.antennas_mm, plan.target.antennas_mm, strict=True):
        axes.plot([before, after], [0.83, 0.17], color="0.6", linewidth=0.5)
    if geometry.subarrays <= _MOST_LABELS:
        for s, q in enumerate(plan.target.q_mm, start=1):
            axes.text(q + geometry.subarray_length_mm / 2, -0.25, f"s{s}", ha="center", va="top", fontsize=8)
    axes.set_yticks([0, 1], ["after", "before"])
    axes.set_ylim(-0.65, 1.35)
    axes.tick_params(left=False, bottom=False, labelbottom=False)
    axes.spines[:].set_visible(False)


def _known_stretch_mm(plan: Plan, channel: Channel) -> tuple[float, float]:
    half_mm = plan.rig.geometry.length_mm / 2
    return max(-half_mm, channel.extent_mm[0]), min(half_mm, channel.extent_mm[1])


def _draw_gains(axes: Axes, plan: Plan, channel: Channel) -> None:
    geometry = plan.rig.geometry
    half_mm = geometry.length_mm / 2
    points = int(np.clip(24 * geometry.length_mm / geometry.wavelength_mm, 400, 6000))
    along_mm = np.linspace(*_known_stretch_mm(plan, channel), points)
    curves_db, marks_db = (
        20 * np.log10(np.maximum(np.abs(channel.gains(x)), 1e-15)) for x in (along_mm, plan.target.antennas_mm)
    )
    for x in plan.target.antennas_mm:
        axes.axvline(x, color=_AFTER, linewidth=0.5, alpha=0.35)
    axes.set_prop_cycle(_USER_STYLES)
    for k, user in enumerate(plan.users):
        (line,) = axes.plot(along_mm, curves_db[:, k], linewidth=1.1, label=f"user {_label(user)}")
        axes.plot(
            plan.target.antennas_mm, marks_db[:, k], marker="o", linestyle="", color=line.get_color(), markersize=3.5
        )
    top_db = curves_db.max()
    axes.set(xlim=(-half_mm, half_mm), ylim=(max(curves_db.min(), top_db - _GAIN_RANGE_DB) - 1, top_db + 2))
    as_given = ""
    if plan.objective and plan.objective.cases > 1:
        as_given = "\nwith the given phases" if plan.objective.phases == "unknown" else "\nat the carrier"
    axes.set(xlabel="position on the rail (mm)", ylabel=f"channel gain |h|² (dB){as_given}")
    if len(plan.users) <= 20:
        axes.legend(loc="lower right", ncols=min(len(plan.users), 7), fontsize=8)


def _draw_directions(axes: Axes, plan: Plan, channel: Channel) -> None:
    thetas, power = power_by_direction(channel, *_known_stretch_mm(plan, channel))
    power_db = 10 * np.log10(np.maximum(power, 1e-30))
    axes.set_prop_cycle(_USER_STYLES)
    axes.plot(thetas, power_db, linewidth=1.1)
    top_db = power_db.max()
    axes.set(xlim=(-1, 1), ylim=(top_db - _DIRECTION_RANGE_DB, top_db + 5), xticks=[-1, -0.5, 0, 0.5, 1])
    axes.set(xlabel="direction θ", ylabel="power (dB)")
    axes.grid(axis="x", color="0.9")
    for x, side, end in ((0.02, "left", "+"), (0.98, "right", "−")):
        axes.text(x, 0.98, f"from the {end} end", ha=side, va="top", fontsize=8, transform=axes.transAxes)


def _draw_rates(axes: Axes, plan: Plan) -> None:
    places = np.arange(len(plan.users))
    rates = plan.objective or plan
    axes.bar(places - 0.2, rates.start_user_rates, 0.4, color=_BEFORE, label="before")
    axes.bar(places + 0.2, rates.user_rates, 0.4, color=_AFTER, label="after")
    labels = [_label(user) for user in plan.users]
    if plan.objective:
        weights = plan.objective.weights
        labels = [label if w == 1 else f"{label} (×{w:g})" for label, w in zip(labels, weights, strict=True)]
    crowded = sum(map(len, labels)) > 30
    every = -(-len(labels) // _MOST_LABELS)
    axes.set_xticks(
        places[::every], labels[::every], rotation=60 if crowded else 0, ha="right" if crowded else "center", fontsize=8
    )
    is_mean = plan.objective and plan.objective.cases > 1
    axes.set(xlabel="user", ylabel=f"{'mean ' if is_mean else ''}rate (bit/s/Hz)")
    axes.margins(y=0.22)
    axes.legend(loc="upper center", ncols=2, fontsize=8, frameon=False)


def _draw_timeline(axes: Axes, plan: Plan) -> None:
    axes.set_xlabel("time (s)")
    if not plan.moves:
        axes.text(0.5, 0.5, "no moves", ha="center", va="center", transform=axes.transAxes)
        axes.set(xticks=[], yticks=[])
        return
    times_s = move_times_s(plan.rig, plan.moves)
    colours = [_LAYER_COLOURS[plan.rig.by_name[move.axis].layer] for move in plan.moves]
    axes.barh(range(len(times_s)), times_s, left=[0, *itertools.accumulate(times_s[:-1])], color=colours)
    every = -(-len(times_s) // _MOST_LABELS)
    axes.set_yticks(range(0, len(times_s), every), [move.axis for move in plan.moves[::every]], fontsize=7)
    axes.invert_yaxis()
    travel_mm = plan.displacement_mm
    handles = [
        Patch(color=colour, label=f"{_LAYER_NAMES[layer]}: {travel_mm[layer]:.1f} mm")
        for layer, colour in _LAYER_COLOURS.items()
    ]
    axes.legend(handles=handles, loc="upper right", fontsize=8, frameon=False)


def _title(plan: Plan) -> str:
    objective = plan.objective
    name, before = (objective.label, objective.start_value) if objective else ("sum-rate", plan.start_sum_rate)
    context = {"fixed array": None if objective else plan.fixed_sum_rate, "upper bound": plan.objective_bound}
    known = [f"{label} {rate:.2f}" for label, rate in context.items() if rate is not None]
    if plan.rate_interval:
        known.insert(0, "90 % interval {:.2f} to {:.2f}".format(*plan.rate_interval))
    change = f"{name[0].upper()}{name[1:]}: {before:.2f} → {plan.objective_value:.2f} bit/s/Hz"
    return f"{change}  ({', '.join(known)})" if known else change


def plan_figure(plan: Plan, channel: Channel | None) -> Figure:
    upper_height = 1.3 if channel is None else 3
    figure = Figure(figsize=(11, 1.35 * (upper_height + 2.2)), layout="constrained")
    upper, lower = figure.subfigures(2, 1, squeeze=False, height_ratios=[upper_height, 2.2])[:, 0]
    if channel is None:
        rails = upper.subplots()
        rates, timeline = lower.subplots(1, 2, width_ratios=[2, 3])
        _draw_rails(rails, plan)
        half_mm = plan.rig.geometry.length_mm / 2
        rails.set(xlim=(-half_mm, half_mm), xlabel="position on the rail (mm)")
        rails.tick_params(bottom=True, labelbottom=True)
    else:
        rails, gains = upper.subplots(2, 1, sharex=True, height_ratios=[1, 2])
        directions, rates, timeline = lower.subplots(1, 3, width_ratios=[3, 2, 3])
        _draw_rails(rails, plan)
        _draw_gains(gains, plan, channel)
        _draw_directions(directions, plan, channel)
    _draw_rates(rates, plan)
    _draw_timeline(timeline, plan)
    figure.suptitle(_title(plan))
    return figure


def draw_plan(plan: Plan, channel: Channel, path: Path) -> None:
    save_figure(plan_figure(plan, channel), path)
