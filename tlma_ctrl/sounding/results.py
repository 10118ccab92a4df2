"""What `measure`, `survey` and `adapt` return. Rates are in bit/s/Hz."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from tlma_ctrl.channel.base import Channel, Complexes
from tlma_ctrl.optimizer.settings import Range, checked
from tlma_ctrl.planner.plan import Plan
from tlma_ctrl.radio.contract import Conditions
from tlma_ctrl.sounding.averaging import Repeats
from tlma_ctrl.sounding.fitting import RoomFit

PUBLISHABLE_ERROR = 0.03
_MOST_FIELD_POINTS = 600
_FAINTEST_GAIN = 1e-20


def as_pairs(gains: Complexes) -> Any:
    """Return complex numbers as JSON holds them, each a list of its real and its imaginary part."""
    return np.stack([gains.real, gains.imag], axis=-1).tolist()


def brief(result: object, text: str, warnings: tuple[str, ...]) -> str:
    """Return a result's one line for a notebook, with the count of its warnings."""
    doubts = f"; see its {len(warnings)} warning{'s' * (len(warnings) > 1)}" if warnings else ""
    return f"<{type(result).__name__}: {text}{doubts}>"


@dataclass(frozen=True, kw_only=True)
class Measurement:
    """The rates of the wired antennas at one layout, from one capture or several. Intervals are of 95 %."""

    users: tuple[str, ...]
    measured_user_rates: tuple[float, ...]
    measured_sum_rate_interval: tuple[float, float] | None
    measured_user_rate_intervals: tuple[tuple[float, float], ...] | None
    snr_db: float
    antennas_mm: tuple[float, ...]
    repeats: Repeats = field(compare=False, repr=False)
    conditions: Conditions | None = None
    warnings: tuple[str, ...] = ()

    def __repr__(self) -> str:
        interval = self.measured_sum_rate_interval
        span = " ({:.3f} to {:.3f})".format(*interval) if interval else ""
        return brief(self, f"{self.measured_sum_rate:.3f} bit/s/Hz{span} at {self.snr_db:g} dB", self.warnings)

    @classmethod
    def of(cls, repeats: Repeats, users: tuple[str, ...], snr_db: float) -> "Measurement":
        rates = repeats.rates(snr_db)
        return cls(
            users=users,
            measured_user_rates=rates.user_rates,
            measured_sum_rate_interval=rates.sum_rate_interval,
            measured_user_rate_intervals=rates.user_rate_intervals,
            snr_db=snr_db,
            antennas_mm=tuple(repeats.captures[0].positions_mm.tolist()),
            repeats=repeats,
        )

    def at_snr(self, snr_db: float) -> "Measurement":
        """Return what the same captures come to at another transmit SNR."""
        other = self.of(self.repeats, self.users, checked("snr_db", snr_db, Range(-400, 400)))
        return replace(other, conditions=self.conditions, warnings=self.warnings)

    @property
    def measured_sum_rate(self) -> float:
        return sum(self.measured_user_rates)

    @property
    def relative_error(self) -> float:
        """Half the width of the sum-rate's interval as a share of the sum-rate, or 0 if there is no interval."""
        low, high = self.measured_sum_rate_interval or (0.0, 0.0)
        return (high - low) / 2 / max(self.measured_sum_rate, 1e-6)

    @property
    def gains(self) -> Complexes:
        """The mean of the captures, shaped [antennas, users]."""
        return self.repeats.gains

    @property
    def raw_gains(self) -> Complexes:
        """Each capture as the receivers gave it, shaped [captures, antennas, users]."""
        return self.repeats.raw_gains

    @property
    def unix_times_s(self) -> tuple[float | None, ...]:
        """When each capture was taken."""
        return tuple(each.unix_time_s for each in self.repeats.captures)

    def rates_to_json(self, prefix: str = "") -> dict[str, Any]:
        names = ("sum_rate", "sum_rate_interval", "user_rates", "user_rate_intervals")
        return {f"{prefix}measured_{name}": getattr(self, f"measured_{name}") for name in names}

    def to_json(self) -> dict[str, Any]:
        names = ("users", "snr_db", "antennas_mm", "unix_times_s", "warnings")
        own = {name: getattr(self, name) for name in names}
        return self.rates_to_json() | own | {"captures": len(self.raw_gains), "gains": as_pairs(self.gains)}


