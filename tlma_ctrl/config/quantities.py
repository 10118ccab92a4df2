"""Numbers and units as people type them."""

import math
import re
from collections.abc import Callable, Mapping
from typing import NamedTuple

from tlma_ctrl.files.text import quoted
from tlma_ctrl.geometry import MM_PER_UNIT

_PLAIN = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_QUANTITY = re.compile(rf"({_PLAIN})(?: ?/ ?({_PLAIN}))? ?(.*)", re.ASCII | re.DOTALL)
_SPELLINGS = str.maketrans({"\u2212": "-", "µ": "u", "μ": "u", "λ": "lambda", "²": "^2"})
_WAVELENGTH_UNITS = ("lambda", "lambdas", "wavelength", "wavelengths")


class Length(NamedTuple):
    """A length, or a length per some time, that may still be in wavelengths."""

    value: float
    in_wavelengths: bool = False

    def mm(self, wavelength_mm: float) -> float:
        return self.value * wavelength_mm if self.in_wavelengths else self.value


def _split(raw: object, example: str) -> tuple[float, str]:
    if not raw or not isinstance(raw, str) or len(raw) > 100:
        raise ValueError(f"expected a value such as {example}" + ("" if not raw else f", not {quoted(raw)}"))
    match = _QUANTITY.fullmatch(" ".join(raw.translate(_SPELLINGS).split()))
    if match and re.match(r",\d", match[3]):
        raise ValueError(f"{quoted(raw)} has a comma; write a decimal point, and no thousands separator")
    value = float(match[1]) / (float(match[2] or 1) or math.nan) if match else math.nan
    if not match or not abs(value) < 1e18:
        raise ValueError(f"{quoted(raw)} is not a finite number; write it like {example}")
    return value, match[3].replace(" ", "")


def _bad_unit(raw: object, unit: str, units: str, example: str) -> ValueError:
    problem = f"an unknown unit ({quoted(unit)})" if unit else "no unit"
    encoding = "" if unit.isascii() else "; save the file as UTF-8"
    return ValueError(f"{quoted(raw)} has {problem}; use {units}, as in {example}{encoding}")


def scaled(units: Mapping[str, float], example: str) -> Callable[[object], float]:
    """Return a reader of numbers in any of `units`, where "" allows a bare number. Case is ignored."""
    factors = {unit.lower(): factor for unit, factor in units.items()}

    def read(raw: object) -> float:
        value, unit = _split(raw, example)
        if unit.lower() not in factors or unit == "mHz":
            raise _bad_unit(raw, unit, ", ".join(name or "a bare number" for name in units), example)
        return value * factors[unit.lower()]

    return read


def length_per(times: Mapping[str, float], example: str) -> Callable[[object], Length]:
    """Return a reader of lengths followed by one of `times`, such as "/s"."""

    def read(raw: object) -> Length:
        value, unit = _split(raw, example)
        for time, seconds in times.items():
            name = unit.removesuffix(time) if unit.endswith(time) else ""
            if name in MM_PER_UNIT or name.lower() in _WAVELENGTH_UNITS:
                return Length(value * MM_PER_UNIT.get(name, 1.0) / seconds, name not in MM_PER_UNIT)
        if value == 0 and not unit:
            return Length(0.0)
        per = next(iter(times))
        raise _bad_unit(raw, unit, ", ".join(name + per for name in (*MM_PER_UNIT, "lambda")), example)

    return read


def whole_number(raw: object) -> int:
    if isinstance(raw, str) and re.fullmatch(r"[-+]?[0-9]{1,30}", raw.strip()):
        return int(raw)
    value, unit = _split(raw, "4")
    if unit or not value.is_integer():
        raise ValueError(f"{quoted(raw)} is not a whole number")
    return int(value)


read_number = scaled({"": 1.0}, "0.5")
read_length = length_per({"": 1.0}, "720 mm or 24 lambda")
read_speed = length_per({"/s": 1.0, "/min": 60.0}, "100 mm/s")
read_acceleration = length_per({"/s^2": 1.0, "/s2": 1.0, "/s/s": 1.0, "/s**2": 1.0}, "500 mm/s^2")
read_frequency_hz = scaled({"Hz": 1.0, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9, "THz": 1e12}, "10 GHz")
