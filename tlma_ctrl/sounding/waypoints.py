"""The layouts that a survey visits. All antennas sample one field, so all sweep at once, each over its own part.

The waypoints lie on the line between two valid layouts, so each is valid too.
"""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from tlma_ctrl.channel.base import Floats
from tlma_ctrl.geometry import Layout, Row
from tlma_ctrl.planner.steps import StepGrid
from tlma_ctrl.spec.rig import RigSpec

# Lengths in wavelengths.
_OVERLAP = 1.0  # into a neighbour's part; this is what ties their receivers' gains together
_WIDEST_GAP = 0.48
_SAMPLES_PER_WAVELENGTH = 5.5
_FEWEST_WAYPOINTS = 8
# How much closer the waypoints are at both ends of the sweep, where fewer antennas pass.
_CROWDINGS = np.linspace(0.1, 0.5, 17)
_SHORTEST_HOP_MM = 30.0  # in less, starting and stopping take longer than the wait


def _placed(row: Row, wanted_mm: Mapping[int, float]) -> tuple[float, ...]:
    """Return a valid row with these slots as wanted, and the others out of their way."""
    return row.clamp(wanted_mm.get(slot, -math.inf) for slot in range(len(row.low_mm)))


def _carriage_sweep(
    rows: Sequence[Row], wired: Mapping[int, list[int]], overlap_mm: float
) -> tuple[tuple[float, ...], tuple[float, ...]]:
    carriages, order = rows[0], list(wired)
    lowest = {s: rows[s + 1].low_mm[slots[0]] for s, slots in wired.items()}
    highest = {s: rows[s + 1].high_mm[slots[-1]] for s, slots in wired.items()}
    first_mm = {s: carriages.low_mm[s] + lowest[s] for s in order}
    last_mm = {s: carriages.high_mm[s] + highest[s] for s in order}
    borders = np.linspace(first_mm[order[0]], last_mm[order[-1]], len(order) + 1)
    for i in range(1, len(order)):
        borders[i] = min(max(borders[i], first_mm[order[i]]), last_mm[order[i - 1]])
    low = {s: borders[i] - overlap_mm - lowest[s] for i, s in enumerate(order)}
    high = {s: max(borders[i + 1] + overlap_mm - highest[s], low[s]) for i, s in enumerate(order)}
    return _placed(carriages, low), _placed(carriages, high)


def _element_sweep(
    row: Row, slots: list[int], carried_mm: float, overlap_mm: float
) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """Return a carriage's elements at both ends of the sweep.

    They stand spread out, and shift only as far as their carriage's sweep falls short. Every second one also slides
    from one neighbour towards the other, which shows the coupling at each spacing and takes hardly any time.
    """
    first_mm, last_mm, gaps = row.low_mm[slots[0]], row.high_mm[slots[-1]], len(slots) - 1
    own_mm = min(max((last_mm - first_mm + gaps * (overlap_mm - carried_mm)) / len(slots), 0.0), row.slack_mm)
    low = dict(zip(slots, np.linspace(first_mm, last_mm - own_mm, len(slots)), strict=True))
    high = {slot: x + own_mm for slot, x in low.items()}
    for before, slot, after in itertools.zip_longest(slots[:-1:2], slots[1::2], slots[2::2]):
        low[slot] = low[before] + (slot - before) * row.pitch_mm
        if after is not None:
            high[slot] = high[after] - (after - slot) * row.pitch_mm
    return _placed(row, low), _placed(row, high)


def _ends(rows: Sequence[Row], wired: Sequence[bool], near: Layout, overlap_mm: float) -> tuple[Layout, Layout]:
    slots: dict[int, list[int]] = {}
    for antenna in np.flatnonzero(wired):
        carriage, slot = divmod(int(antenna), len(rows[1].low_mm))
        slots.setdefault(carriage, []).append(slot)
    low, high = _carriage_sweep(rows, slots, overlap_mm)
    elements = [
        _element_sweep(row, slots[s], high[s] - low[s], overlap_mm) if s in slots else (row.clamp(near.d_mm[s]),) * 2
        for s, row in enumerate(rows[1:])
    ]
    return Layout(low, [each[0] for each in elements]), Layout(high, [each[1] for each in elements])


