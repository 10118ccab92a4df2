"""Which arrays each study compares."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from tlma_ctrl.errors import InputError
from tlma_ctrl.geometry import TOLERANCE_MM, Geometry

STUDIES = ("subarrays", "length", "tradeoff")
ALPHAS = (3 / 8, 1 / 2, 3 / 4)
LENGTH_SHARES = tuple(wavelengths / 24 for wavelengths in range(16, 25, 2))
BUDGET_SHARES = tuple(wavelengths / 24 for wavelengths in (0, 0.5, 1, 2, 3, 4, 6, 9, 14, 24))
BASELINE_PARTICLES = (100, 300)


class Case(NamedTuple):
    """One array under one method. It gives a row per start, or with `front` a row per travel budget."""

    scheme: str
    method: str
    geometry: Geometry
    starts: tuple[str, ...] = ("spread",)
    front: bool = False


def alpha_of(geometry: Geometry) -> float:
    return round(geometry.subarrays * geometry.subarray_length_mm / geometry.length_mm, 9)


def _shaped(base: Geometry, subarrays: int, alpha: float, length_mm: float) -> Iterator[Geometry]:
    """Yield the base's antennas in another shape, if they fit."""
    with suppress(InputError):
        elements, carriage_mm = base.antennas // subarrays, alpha * length_mm / subarrays
        yield Geometry(base.wavelength_mm, length_mm, subarrays, elements, carriage_mm, base.min_spacing_mm)


def _schemes(
    base: Geometry, counts: list[int], alphas: list[float], length_mm: float
) -> Iterator[tuple[str, Geometry]]:
    for geometry in _shaped(base, 1, 1.0, length_mm):
        yield "fixed", geometry
        yield "single-layer", geometry
    tight_alpha = base.antennas * base.min_spacing_mm / length_mm
    for scheme, alpha in [("array-wise", tight_alpha), *(("two-layer", alpha) for alpha in alphas)]:
        for count in counts:
            for geometry in _shaped(base, count, alpha, length_mm):
                yield scheme, geometry


def cases(study: str, base: Geometry, method: str) -> list[Case]:
    own_alpha = base.subarrays * base.subarray_length_mm / base.length_mm
    if study == "subarrays":
        counts = [count for count in range(1, base.antennas + 1) if base.antennas % count == 0]
        is_new = all(abs(own_alpha - alpha) > TOLERANCE_MM for alpha in ALPHAS)
        found = _schemes(base, counts, sorted([*ALPHAS, own_alpha] if is_new else ALPHAS), base.length_mm)
        return [Case(scheme, method, geometry, ("spread", "packed")) for scheme, geometry in found]
    if study == "length":
        found_cases = [
            Case(scheme, method, geometry)
            for share in LENGTH_SHARES
            for scheme, geometry in _schemes(base, [base.subarrays], [own_alpha], share * base.length_mm)
        ]
        return found_cases + [
            case._replace(method=f"all-at-once-pso-{particles}")
            for particles in BASELINE_PARTICLES
            for case in found_cases
            if case.scheme == "two-layer"
        ]
    own = replace(base, subarray_clearance_mm=0.0, element_clearance_mm=0.0)
    arrays = [("two-layer", own), *(("single-layer", each) for each in _shaped(base, 1, 1.0, base.length_mm))]
    # Only the certified method can weigh travel; AO-PSO adds one point beside each front.
    fronts = [Case(scheme, "certified", geometry, ("config",), front=True) for scheme, geometry in arrays]
    return fronts + [case._replace(method=method, front=False) for case in fronts if method != "certified"]
