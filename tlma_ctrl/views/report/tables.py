"""The rows of the exported tables, and each motor's totals over run logs."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from tlma_ctrl.runlog.run import LoggedMove, Rates, RunLog

MOVE_COLUMNS = (
    "log",
    "axis",
    "layer",
    "started_s",
    "ended_s",
    "from_mm",
    "to_mm",
    "position_mm",
    "travel_mm",
    "outcome",
)
RATE_COLUMNS = (
    "log",
    "t_s",
    "step",
    "snr_db",
    "simulated_radio",
    "predicted_sum_rate",
    "measured_sum_rate",
    "measured_sum_rate_low",
    "measured_sum_rate_high",
    "user",
    "user_rate",
)


@dataclass
class MotorTotal:
    """One motor's wear. Dry runs wear no motor, so their share of the travel and homing is given too."""

    moves: int = 0
    travel_mm: float = 0.0
    homing_mm: float = 0.0
    dry_run_mm: float = 0.0


def move_row(log: RunLog, move: LoggedMove) -> list[object]:
    layer = log.header.rig.by_name[move.axis].layer
    return [log.path.name, move.axis, layer, *(getattr(move, column) for column in MOVE_COLUMNS[3:])]


def rate_rows(log: RunLog, rates: Rates) -> Iterator[list[object]]:
    """Yield a row for each user of a plan or a measurement."""
    shared = [log.path.name, rates.t, rates.step, rates.snr_db, rates.simulated_radio, rates.predicted, rates.measured]
    for user, rate in itertools.zip_longest(rates.users or [""], rates.user_rates):
        yield [*shared, *(rates.interval or (None, None)), user, rate]


def motor_totals(logs: Sequence[RunLog]) -> dict[str, MotorTotal]:
    totals: dict[str, MotorTotal] = {}
    for log in logs:
        for name, travel_mm in log.travel_mm.items():
            total = totals.setdefault(name, MotorTotal())
            total.travel_mm += travel_mm
            total.homing_mm += log.homing_mm[name]
            total.moves += log.move_counts[name]
            if log.header.dry_run:
                total.dry_run_mm += travel_mm + log.homing_mm[name]
    return totals
