"""The figure of a comparison, sized for one column of a journal and readable in grey."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from tlma_ctrl.study.table import Row

_COLUMN_INCHES, _POINTS = 3.5, 8
# Colours that stay apart for colour-blind readers, each with a marker.
_STYLES = {
    "fixed": ("#555555", "s"),
    "array-wise": ("#E69F00", "^"),
    "two-layer": ("#0072B2", "o"),
    "single-layer": ("#009E73", "D"),
}
_FILLS = {"carriages": "0.3", "elements": "0.75", "set-up only": "white"}
# The travel that only turns this rig into the scheme's array, which a real one would not have.
_SET_UP = {"fixed": ("carriages", "elements"), "array-wise": ("elements",)}


def _draw_rates(axes: Axes, by_scheme: dict[str, list[Row]], labels: Mapping[str, str]) -> None:
    for name, rows in reversed(by_scheme.items()):
        (colour, marker), is_measured = _STYLES[name], rows[0]["source"] == "measured"
        snrs_db = [row["snr_db"] for row in rows]
        rates = np.array([row["measured_sum_rate" if is_measured else "predicted_sum_rate"] for row in rows])
        axes.plot(
            snrs_db,
            rates,
            "-" if is_measured else "--",
            color=colour,
            linewidth=0.9,
            marker=marker,
            markersize=3.5 if is_measured else 4,
            markeredgewidth=0.7,
            markerfacecolor=colour if is_measured else "none",
            label=labels[name],
        )
        if is_measured:
            ends = np.array([[row[f"measured_sum_rate_{end}"] for row in rows] for end in ("low", "high")])
            bars = np.abs(ends - rates)
            axes.errorbar(snrs_db, rates, bars, fmt="none", color=colour, elinewidth=0.6, capsize=3, capthick=0.6)
    axes.set(xlabel="Transmit SNR (dB)", ylabel="Sum-rate (bit/s/Hz)")
    axes.xaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10]))
    if len(snrs_db) == 1:  # to the right, clear of the legend
        axes.set(xticks=snrs_db, xlim=(snrs_db[0] - 7, snrs_db[0] + 2.5))
    axes.grid(color="0.9", linewidth=0.5)
    axes.legend(loc="upper left", fontsize=_POINTS, frameon=False, labelspacing=0.3, borderaxespad=0.2)


def _draw_travels(axes: Axes, rows: Sequence[Row], labels: Mapping[str, str]) -> None:
    shown = set()
    for place, row in enumerate(rows):
        parts_mm = dict.fromkeys(_FILLS, 0.0)
        for layer, column in (("carriages", "carriage_travel_mm"), ("elements", "element_travel_mm")):
            parts_mm["set-up only" if layer in _SET_UP.get(row["scheme"], ()) else layer] += row[column]
        left_mm = 0.0
        for part, length_mm in parts_mm.items():
            if length_mm:
                edge = "--" if row["source"] == "predicted" else "-"
                axes.barh(place, length_mm, 0.6, left_mm, color=_FILLS[part], edgecolor="k", linewidth=0.5, ls=edge)
                left_mm += length_mm
                shown.add(part)
        axes.annotate(f"{left_mm:.0f}", (left_mm, place), (2, 0), textcoords="offset points", va="center", size=_POINTS)
    axes.set_yticks(range(len(rows)), [labels[row["scheme"]].replace(" ", "\n") for row in rows], linespacing=0.9)
    longest_mm = max(1.0, *(row["travel_mm"] for row in rows))
    axes.set(xlabel="Sum-displacement (mm)", xlim=(0, 1.16 * longest_mm), ylim=(-0.6, len(rows) - 0.4))
    keys = [Patch(fc=fill, ec="k", linewidth=0.5, label=part) for part, fill in _FILLS.items() if part in shown]
    axes.legend(
        handles=keys,
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=3,
        fontsize=_POINTS,
        frameon=False,
        borderaxespad=0,
        borderpad=0.2,
        handlelength=1,
        handletextpad=0.4,
        columnspacing=1,
    )


def comparison_figure(means: Sequence[Row], remarks: Mapping[str, str], simulated: bool) -> Figure:
    """Return the rates against the SNR above each scheme's travel. `remarks` has a word to put after some names."""
    by_scheme: dict[str, list[Row]] = {}
    for row in means:
        by_scheme.setdefault(row["scheme"], []).append(row)
    figure = Figure(figsize=(_COLUMN_INCHES, 4.2), layout="constrained")
    grid = figure.add_gridspec(2, height_ratios=(8, 5))
    # Apart, so that the schemes' names below take no width from the rates above.
    rates, travels = (figure.add_subfigure(part).subplots() for part in (grid[0], grid[1]))
    labels = {name: f"{name} ({remarks[name]})" if name in remarks else name for name in by_scheme}
    _draw_rates(rates, by_scheme, labels)
    _draw_travels(travels, [rows[0] for rows in by_scheme.values()], labels)
    for axes in (rates, travels):
        axes.tick_params(labelsize=_POINTS, width=0.5, length=2.5)
        axes.spines[:].set_linewidth(0.5)
        for label in (axes.xaxis.label, axes.yaxis.label):
            label.set_fontsize(_POINTS)
    if simulated:
        rates.text(0.99, 0.02, "simulated", transform=rates.transAxes, ha="right", size=_POINTS, color="0.4")
    return figure
