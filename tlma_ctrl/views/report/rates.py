"""The parts of the page about rates: planned, measured, and the field that `adapt` fitted."""

import itertools
from collections.abc import Sequence

from tlma_ctrl.runlog.bounded import thinned
from tlma_ctrl.runlog.records import Adapted, FittedField, Measured
from tlma_ctrl.runlog.run import RunLog, SumRates
from tlma_ctrl.views.report.markup import attribute, bullets, table, table_of_ends, text

_MOST_FIELD_POINTS = 3000


def _by_user(name: str, users: Sequence[str], columns: dict[str, tuple[Sequence[float | None], float | None]]) -> str:
    """Each column has its users' rates and their sum."""
    rows = itertools.zip_longest(users, *(rates for rates, _ in columns.values()))
    return table(name, ("user", *columns), [*rows, ("sum", *(total for _, total in columns.values()))])


def _title(name: str, measured: Measured) -> str:
    origin = " <small>from a simulated radio</small>" if measured.simulated_radio else ""
    return f"<h3>{name} (bit/s/Hz){origin}</h3>"


def planned_rates(log: RunLog) -> str:
    if not (plan := log.last_plan) or log.last_adapted:
        return ""
    title = "Planned rates" if len(log.targets) == 1 else "Rates of the last plan"
    columns = {"before": (plan.start_user_rates, plan.start_sum_rate), "after": (plan.user_rates, plan.sum_rate)}
    return f"<h3>{title} (bit/s/Hz)</h3>" + _by_user("rates", plan.users, {**columns})


def measured_rates(log: RunLog) -> str:
    if not (measured := log.last_measured):
        return ""
    column = measured.measured_user_rates, measured.measured_sum_rate
    return _title("Measured rates", measured) + _by_user("measured", measured.users, {"measured": column})


def rates_over_time(log: RunLog) -> str:
    """For a run that planned or measured more than once."""
    events = [each.event for each in log.sum_rates]
    if len(events) == len(set(events)):
        return ""

    def row(each: SumRates) -> list[object]:
        return [each.event, f"{each.t:.1f}", *("" if rate is None else rate for rate in each[2:])]

    header = ("step", "at s", "start", "predicted", "measured")
    return "<h3>Sum-rate, step by step (bit/s/Hz)</h3>" + table_of_ends("steps", header, log.sum_rates, row)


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
    figures = "".join(
        f"<div><strong>{text(rate if rate is None else f'{rate:.2f}')}</strong>{name}</div>"
        for name, (_, rate) in columns.items()
    )
    return (
        _title("Sum-rate after adapting", adapted)
        + f'<div class="figures">{figures}</div>'
        + (bullets("warnings", adapted.warnings) if adapted.warnings else "")
        + (_field_chart(adapted, adapted.field, log.header.rig.geometry.length_mm) if adapted.field else "")
        + "<h3>Rates by user (bit/s/Hz)</h3>"
        + _by_user("adapted", adapted.users, {**columns})
    )
