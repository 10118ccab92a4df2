"""Works out a comparison's rows, means and doubts from its captures. Rates are in bit/s/Hz."""

import statistics
from collections.abc import Sequence
from typing import Any

import numpy as np

from tlma_ctrl.channel.rate import rates_of_gains
from tlma_ctrl.sounding.averaging import Repeats, turned_to
from tlma_ctrl.sounding.diagnostics import drifted_share
from tlma_ctrl.sounding.results import PUBLISHABLE_ERROR
from tlma_ctrl.study.compare.record import Record, Scheme, StoredCapture, Visit, as_gains
from tlma_ctrl.study.table import Row, mean_and_interval

_TRAVELS = ("travel_mm", "carriage_travel_mm", "element_travel_mm")


def change_since(pair: Sequence[StoredCapture], later: StoredCapture) -> float:
    """Return the largest share of a user's power that has changed since two captures at the same layout.

    Phases of whole receivers do not count, since they change no rate and a radio's restart draws them afresh.
    """
    first = as_gains(pair[0].gains)
    second, last = (turned_to(first, as_gains(each.gains)) for each in (pair[1], later))
    return drifted_share(first, second, last)


def _travels_mm(record: Record, scheme: Scheme, visit: Visit | None) -> tuple[float, float, float]:
    assert record.room
    if visit and scheme.name != "single-layer":
        return visit.carriage_travel_mm + visit.element_travel_mm, visit.carriage_travel_mm, visit.element_travel_mm
    # A single-layer array has no carriages to share the way, whatever this rig's motors did.
    own_mm = float(np.abs(np.subtract(scheme.antennas_mm, record.room.start.layout().antennas_mm)).sum())
    return own_mm, 0.0, own_mm


def _rows_of(record: Record, scheme: Scheme, repeat: int, snrs_db: Sequence[float]) -> list[Row]:
    assert record.room
    numbered = enumerate(record.visits, start=1)
    order, visit = next(((n, v) for n, v in numbered if (v.scheme, v.repeat) == (scheme.name, repeat)), (None, None))
    averaged = visit and Repeats([record.capture(each) for each in visit.captures])
    rows = []
    for snr_db in snrs_db:
        rates = averaged and averaged.rates(snr_db)
        low, high = (rates and rates.sum_rate_interval) or (None, None)
        by_user = rates.user_rates if rates else [None] * len(record.room.users)
        rows.append(
            {
                "scheme": scheme.name,
                "repeat": repeat,
                "snr_db": snr_db,
                "predicted_sum_rate": float(rates_of_gains(as_gains(scheme.predicted_gains), snr_db).sum()),
                "measured_sum_rate": rates and sum(rates.user_rates),
                "measured_sum_rate_low": low,
                "measured_sum_rate_high": high,
                **dict(zip(_TRAVELS, _travels_mm(record, scheme, visit), strict=True)),
                "source": "measured" if visit else "predicted",
                "order": order,
                "captures": len(visit.captures) if visit else 0,
                "unix_time_s": visit and visit.captures[0].unix_time_s,
                "room_change": visit and change_since(record.room.at_start, visit.back_at_start),
                "simulated": int(record.is_simulated),
                **{f"measured_rate_user_{k}": rate for k, rate in enumerate(by_user, start=1)},
            }
        )
    return rows


def table_rows(record: Record, snrs_db: Sequence[float]) -> list[Row]:
    """Return a row for each scheme, repeat and SNR. A scheme that was not measured has None for what it lacks."""
    assert record.room
    repeats = range(1, record.repeats + 1)
    return [
        row for each in record.room.schemes for repeat in repeats for row in _rows_of(record, each, repeat, snrs_db)
    ]


def _mean_row(rows: Sequence[Row]) -> Row:
    mean: dict[str, Any] = {name: rows[0][name] for name in ("scheme", "snr_db", "source", "predicted_sum_rate")}
    rate, low, high = (rows[0][f"measured_sum_rate{end}"] for end in ("", "_low", "_high"))
    if rate is not None:
        rate, spread = mean_and_interval([row["measured_sum_rate"] for row in rows])
        low, high = (low, high) if spread is None else (max(rate - spread, 0), rate + spread)
    mean |= {"measured_sum_rate": rate, "measured_sum_rate_low": low, "measured_sum_rate_high": high}
    return mean | {name: statistics.fmean(row[name] for row in rows) for name in _TRAVELS}


def mean_rows(rows: Sequence[Row]) -> list[Row]:
    """Return the means over the repeats, with 95 % intervals. A lone repeat keeps the interval of its noise."""
    groups: dict[tuple[str, float], list[Row]] = {}
    for row in rows:
        groups.setdefault((row["scheme"], row["snr_db"]), []).append(row)
    return [_mean_row(group) for group in groups.values()]


def _room_doubts(record: Record) -> list[str]:
    assert record.room
    changes = [change_since(record.room.at_start, visit.back_at_start) for visit in record.visits]
    if any(changes):
        first = next(visit for visit, change in zip(record.visits, changes, strict=True) if change)
        return [
            f"the room changed during the run: back at the start, up to {max(changes):.0%} of a user's power "
            f"differed, first after {first.scheme} in repeat {first.repeat}. The table's room_change column shows "
            "which rows it touches. Keep people and users still, and let the receivers warm up"
        ]
    doubts = []
    for name in record.schemes:
        visits = [visit for visit in record.visits if visit.scheme == name]
        changes = [change_since(visits[0].captures, each) for visit in visits for each in visit.captures[:2]]
        if any(changes):
            doubts.append(
                f"the room changed for a while during the run: the captures of {name} differ between repeats in up "
                f"to {max(changes):.0%} of a user's power. If nobody moved, look for cables that flex and for backlash"
            )
    return doubts


def _noise_share(row: Row) -> float:
    return float(row["measured_sum_rate_high"] - row["measured_sum_rate_low"]) / 2 / max(row["measured_sum_rate"], 1e-6)


def doubts(record: Record, rows: Sequence[Row], planned: Sequence[Row]) -> list[str]:
    """Return the reasons not to publish these rows. `planned` has the means at the SNR that was planned for."""
    found = _room_doubts(record)
    for row in planned:
        predicted, measured = row["predicted_sum_rate"], row["measured_sum_rate"]
        if measured is not None and abs(measured - predicted) > (PUBLISHABLE_ERROR + _noise_share(row)) * measured:
            found.append(
                f"{row['scheme']} measured {measured:.2f} bit/s/Hz where the survey predicted {predicted:.2f}, so its "
                "layout may not be the best. The room may have changed since the survey, or the fit may miss something"
            )
    measured_rows = [row for row in rows if row["source"] == "measured"]
    if noisy := sorted({row["snr_db"] for row in measured_rows if _noise_share(row) > PUBLISHABLE_ERROR}):
        found.append(
            f"at {', '.join(f'{snr_db:g}' for snr_db in noisy)} dB, the noise leaves some measured rates uncertain "
            f"by more than {PUBLISHABLE_ERROR:.0%}. Raise the users' power, or average for longer in the radio"
        )
    return found
