"""The parts of the page about rates: planned, measured, and the field that `adapt` fitted."""

import itertools
from collections.abc import Sequence

from tlma_ctrl.planner.objective_figures import objective_in_words
from tlma_ctrl.runlog.bounded import thinned
from tlma_ctrl.runlog.records import Adapted, FittedField, Interval, Measured, TrackingSummary
from tlma_ctrl.runlog.run import Rates, RunLog
from tlma_ctrl.views.report.markup import attribute, bullets, table, table_of_ends, text

_MOST_FIELD_POINTS = 3000


def _by_user(name: str, users: Sequence[str], columns: dict[str, tuple[Sequence[float | None], float | None]]) -> str:
    """Return a table in which each column has its users' rates and their sum."""
    rows = itertools.zip_longest(users, *(rates for rates, _ in columns.values()))
    return table(name, ("user", *columns), [*rows, ("sum", *(total for _, total in columns.values()))])


def rates_title(name: str, measured: Measured | TrackingSummary) -> str:
    origin = " <small>from a simulated radio</small>" if measured.simulated_radio else ""
    return f"<h3>{name} (bit/s/Hz){origin}</h3>"


def large_rates(rates: dict[str, float | None]) -> str:
    """Return a row of rates in large type, each above its name."""
    figures = "".join(
        f"<div><strong>{text(rate if rate is None else f'{rate:.2f}')}</strong>{name}</div>"
        for name, rate in rates.items()
    )
    return f'<div class="figures">{figures}</div>'


def planned_rates(log: RunLog) -> str:
    if not (plan := log.last_plan) or log.last_adapted:
        return ""
    title = "Planned rates" if len(log.targets) == 1 else "Rates of the last plan"
    if goal := plan.objective:
        label = objective_in_words(goal.name, bool(set(goal.weights) - {1}), goal.bandwidth_hz, goal.phases)
        means = {
            "before": (goal.start_user_rates, sum(goal.start_user_rates)),
            "after": (goal.user_rates, sum(goal.user_rates)),
        }
        return (
            f"<h3>{title} (bit/s/Hz)</h3><p>The plan takes the {text(label)} "
            f"from {goal.start_value:.3f} to {goal.value:.3f}.</p>{_by_user('rates', plan.users, {**means})}"
        )
    columns = {"before": (plan.start_user_rates, plan.start_sum_rate), "after": (plan.user_rates, plan.sum_rate)}
    return f"<h3>{title} (bit/s/Hz)</h3>" + _by_user("rates", plan.users, {**columns})


def measured_rates(log: RunLog) -> str:
    if not (measured := log.last_measured or (None if log.last_adapted else log.last_surveyed)):
        return ""
    column = measured.measured_user_rates, measured.measured_sum_rate
    return (
        rates_title("Last measurement", measured)
        + _by_user("measured", measured.users, {"measured": column})
        + (bullets("warnings", measured.warnings) if measured.warnings else "")
    )


def _span(interval: Interval, decimals: int) -> str:
    return "" if not interval or None in interval else " to ".join(f"{end:.{decimals}f}" for end in interval)


def rates_over_time(log: RunLog) -> str:
    """Return a table of every plan and measurement, unless the run's only one is shown already."""
    if len(log.rates) < 2 and not any(each.interval for each in log.rates):
        return ""

    def row(each: Rates) -> list[object]:
        sums = ("" if rate is None else rate for rate in (each.predicted, each.measured))
        by_user = ", ".join("unknown" if rate is None else f"{rate:.2f}" for rate in each.user_rates)
        return [each.step, f"{each.t:.1f}", *sums, _span(each.interval, 3), by_user]

    header = ("step", "at s", "predicted", "measured", "95 % interval", "by user")
    return "<h3>Sum-rate, step by step (bit/s/Hz)</h3>" + table_of_ends("steps", header, log.rates, row)


def _findings(adapted: Adapted) -> str:
    lines = []
    if adapted.best_round is not None:
        ending = f"the layout of round {adapted.best_round}" if adapted.best_round else "its start"
        lines.append(f"The rig ended at {ending}, which measured best.")
    if span := _span(adapted.measured_sum_rate_interval, 2):
        lines.append(f"The 95 % interval of the measured sum-rate is {span}.")
    if adapted.coupling_db is not None:
        lines.append(f"The antennas couple by {adapted.coupling_db:.1f} dB at half a wavelength.")
    return f'<p class="findings">{" ".join(lines)}</p>' if lines else ""


def _field_chart(adapted: Adapted, field: FittedField, length_mm: float) -> str:
    curves = []
    for user, gains_db in zip(adapted.users, field.gain_db, strict=False):
        points = sorted(zip(field.x_mm, gains_db, strict=False), key=lambda point: point[0])
        kept = thinned(points, _MOST_FIELD_POINTS)
        curves.append({"user": user, "points": [(round(x, 2), db and round(db, 2)) for x, db in kept]})
    data = {"lengthMm": length_mm, "curves": curves, "after": adapted.antennas_mm, "before": adapted.start_antennas_mm}
    return (
        "<h3>Fitted field <small>lines and dots: the antennas now; grey triangles: at the start</small></h3>"
        f'<svg class="field" role="img" aria-label="Each user\'s gain along the rail" data-field="{attribute(data)}">'
        '</svg><p class="legend"></p>'
    )


def adaptation(log: RunLog) -> str:
    if not (adapted := log.last_adapted):
        return ""
    columns = {
        "measured at the start": (adapted.start_measured_user_rates, adapted.start_measured_sum_rate),
        "predicted": (adapted.user_rates, adapted.sum_rate),
        "measured": (adapted.measured_user_rates, adapted.measured_sum_rate),
    }
    return (
        rates_title("Sum-rate after adapting", adapted)
        + large_rates({name: rate for name, (_, rate) in columns.items()})
        + _findings(adapted)
        + (bullets("warnings", adapted.warnings) if adapted.warnings else "")
        + (_field_chart(adapted, adapted.field, log.header.rig.geometry.length_mm) if adapted.field else "")
        + "<h3>Rates by user (bit/s/Hz)</h3>"
        + _by_user("adapted", adapted.users, {**columns})
    )
