"""A study's results as rows, with confidence intervals."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import stdtrit

from tlma_ctrl.files.output import write_csv
from tlma_ctrl.study.design import Case, alpha_of
from tlma_ctrl.study.trial import Measured

Row = dict[str, Any]
LABELS = ("scheme", "method", "start", "subarrays", "alpha", "length_lambda", "budget_lambda")
FIGURES = (
    "sum_rate",
    "displacement_lambda",
    "subarray_displacement_lambda",
    "element_displacement_lambda",
    "objective_value",
)


def mean_and_interval(values: Sequence[float]) -> tuple[float, float | None]:
    """Return the mean, and the half-width of its 95 % Student interval."""
    count = len(values)
    spread = float(stdtrit(count - 1, 0.975) * np.std(values, ddof=1) / np.sqrt(count)) if count > 1 else None
    return float(np.mean(values)), spread


def per_draw_rows(cases: Sequence[Case], results: Mapping[tuple[int, int], Sequence[Measured]]) -> list[Row]:
    rows = []
    for number, draw in sorted(results):
        case = cases[number]
        geometry = case.geometry
        for start, budget, rate, subarray, element, value in results[number, draw]:
            length = round(geometry.length_mm / geometry.wavelength_mm, 9)
            labels = (case.scheme, case.method, start, geometry.subarrays, alpha_of(geometry), length, budget)
            values = (*labels, draw, rate, subarray + element, subarray, element, value)
            rows.append(dict(zip((*LABELS, "draw", *FIGURES), values, strict=True)))
    return rows


def summary_rows(per_draw: Sequence[Row]) -> list[Row]:
    groups: dict[tuple[Any, ...], list[Row]] = {}
    for row in per_draw:
        groups.setdefault(tuple(row[label] for label in LABELS), []).append(row)
    summary = []
    for labels, rows in groups.items():
        summary.append({**dict(zip(LABELS, labels, strict=True)), "draws": len(rows)})
        for figure in FIGURES:
            summary[-1][figure], summary[-1][f"{figure}_ci95"] = mean_and_interval([row[figure] for row in rows])
    return summary


def write_table(path: Path, rows: Sequence[Row]) -> None:
    write_csv(path, list(rows[0]), [list(row.values()) for row in rows])
