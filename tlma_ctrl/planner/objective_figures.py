"""What a plan says of its objective, when that is not the plain sum-rate."""

from typing import NamedTuple


class ObjectiveFigures(NamedTuple):
    """Rates are means over the band or the phases, in bit/s/Hz."""

    name: str  # "sum-rate" or "worst-user"
    weights: tuple[float, ...]  # for each user
    bandwidth_hz: float | None
    phases: str  # "known" or "unknown"
    cases: int  # the number of frequencies or draws behind the means
    value: float
    start_value: float
    bound: float | None
    user_rates: tuple[float, ...]
    start_user_rates: tuple[float, ...]

    @property
    def label(self) -> str:
        """What was maximised, in words that can follow "the"."""
        return objective_in_words(self.name, set(self.weights) != {1}, self.bandwidth_hz, self.phases)


def objective_in_words(name: str, is_weighted: bool, bandwidth_hz: float | None, phases: str) -> str:
    """Return a label such as "weighted sum-rate, averaged over 20 MHz"."""
    rate = "worst user's rate" if name == "worst-user" else "weighted sum-rate" if is_weighted else "sum-rate"
    over = [in_hertz(bandwidth_hz)] if bandwidth_hz else []
    over += ["the paths' phases"] if phases == "unknown" else []
    return f"{rate}, averaged over {' and '.join(over)}" if over else rate


def in_hertz(frequency_hz: float, digits: int = 6) -> str:
    """Return a frequency with the unit that suits it."""
    rounded_hz = float(f"{frequency_hz:.{digits}g}")
    scale, unit = next(
        (each for each in ((1e9, "GHz"), (1e6, "MHz"), (1e3, "kHz")) if rounded_hz >= each[0]), (1, "Hz")
    )
    return f"{rounded_hz / scale:g} {unit}"
