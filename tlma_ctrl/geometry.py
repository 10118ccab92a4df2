"""Layouts and the constraints on them. Both layers are rows of ordered sliders."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from tlma_ctrl.errors import InputError
from tlma_ctrl.limits import MAX_ANTENNAS, MAX_RAIL_WAVELENGTHS

SPEED_OF_LIGHT_MM_S = 299_792_458_000.0
MM_PER_UNIT = {"mm": 1.0, "cm": 10.0, "m": 1000.0, "um": 0.001}
# Absorbs floating-point error only; far below any motor step.
TOLERANCE_MM = 1e-9


def axis_name(row: int, slot: int) -> str:
    """Row 0 holds the carriages and row s the elements of carriage s. Slots count from 0."""
    return f"s{slot + 1}" if row == 0 else f"s{row}.e{slot + 1}"


@dataclass(frozen=True, init=False)
class Layout:
    """Each carriage's lower edge `q_mm`, and each element's offset `d_mm` from that edge."""

    q_mm: tuple[float, ...]
    d_mm: tuple[tuple[float, ...], ...]

    def __init__(self, q_mm: Iterable[float], d_mm: Iterable[Iterable[float]]) -> None:
        object.__setattr__(self, "q_mm", tuple(map(float, q_mm)))
        object.__setattr__(self, "d_mm", tuple(tuple(map(float, row)) for row in d_mm))

    @classmethod
    def from_rows(cls, rows: Sequence[Iterable[float]]) -> "Layout":
        return cls(rows[0], rows[1:])

    @property
    def rows(self) -> tuple[tuple[float, ...], ...]:
        return (self.q_mm, *self.d_mm)

    @property
    def antennas_mm(self) -> tuple[float, ...]:
        """Where the antennas are, counted from the rail's centre."""
        return tuple(q + d for q, offsets in zip(self.q_mm, self.d_mm, strict=True) for d in offsets)

    def by_axis(self) -> dict[str, float]:
        return {axis_name(r, s): x for r, row in enumerate(self.rows) for s, x in enumerate(row)}

    def to_json(self) -> dict[str, object]:
        return {"q_mm": list(self.q_mm), "d_mm": [list(row) for row in self.d_mm]}


def displacement_mm(start: Layout, end: Layout) -> dict[str, float]:
    """Return the paper's C_S, C_A and their sum."""
    per_row = [
        math.fsum(abs(b - a) for a, b in zip(before, after, strict=True))
        for before, after in zip(start.rows, end.rows, strict=True)
    ]
    subarray, element = per_row[0], math.fsum(per_row[1:])
    return {"subarray": subarray, "element": element, "total": subarray + element}


@dataclass(frozen=True)
class Row:
    """Ordered sliders: x[i+1] - x[i] >= pitch_mm, and low_mm[i] <= x[i] <= high_mm[i].

    The limits are tight: `low_mm` and `high_mm` are themselves valid positions of the row.
    """

    pitch_mm: float
    low_mm: tuple[float, ...]
    high_mm: tuple[float, ...]

    @classmethod
    def between(cls, first_mm: float, last_mm: float, count: int, pitch_mm: float) -> "Row":
        return cls(
            pitch_mm,
            tuple(first_mm + i * pitch_mm for i in range(count)),
            tuple(last_mm - (count - 1 - i) * pitch_mm for i in range(count)),
        )

    @property
    def slack_mm(self) -> float:
        """The most that any one axis of the row can move."""
        return max(high - low for low, high in zip(self.low_mm, self.high_mm, strict=True))

    @property
    def has_room(self) -> bool:
        return self.slack_mm > TOLERANCE_MM

    def clamp(self, wanted_mm: Iterable[float]) -> tuple[float, ...]:
        """Return a valid row near `wanted_mm`; a valid one comes back unchanged."""
        placed: list[float] = []
        for x, low, high in zip(wanted_mm, self.low_mm, self.high_mm, strict=True):
            floor = max(low, placed[-1] + self.pitch_mm) if placed else low
            placed.append(min(max(float(x), floor), high))
        return tuple(placed)

    def violations(self, row: int, positions_mm: Sequence[float], allowance_mm: float) -> list[str]:
        found = [
            f"{axis_name(row, slot)} is at {x:.4f} mm, outside its range of {low:.4f} to {high:.4f} mm"
            for slot, (x, low, high) in enumerate(zip(positions_mm, self.low_mm, self.high_mm, strict=True))
            if not low - allowance_mm <= x <= high + allowance_mm
        ]
        for slot in range(1, len(positions_mm)):
            gap_mm = positions_mm[slot] - positions_mm[slot - 1]
            if gap_mm < self.pitch_mm - allowance_mm:
                found.append(
                    f"{axis_name(row, slot - 1)} and {axis_name(row, slot)} would collide: they are "
                    f"{gap_mm:.4f} mm apart and need {self.pitch_mm:.4f} mm"
                )
        return found