@dataclass(frozen=True, kw_only=True)
class Survey:
    fit: RoomFit = field(compare=False, repr=False)
    start: Measurement
    stops: int  # the waypoints
    captures: int
    path: Path
    older_path: Path | None  # where an earlier survey of that name went
    steady: bool  # no drift was seen, and the fit has no doubts
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        return brief(self, f"{self.captures} captures at {self.stops} waypoints, in {self.path}", self.warnings)

    @property
    def channel(self) -> Channel:
        """The fitted room as this rig's receivers hear it, ready for `make_plan`."""
        return self.fit.channel

    @property
    def receiver_gains(self) -> dict[int, complex]:
        """Each wired antenna's gain by its number from 1, with a mean power of 1."""
        return self.fit.calibration.receiver_gains

    @property
    def noise_powers(self) -> tuple[float, ...]:
        """For each user, the power in one sample that the fit cannot explain."""
        return tuple(self.fit.calibration.noise_powers.tolist())

    @property
    def coupling_db(self) -> float | None:
        """The antennas' coupling at half a wavelength, or None if the captures show none."""
        return self.fit.calibration.coupling_db

    def to_json(self) -> dict[str, Any]:
        return {
            "users": self.channel.users,
            "snr_db": self.channel.snr_db,
            "stops": self.stops,
            "captures": self.captures,
            "survey": str(self.path),
            "channel": self.channel.summary,
            "receiver_gains": {str(number): (gain.real, gain.imag) for number, gain in self.receiver_gains.items()},
            "coupling_db": self.coupling_db,
            **self.start.rates_to_json("start_"),
            "warnings": self.warnings,
        }


@dataclass(frozen=True, kw_only=True)
class Round:
    """One layout that was tried on air."""

    plan: Plan
    measurement: Measurement
    fit: RoomFit = field(compare=False, repr=False)  # that the plan was made from

    def __repr__(self) -> str:
        measured = self.measurement.measured_sum_rate
        return brief(self, f"{self.plan.sum_rate:.3f} bit/s/Hz predicted, {measured:.3f} measured", ())

    def to_json(self) -> dict[str, Any]:
        predicted = {"sum_rate": self.plan.sum_rate, "user_rates": self.plan.user_rates}
        shared = {"users": self.plan.users, "snr_db": self.measurement.snr_db, "target": self.plan.target.to_json()}
        return predicted | self.measurement.rates_to_json() | shared


@dataclass(frozen=True, kw_only=True)
class Adaptation:
    survey: Survey
    plan: Plan  # from the start to where the rig ended
    target: Measurement
    rounds: tuple[Round, ...]
    best_round: int  # counted from 1; 0 if the start was best
    fit: RoomFit = field(compare=False, repr=False)  # the latest, with the rounds' captures
    warnings: tuple[str, ...]  # the survey's too

    def __repr__(self) -> str:
        rates = f"from {self.start_measured_sum_rate:.3f} to {self.measured_sum_rate:.3f} bit/s/Hz"
        return brief(self, f"{rates} as measured, {self.sum_rate:.3f} predicted", self.warnings)

    @property
    def sum_rate(self) -> float:
        """The predicted sum-rate of the wired antennas."""
        return self.plan.sum_rate

    wired_sum_rate = sum_rate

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
            "user_rates": plan.user_rates,
            **self.target.rates_to_json(),
            "rounds": [each.to_json() for each in self.rounds],
            "best_round": self.best_round,
            "start": plan.start.to_json(),
            "target": plan.target.to_json(),
            "start_antennas_mm": plan.start.antennas_mm,
            "antennas_mm": plan.target.antennas_mm,
            "warnings": self.warnings,
        }

    def field_to_json(self) -> dict[str, Any]:
        """Return the fitted field along the rail, for a picture."""
        channel = self.fit.channel
        x_mm = np.linspace(*channel.extent_mm, _MOST_FIELD_POINTS)
        gain_db = 20 * np.log10(np.maximum(np.abs(channel.gains(x_mm)), _FAINTEST_GAIN))
        return {"x_mm": x_mm.round(3).tolist(), "gain_db": gain_db.T.round(2).tolist()}
