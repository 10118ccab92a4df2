"""What `measure`, `survey` and `adapt` return. Rates are in bit/s/Hz."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from tlma_ctrl.channel.base import Channel, Complexes
from tlma_ctrl.channel.rate import rates_of_gains, sum_rate
from tlma_ctrl.planner.plan import Plan
from tlma_ctrl.radio.capture import Capture

_MOST_FIELD_POINTS = 600
_FAINTEST_GAIN = 1e-20


@dataclass(frozen=True, kw_only=True)
class Measurement:
    """One capture, as the receivers gave it, and the rates that it comes to. Only wired antennas are in it."""

    users: tuple[str, ...]
    measured_user_rates: tuple[float, ...]
    antennas_mm: tuple[float, ...]
    gains: Complexes = field(compare=False, repr=False)  # [antennas, users]
    warnings: tuple[str, ...] = ()

    @classmethod
    def of(cls, capture: Capture, users: tuple[str, ...], snr_db: float) -> "Measurement":
        rates, antennas_mm = rates_of_gains(capture.gains, snr_db).tolist(), capture.positions_mm.tolist()
        return cls(users=users, measured_user_rates=tuple(rates), antennas_mm=tuple(antennas_mm), gains=capture.gains)

    @property
    def measured_sum_rate(self) -> float:
        return sum(self.measured_user_rates)

    def to_json(self) -> dict[str, Any]:
        names = ("measured_sum_rate", "users", "measured_user_rates", "antennas_mm", "warnings")
        return {name: getattr(self, name) for name in names}


@dataclass(frozen=True, kw_only=True)
class Survey:
    channel: Channel  # fitted, and fit for `make_plan`
    receiver_gains: dict[int, complex]  # by wired antenna from 1, with a mean power of 1
    noise_powers: tuple[float, ...]  # of each user's samples: all that the fit cannot explain
    start: Measurement
    stops: int
    captures: int
    path: Path
    older_path: Path | None  # where an earlier survey of that name went
    steady: bool  # no drift was seen, and the fit has no doubts
    warnings: tuple[str, ...]

    def to_json(self) -> dict[str, Any]:
        return {
            "users": self.channel.users,
            "stops": self.stops,
            "captures": self.captures,
            "survey": str(self.path),
            "channel": self.channel.summary,
            "receiver_gains": {str(number): (gain.real, gain.imag) for number, gain in self.receiver_gains.items()},
            "start_measured_sum_rate": self.start.measured_sum_rate,
            "start_measured_user_rates": self.start.measured_user_rates,
            "warnings": self.warnings,
        }


@dataclass(frozen=True, kw_only=True)
class Adaptation:
    survey: Survey
    plan: Plan
    target: Measurement
    warnings: tuple[str, ...]  # the survey's too

    @property
    def sum_rate(self) -> float:
        """Predicted, for all antennas."""
        return self.plan.sum_rate

    @property
    def wired_sum_rate(self) -> float:
        """Predicted, for the antennas that `measured_sum_rate` counts."""
        return sum_rate(self.survey.channel, self.target.antennas_mm)

    @property
    def measured_sum_rate(self) -> float:
        return self.target.measured_sum_rate

    @property
    def start_measured_sum_rate(self) -> float:
        return self.survey.start.measured_sum_rate

    def to_json(self) -> dict[str, Any]:
        plan = self.plan
        return self.survey.to_json() | {
            "sum_rate": plan.sum_rate,
            "wired_sum_rate": self.wired_sum_rate,
            "start_sum_rate": plan.start_sum_rate,
            "upper_bound": plan.upper_bound,
            "measured_sum_rate": self.measured_sum_rate,
            "user_rates": plan.user_rates,
            "measured_user_rates": self.target.measured_user_rates,
            "start": plan.start.to_json(),
            "target": plan.target.to_json(),
            "start_antennas_mm": plan.start.antennas_mm,
            "antennas_mm": plan.target.antennas_mm,
            "warnings": self.warnings,
        }

    def field_to_json(self) -> dict[str, Any]:
        """The fitted field along the rail, for a picture."""
        channel = self.survey.channel
        x_mm = np.linspace(*channel.extent_mm, _MOST_FIELD_POINTS)
        gain_db = 20 * np.log10(np.maximum(np.abs(channel.gains(x_mm)), _FAINTEST_GAIN))
        return {"x_mm": x_mm.round(3).tolist(), "gain_db": gain_db.T.round(2).tolist()}