@dataclass(frozen=True)
class Geometry:
    """The rail, its carriages and their elements. Refuses an array that cannot fit."""

    wavelength_mm: float
    length_mm: float
    subarrays: int
    elements_per_subarray: int
    subarray_length_mm: float
    min_spacing_mm: float
    subarray_clearance_mm: float = 0.0
    element_clearance_mm: float = 0.0

    def __post_init__(self) -> None:
        sizes = (self.wavelength_mm, self.length_mm, self.subarray_length_mm, self.min_spacing_mm)
        counts = (self.subarrays, self.elements_per_subarray)
        margins = (self.subarray_clearance_mm, self.element_clearance_mm)
        if not all(0 < x < math.inf for x in sizes + counts) or not all(0 <= x < math.inf for x in margins):
            raise InputError("the array's sizes and counts must be positive, and its clearance at least 0")
        if self.antennas > MAX_ANTENNAS:
            raise InputError(f"the array has {self.antennas} antennas, and the limit is {MAX_ANTENNAS}")
        if (wavelengths := self.length_mm / self.wavelength_mm) > MAX_RAIL_WAVELENGTHS * (1 + 1e-12):
            raise InputError(
                f"the rail is {wavelengths:.6g} wavelengths long, and the limit is {MAX_RAIL_WAVELENGTHS}; "
                "check the units of length and frequency"
            )
        for clearance in (False, True):
            carriages, elements = self._layers(clearance)
            advice = "reduce clearance, " if clearance else ""
            if carriages.slack_mm < -TOLERANCE_MM:
                raise InputError(
                    f"the carriages do not fit: {self.subarrays} of {self.subarray_length_mm:.6g} mm need "
                    f"{self.length_mm - carriages.slack_mm:.6g} mm of rail, and it has {self.length_mm:.6g} "
                    f"mm; {advice}use fewer or shorter carriages, or a longer rail"
                )
            if elements.slack_mm < -TOLERANCE_MM:
                raise InputError(
                    f"the antennas do not fit: {self.elements_per_subarray} elements need a carriage of "
                    f"{self.subarray_length_mm - elements.slack_mm:.6g} mm, and it is "
                    f"{self.subarray_length_mm:.6g} mm long; {advice}raise subarray_length or alpha, "
                    "or use fewer elements"
                )

    def _layers(self, clearance: bool) -> tuple[Row, Row]:
        def row(first_mm: float, last_mm: float, count: int, pitch_mm: float, margin_mm: float) -> Row:
            bare = Row.between(first_mm, last_mm, count, pitch_mm)
            # A row with no room never moves, so it needs no margin.
            if not clearance or not bare.has_room:
                return bare
            return Row.between(first_mm, last_mm, count, pitch_mm + margin_mm)

        end, carriage, spacing = self.length_mm / 2, self.subarray_length_mm, self.min_spacing_mm
        elements, inset = self.elements_per_subarray, spacing / 2
        return (
            row(-end, end - carriage, self.subarrays, carriage, self.subarray_clearance_mm),
            row(inset, carriage - inset, elements, spacing, self.element_clearance_mm),
        )

    def rows(self, clearance: bool = True) -> tuple[Row, ...]:
        """Return the carriage row, then one element row per carriage, as in `Layout.rows`."""
        carriages, elements = self._layers(clearance)
        return (carriages, *[elements] * self.subarrays)

    @property
    def antennas(self) -> int:
        return self.subarrays * self.elements_per_subarray

    def violations(self, layout: Layout, clearance: bool = True, allowance_mm: float = TOLERANCE_MM) -> list[str]:
        """Return every constraint that `layout` breaks, in words."""
        rows = self.rows(clearance)
        if [len(row) for row in layout.rows] != [len(row.low_mm) for row in rows]:
            return [
                f"the layout must have {self.subarrays} carriage positions and "
                f"{self.subarrays} lists of {self.elements_per_subarray} element offsets"
            ]
        return [text for r, row in enumerate(rows) for text in row.violations(r, layout.rows[r], allowance_mm)]

    def spread(self) -> Layout:
        """Return the layout with each carriage and each antenna in the middle of its equal share."""
        share_mm = self.length_mm / self.subarrays
        first_mm = (share_mm - self.length_mm - self.subarray_length_mm) / 2
        count = self.elements_per_subarray
        q = [first_mm + s * share_mm for s in range(self.subarrays)]
        d = [(e + 0.5) * self.subarray_length_mm / count for e in range(count)]
        carriages, elements = self._layers(clearance=True)
        return Layout(carriages.clamp(q), [elements.clamp(d)] * self.subarrays)

    def packed(self) -> Layout:
        """Return the layout with every row closed up about its centre."""
        return Layout.from_rows(
            [[(a + b) / 2 for a, b in zip(row.low_mm, row.high_mm, strict=True)] for row in self.rows()]
        )

    def fixed_array_mm(self) -> tuple[float, ...]:
        """Return the reference: as many antennas, half a wavelength apart, centred on the rail."""
        return tuple((m - (self.antennas - 1) / 2) * self.wavelength_mm / 2 for m in range(self.antennas))
