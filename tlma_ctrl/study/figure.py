"""The figure of a study, with 95 % confidence intervals."""

import textwrap
from collections.abc import Sequence
from fractions import Fraction
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tlma_ctrl.study.table import Row
from tlma_ctrl.views.figures import save_figure

_AXIS_LABELS = {
    "subarrays": "number of carriages",
    "length_lambda": "rail length (wavelengths)",
    "displacement_lambda": "sum-displacement (wavelengths)",
}
_MARKERS = "os^vDPX*"


def _series_name(row: Row, several_methods: bool) -> str:
    name = str(row["scheme"])
    if name == "two-layer":
        fraction = Fraction(row["alpha"]).limit_denominator(16)
        name += f", α = {fraction if abs(fraction - row['alpha']) < 1e-6 else round(row['alpha'], 3)}"
    if row["method"].startswith("all-at-once"):
        return f"{name}, all-at-once PSO ({row['method'].rpartition('-')[2]} particles)"
    return f"{name}, {row['method']}" if several_methods else name


def _draw_panel(axes: Axes, rows: Sequence[Row], x: str, y: str, several_methods: bool) -> None:
    series: dict[str, list[Row]] = {}
    for row in rows:
        series.setdefault(_series_name(row, several_methods), []).append(row)
    for i, (name, points) in enumerate(series.items()):
        xs, ys = (np.array([point[key] for point in points]) for key in (x, y))
        spread = np.array([point[f"{y}_ci95"] or 0.0 for point in points])
        colour = f"C{i}"
        if x == "subarrays" and points[0]["scheme"] in ("fixed", "single-layer"):
            axes.axhline(ys[0], color=colour, linestyle="--", label=name)
            axes.axhspan(max(ys[0] - spread[0], 0), ys[0] + spread[0], color=colour, alpha=0.1, linewidth=0)
        else:
            # Nudged sideways, so that the bars of different series do not hide each other.
            nudge = 0 if x == "displacement_lambda" else (i - len(series) / 2) * 0.004 * np.ptp(xs)
            axes.plot(xs + nudge, ys, color=colour, marker=_MARKERS[i % 8], markersize=4, label=name)
            axes.vlines(xs + nudge, np.maximum(ys - spread, 0), ys + spread, color=colour, linewidth=0.9, alpha=0.6)
    if x != "displacement_lambda":
        axes.set_xticks(sorted({round(row[x], 1) for row in rows}))
    axes.grid(alpha=0.25)


def draw_study(name: str, rows: Sequence[Row], path: Path, objective: str = "sum-rate") -> None:
    """Save the study's figure. `objective` says in words what the rows' `objective_value` is."""
    panels = {
        "subarrays": [
            ("subarrays", y, start)
            for y, start in (
                ("objective_value", "spread"),
                ("displacement_lambda", "spread"),
                ("displacement_lambda", "packed"),
            )
        ],
        "length": [("length_lambda", "objective_value", "spread")],
        "tradeoff": [("displacement_lambda", "objective_value", "config")],
    }[name]
    methods = sorted({row["method"] for row in rows if not row["method"].startswith("all-at-once")})
    figure = Figure(figsize=(max(8, 4.2 * len(panels)), 5), layout="constrained")
    for axes, (x, y, start) in zip(figure.subplots(1, len(panels), squeeze=False)[0], panels, strict=True):
        _draw_panel(axes, [row for row in rows if row["start"] == start], x, y, len(methods) > 1)
        axes.set(xlabel=_AXIS_LABELS[x], ylabel=_AXIS_LABELS.get(y, textwrap.fill(f"{objective} (bit/s/Hz)", 48)))
        axes.set_title(f"from the {start} start".replace("config", "config's"), fontsize=10)
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=2 * len(panels), fontsize=9, frameon=False)
    draws = rows[0]["draws"]
    figure.suptitle(
        f"{' and '.join(methods)}: "
        + (f"means of {draws} draws, with 95 % confidence intervals" if draws > 1 else "one draw")
    )
    save_figure(figure, path)