def _gaps(first: Floats, last: Floats, shares: Floats) -> Floats:
    """Return the gaps between neighbouring samples, where some antenna passes."""
    samples = np.sort((first + np.outer(shares, last - first)).ravel())
    middles = (samples[1:] + samples[:-1]) / 2
    lows, highs = np.sort(np.minimum(first, last)), np.sort(np.maximum(first, last))
    return np.asarray(np.diff(samples)[np.searchsorted(lows, middles) > np.searchsorted(highs, middles)])


def _shares_of_the_sweep(first: Floats, last: Floats) -> Floats:
    swept = _gaps(first, last, np.array([0.0, 1.0])).sum()
    count = max(math.ceil(_SAMPLES_PER_WAVELENGTH * swept / len(first)), _FEWEST_WAYPOINTS)
    while True:
        even = np.linspace(0, 1, count)
        choices = [even - crowding * np.sin(2 * np.pi * even) / (2 * np.pi) for crowding in _CROWDINGS]
        shares = min(choices, key=lambda each: float(np.sum(_gaps(first, last, each) ** 4)))
        if _gaps(first, last, shares).max(initial=0) <= _WIDEST_GAP:
            return np.asarray(shares)
        count += 1 + count // 20


def survey_waypoints(spec: RigSpec, wired: Sequence[bool], near: Layout) -> list[Layout]:
    """Return layouts on whole steps at which the wired antennas sample all that they can reach.

    Elements of a carriage with nothing wired stay as in `near`.
    """
    grid, wavelength_mm = StepGrid(spec), spec.geometry.wavelength_mm
    low, high = _ends(grid.reach, wired, near, _OVERLAP * wavelength_mm)
    first, last = (np.array(end.antennas_mm)[list(wired)] / wavelength_mm for end in (low, high))
    pairs = [(np.array(a), np.array(b)) for a, b in zip(low.rows, high.rows, strict=True)]
    waypoints = [
        grid.snap(Layout.from_rows([a + share * (b - a) for a, b in pairs]))
        for share in _shares_of_the_sweep(first, last)
    ]
    return list(dict.fromkeys(waypoints))


def hops_towards(spec: RigSpec, here: Layout, target: Layout) -> Iterator[Layout]:
    """Yield layouts on the way to `target`, between which all carriages can move at once.

    In one move, a carriage starts only when the neighbour in its way has arrived. Hops save that wait.
    """
    grid, q_mm, target_mm = StepGrid(spec), np.array(here.q_mm), np.array(target.q_mm)
    while True:
        gaps_mm, left_mm = np.diff(q_mm) - grid.reach[0].pitch_mm, target_mm - q_mm
        rooms_mm = np.where(left_mm > 0, np.append(gaps_mm, np.inf), np.append(np.inf, gaps_mm))
        waits = np.abs(left_mm) - rooms_mm > _SHORTEST_HOP_MM
        if not waits.any() or (hop_mm := rooms_mm[waits].min()) < _SHORTEST_HOP_MM:
            return
        reach_mm = 0.98 * np.minimum(hop_mm, np.maximum(rooms_mm, 0))
        hop = grid.snap(Layout(q_mm + left_mm.clip(-reach_mm, reach_mm), target.d_mm))
        yield hop
        q_mm = np.array(hop.q_mm)


def layout_with_antennas_at(spec: RigSpec, antennas_mm: Mapping[int, float], near: Layout) -> Layout:
    """Return a layout on whole steps with these antennas, numbered from 0, as near as can be to their places."""
    grid = StepGrid(spec)
    carriages, per_carriage = grid.reach[0], spec.geometry.elements_per_subarray
    low, high = list(carriages.low_mm), list(carriages.high_mm)
    for antenna, x in antennas_mm.items():
        s, slot = divmod(antenna, per_carriage)
        low[s] = max(low[s], x - grid.reach[s + 1].high_mm[slot])
        high[s] = min(high[s], x - grid.reach[s + 1].low_mm[slot])
    for s in reversed(range(len(high) - 1)):
        high[s] = min(high[s], high[s + 1] - carriages.pitch_mm)
    q_mm = grid.snap(Layout(Row(carriages.pitch_mm, tuple(low), tuple(high)).clamp(near.q_mm), near.d_mm)).q_mm
    wanted: list[dict[int, float]] = [{} for _ in q_mm]
    for antenna, x in antennas_mm.items():
        s, slot = divmod(antenna, per_carriage)
        wanted[s][slot] = x - q_mm[s]
    return grid.snap(Layout(q_mm, [_placed(row, each) for row, each in zip(grid.reach[1:], wanted, strict=True)]))
