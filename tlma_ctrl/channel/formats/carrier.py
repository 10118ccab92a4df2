"""Finds the carrier or the sweep that a file states, under any usual name, and compares it with the array's."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from tlma_ctrl.channel.base import Floats
from tlma_ctrl.channel.formats.notes import Notes, how_to_ignore
from tlma_ctrl.geometry import SPEED_OF_LIGHT_MM_S

# Sweeps are not interpolated: a long cable turns the phase too fast between their points.
FREQUENCY_TOLERANCE = 1e-3
# Frequencies this close are one. At 10 GHz, 100 ns of cable turns the phase by a third of a degree across it.
ROUNDING = 1e-6
_WAVELENGTH_TOLERANCE = 1e-2  # people write 52 mm for 5.8 GHz
HZ_PER_UNIT = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12}
_MM_PER_UNIT = {"mm": 1.0, "cm": 10.0, "m": 1e3}

_WHICH = "carrier|cent(?:er|re|ral)|cw|rf|tx|rx|op(?:erating)?|meas(?:urement)?|sweep|subcarrier|signal|stimulus"
_AFTER = "[c0]|carrier|cent(?:er|re)|cw|rf|op|meas|sweep|vec(?:tor)?|list|axis|array"
_FREQUENCY = re.compile(
    rf"(?:(?:{_WHICH})?(?:freqs?|frequen(?:cy|cies|z))(?:{_AFTER})?|f(?:{_AFTER})?|carrier|cf)(?:(?:in)?([kmgt]?hz))?"
)
_WAVELENGTH = re.compile(r"(?:carrier)?(?:wavelength|wavelen|lambda|lamda|lam|wl)[c0]?(?:(?:in)?([mc]?m))?")
_PLAIN = re.compile(r"freq(?:uency)?(?:_[kmg]?hz)?")
# In a saved workspace these are as often a counter or a file handle.
_VAGUE = ("f", "f0", "cf", "carrier", "lambda", "lam", "wl")
_WITH_UNIT = r"(\d{1,15}(?:[.,]\d{1,15})?(?:e[-+]?\d{1,2})?) ?([kmgt]?hz)?"
_IN_A_TITLE = re.compile(rf"\b([a-z][a-z0-9_ ]{{0,25}}?)(?: ?[(\[](\w+)[)\]])?[ \t]*[:=,;\t ][ \t]*{_WITH_UNIT}")


class OtherCarrier(ValueError):
    def __init__(self, name: str, value: float, found_hz: float, carrier_hz: float, tolerance: float) -> None:
        self.found_hz = found_hz
        super().__init__(
            f"the nearest {name} is {value:g}, and array.frequency is {in_ghz(carrier_hz)}; "
            f"they must agree to {tolerance:.1%}. If it is not the carrier, {how_to_ignore(name)}"
        )


class Sweep(NamedTuple):
    name: str
    values: Floats  # as written
    hz: Floats

    def nearest(self, carrier_hz: float, tolerance: float = FREQUENCY_TOLERANCE) -> int:
        """Return the index of the point at the carrier. Of two that are as near, it is the lower, in any order."""
        index = int(np.abs(self.hz - carrier_hz * (1 - 1e-13)).argmin())
        if _WAVELENGTH.fullmatch(_joined(self.name)):
            tolerance = _WAVELENGTH_TOLERANCE
        if not abs(self.hz[index] / carrier_hz - 1) <= tolerance:
            raise OtherCarrier(self.name, self.values[index], self.hz[index], carrier_hz, tolerance)
        return index


def in_ghz(hz: float) -> str:
    return f"{hz / 1e9:.9g} GHz"


def _joined(name: str) -> str:
    return name.replace("_", "")


def names_a_carrier(name: str) -> bool:
    return bool(_FREQUENCY.fullmatch(_joined(name)) or _WAVELENGTH.fullmatch(_joined(name)))


def is_plain_frequency(name: str) -> bool:
    """Tell whether a name can only mean a frequency.

    Such a column can mean nothing else, so each of its cells must be a number.
    """
    return bool(_PLAIN.fullmatch(name))


def hz_in_text(text: str) -> float:
    """Return a text such as `5.8 GHz` in Hz, or NaN."""
    match = re.fullmatch(_WITH_UNIT, text.strip().lower())
    return float(match[1].replace(",", ".")) * HZ_PER_UNIT[match[2]] if match and match[2] else np.nan


def _unit(name: str) -> str | None:
    match = _FREQUENCY.fullmatch(_joined(name)) or _WAVELENGTH.fullmatch(_joined(name))
    return match[1] if match else None


def _sweep(name: str, values: Floats, carrier_hz: float) -> Sweep:
    """Return the frequencies in Hz. Where the name has no unit, the one that comes nearest to the carrier is taken."""
    is_length, unit = _WAVELENGTH.fullmatch(_joined(name)), _unit(name)
    units = _MM_PER_UNIT if is_length else HZ_PER_UNIT

    def in_hz(scale: float, values: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return SPEED_OF_LIGHT_MM_S / (values * scale) if is_length else values * scale

    def miss(scale: float) -> float:
        low, high = np.sort(np.clip(in_hz(scale, np.array([values.min(), values.max()])), 1e-30, 1e30))
        return float(max(low / carrier_hz, carrier_hz / high))

    return Sweep(name, values, in_hz(units[unit] if unit else min(units.values(), key=miss), values))


def _is_single(values: Floats) -> bool:
    return bool(values.max() - values.min() <= ROUNDING * abs(values.max()))


def _agrees(stated: Sweep, carrier_hz: float) -> bool:
    try:
        stated.nearest(carrier_hz)
    except OtherCarrier:
        return False
    return True


def _may_be_a_count(each: Sweep) -> bool:
    return not _unit(each.name) and bool(np.abs(each.values).max() < 1e4 and (each.values % 1 == 0).all())


def find_sweep(
    found: Mapping[str, Floats], carrier_hz: float, notes: Notes, tolerance: float = FREQUENCY_TOLERANCE
) -> Sweep | None:
    """Return the sweep among a file's frequencies, if it has one.

    Raises ValueError if it was made at another carrier.
    """
    stated, swept = [], []
    for name in sorted(found, key=lambda name: (not is_plain_frequency(name), name in _VAGUE)):
        each = _sweep(name, found[name], carrier_hz)
        if not _is_single(each.values):
            swept.append(each)
        elif name in _VAGUE and _may_be_a_count(each) and not _agrees(each, carrier_hz):
            _doubt(each, carrier_hz, notes)
        else:
            stated.append(each)
    if swept and swept[0].values.min() <= 0 and stated and not _may_be_a_count(swept[0]):  # baseband offsets
        name, values, _ = swept[0]
        swept[0] = Sweep(name, values, stated[0].hz[0] + values * HZ_PER_UNIT.get(_unit(name) or "hz", 1.0))
        if not _agrees(swept[0], carrier_hz):
            stated[0].nearest(carrier_hz)
    elif swept and _may_be_a_count(swept[0]) and np.diff(np.unique(swept[0].values)).min() == 1:
        name = swept[0].name
        raise ValueError(
            f"{name} holds several frequencies and no unit; name it {name}_hz or {name}_ghz. "
            f"If it holds no frequencies, {how_to_ignore(name)}"
        )
    if stated and not swept:
        index = stated[0].nearest(carrier_hz, tolerance)
        notes.carrier = f"{in_ghz(stated[0].hz[index])}, as {stated[0].name} says"
    for each in stated:
        is_in_sweep = swept and swept[0].hz.min() <= each.hz[0] <= swept[0].hz.max()
        if not is_in_sweep and not _agrees(each, carrier_hz):
            _doubt(each, carrier_hz, notes)
    notes.left_out += [each.name for each in swept[1:]]
    return swept[0] if swept else None


def _doubt(stated: Sweep, carrier_hz: float, notes: Notes) -> None:
    notes.left_out.append(stated.name)
    notes.warn(
        f"{stated.name} is {stated.values[0]:g}, and array.frequency is {in_ghz(carrier_hz)}. "
        f"If that is the file's carrier, correct the config; if not, {how_to_ignore(stated.name)}"
    )


def describe_choice(name: str, chosen_hz: list[float]) -> str:
    low, high = min(chosen_hz), max(chosen_hz)
    chosen = in_ghz(low) if high - low <= ROUNDING * high else f"{in_ghz(low)} to {in_ghz(high)}"
    return f"{chosen}, taken from the sweep in {name}"


def doubt_titles(titles: list[str], carrier_hz: float, notes: Notes) -> None:
    """Lines above a table's header are free text, so another carrier there is only a warning."""
    stated = []
    for title in titles:
        for words, bracketed, number, unit in _IN_A_TITLE.findall(title[:300].lower()):
            name = (words.split() or [""])[-1] + (f"_{unit or bracketed}" if unit or bracketed else "")
            if _FREQUENCY.fullmatch(_joined(name)) and name not in _VAGUE:
                stated.append(_sweep(name, np.array([float(number.replace(",", "."))]), carrier_hz))
    if stated and not notes.carrier and not any(_agrees(each, carrier_hz) for each in stated):
        notes.warn(
            f"a line above the header gives the frequency {in_ghz(stated[0].hz[0])}, "
            f"and array.frequency is {in_ghz(carrier_hz)}; if that is the carrier, correct the config"
        )
