"""The part of the page about `track`: the rate and the travel against time, and what it noticed."""

from tlma_ctrl.runlog.bounded import Track
from tlma_ctrl.runlog.run import RunLog
from tlma_ctrl.views.report.markup import attribute, bullets, table_of_ends
from tlma_ctrl.views.report.rates import large_rates, rates_title


def _rounded(curve: Track) -> list[tuple[float, float | None]]:
    return [(round(time_s, 2), value and round(value, 3)) for time_s, value in curve.points]


def tracking(log: RunLog) -> str:
    if not log.tracked_rate.points:
        return ""
    head = "<h3>Sum-rate while tracking (bit/s/Hz)</h3>"
    if summary := log.last_tracking:
        rates = {
            "at the start": summary.start_measured_sum_rate,
            "on average": summary.mean_measured_sum_rate,
            "at the end": summary.measured_sum_rate,
        }
        head = rates_title("Sum-rate while tracking", summary) + large_rates(rates)
        head += bullets("warnings", summary.warnings) if summary.warnings else ""
    data = {
        "durationS": log.duration_s,
        "rate": _rounded(log.tracked_rate),
        "travel": _rounded(log.tracked_travel_mm),
        "marks": [each._asdict() for each in log.marks],
    }
    events = table_of_ends("noticed", ("what happened", "at s"), log.marks, lambda each: (each.text, f"{each.t:.1f}"))
    return (
        f'{head}<svg class="tracking" role="img" aria-label="The sum-rate and the travel against time" '
        f'data-tracking="{attribute(data)}"></svg><p class="legend"></p>'
        f"<details><summary>What happened</summary>{events}</details>"
    )
