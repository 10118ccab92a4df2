"""What the `optimizer` section of a config asks for, and the values allowed there and from Python alike."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from numbers import Real
from typing import Any, Literal, get_args

from tlma_ctrl.errors import InputError
from tlma_ctrl.files.text import quoted

Method = Literal["certified", "ao-pso"]
METHODS: tuple[str, ...] = get_args(Method)

DEFAULT_GAP = 0.001
TRAVEL_GAP = 0.01
EFFORT_FOR_OTHER_GAPS = 30.0
MOST_EFFORT = 300


@dataclass(frozen=True)
class Range:
    """The numbers that a setting may take."""

    low: float
    high: float = math.inf
    whole: bool = False
    above_low: bool = False
    below_high: bool = False

    def __str__(self) -> str:
        limits = [f"{'above' if self.above_low else 'of at least'} {self.low:g}"]
        if self.high < math.inf:
            limits.append(f"{'below' if self.below_high else 'at most'} {self.high:g}")
        return f"{'a whole number' if self.whole else 'a number'} {' and '.join(limits)}"

    def __call__(self, value: Any) -> Any:
        """Return `value` as a plain int or float. Raises ValueError."""
        number: Any = value if isinstance(value, Real) and not isinstance(value, bool) else math.nan
        high_enough = number > self.low if self.above_low else number >= self.low
        low_enough = number < self.high if self.below_high else number <= self.high
        if not (high_enough and low_enough and number < math.inf) or (self.whole and number % 1):
            raise ValueError(f"it must be {self}, not {quoted(value)}")
        return int(number) if self.whole else float(number)


def one_of(*choices: str) -> Callable[[Any], str]:
    """Return a rule that allows those words, in any case."""

    def read(value: Any) -> str:
        name = str(value).strip().lower()
        if name not in choices:
            raise ValueError(f"it must be {' or '.join(map(repr, choices))}, not {quoted(value)}")
        return name

    return read


def _weights(value: Any) -> tuple[tuple[str, float], ...]:
    """Return pairs of a user and its weight, so that the settings stay immutable."""
    is_pairs = isinstance(value, tuple) and all(isinstance(pair, tuple) and len(pair) == 2 for pair in value)
    if not (is_pairs or isinstance(value, Mapping)):
        raise ValueError(f"it must give users their weights, as in {{alice: 2}}, not {quoted(value)}")
    return tuple((str(user).strip(), Range(0, 1e6)(weight)) for user, weight in dict(value).items())


def _axes(value: Any) -> tuple[str, ...]:
    names = [value] if isinstance(value, str) else value
    if not isinstance(names, list | tuple | set | frozenset) or not all(isinstance(name, str) for name in names):
        raise ValueError(f"it must be a list such as [elements] or [s1, s2.e1], not {quoted(value)}")
    return tuple(sorted({name.strip().lower() for name in names}))


def _window(value: Any) -> tuple[float, float]:
    try:
        first_mm, last_mm = map(Range(-1e12, 1e12), value)
    except (TypeError, ValueError):
        raise ValueError(f"it must be two places in mm from the rail's centre, not {quoted(value)}") from None
    if first_mm >= last_mm:
        raise ValueError(f"it runs from {first_mm:g} to {last_mm:g} mm; give the lower place first")
    return first_mm, last_mm


RULES: dict[str, Callable[[Any], Any]] = {
    "method": one_of(*METHODS),
    "objective": one_of("sum-rate", "worst-user"),
    "weights": _weights,
    "seed": Range(0, whole=True),
    "keep_rate": Range(0, 1, above_low=True),
    "min_rate": Range(0),
    "max_travel_mm": Range(0),
    "freeze": _axes,
    "window_mm": _window,
    "spacing_mm": Range(0),
    "gap": Range(0, 1, above_low=True, below_high=True),
    "effort": Range(0, MOST_EFFORT, above_low=True),
    "particles": Range(1, 10_000, whole=True),
    "iterations": Range(1, 100_000, whole=True),
    "inertia": Range(0, 1),
    "cognitive": Range(0, 100),
    "social": Range(0, 100),
    "penalty": Range(0),
    "max_rounds": Range(1, 1000, whole=True),
    "min_gain": Range(0),
}


def checked(name: str, value: Any, rule: Callable[[Any], Any]) -> Any:
    """Return `value` as `rule` reads it, or raise an InputError that names the argument."""
    try:
        return rule(value)
    except (ValueError, OverflowError) as error:
        raise InputError(f"{name}: {error}") from None


def _check_fields(settings: Any) -> None:
    for each in fields(settings):
        value = getattr(settings, each.name)
        if each.name in RULES and not (value is None and each.default is None):
            object.__setattr__(settings, each.name, checked(f"optimizer.{each.name}", value, RULES[each.name]))


@dataclass(frozen=True)
class SwarmSettings:
    """AO-PSO's parameters. The first six defaults are the paper's Table I."""

    particles: int = 300
    iterations: int = 200
    inertia: float = 0.9
    cognitive: float = 2.0
    social: float = 2.0
    penalty: float = 1e6
    max_rounds: int = 10
    min_gain: float = 0.001  # bit/s/Hz; a round that gains less is the last

    def __post_init__(self) -> None:
        _check_fields(self)


@dataclass(frozen=True)
class OptimizerSettings:
    """At most one of the three travel limits is set."""

    method: Method = "certified"
    seed: int = 0
    keep_rate: float | None = None
    min_rate: float | None = None
    max_travel_mm: float | None = None
    swarm: SwarmSettings = field(default_factory=SwarmSettings)
    gap: float = DEFAULT_GAP  # to prove: 1 - objective_value / objective_bound
    effort: float | None = None  # the limit on work; 1 is about two seconds
    freeze: tuple[str, ...] = ()  # "subarrays", "elements" or axes, which stay where the plan starts
    window_mm: tuple[float, float] | None = None  # where antennas may end, from the rail's centre
    spacing_mm: float | None = None  # the least distance between antennas
    objective: Literal["sum-rate", "worst-user"] = "sum-rate"
    weights: tuple[tuple[str, float], ...] = ()  # may be given as a dict from a user's name or number

    def __post_init__(self) -> None:
        _check_fields(self)
        if not isinstance(self.swarm, SwarmSettings):
            raise InputError(f"optimizer.swarm: it must be a SwarmSettings, not {quoted(self.swarm)}")

    @property
    def allowed_effort(self) -> float:
        """The limit on work. Whoever names a gap wants it reached, and will wait longer for it."""
        return self.effort or (1.0 if self.gap == DEFAULT_GAP else EFFORT_FOR_OTHER_GAPS)

    @property
    def limits_travel(self) -> bool:
        return (self.keep_rate, self.min_rate, self.max_travel_mm) != (None, None, None)

    def conflict(self) -> str | None:
        if sum(limit is not None for limit in (self.keep_rate, self.min_rate, self.max_travel_mm)) > 1:
            return "give at most one of keep_rate, min_rate and max_travel"
        if self.limits_travel and self.method != "certified":
            return "keep_rate, min_rate and max_travel need `method: certified`; ao-pso ignores travel"
        if self.weights and self.objective == "worst-user":
            return "weights apply to a sum of rates, and `objective: worst-user` has none; remove one of the two"
        return None
