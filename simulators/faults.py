"""Seeded faults, written KIND[=VALUE][@WHERE] as in `lost=0.005` or `stall=2@s1.e2`."""

import random
import re
from dataclasses import dataclass

BYTE_FAULTS = {
    "lost": "share of bytes lost",
    "flipped": "share of bytes with one bit flipped",
    "repeated": "share of bytes sent twice",
    "late": "share of bytes held up for 20 to 150 ms, with all behind them",
    "noise": "share of bytes lost, flipped or repeated",
}
MOVE_FAULTS = {
    "unplug": "the cable is pulled",
    "reset": "the controller restarts",
    "stall": "the motor jams",
    "limit": "a limit switch closes",
    "slip": "the motor silently loses 16 steps",
}
STANDING_FAULTS = {
    "junk": "bytes of junk sent at start-up",
    "hysteresis": "millimetres that an axis must leave its closed home switch to open it",
    "backlash": "millimetres of play that the config does not state",
}
SWITCH_FAULTS = {
    "press": "a hand presses the home switch for 1 s, after this many seconds",
    "glitch": "the home switch's input closes for 4 to 30 ms, after this many seconds",
}
WIRING_FAULTS = {
    "reversed": "the motor turns the other way",
    "scale": "each step goes this many times as far as the config says",
    "dead-switch": "the home switch never closes",
    "stuck-switch": "the home switch never opens",
    "inverted-switch": "the home switch opens when pressed",
    "swapped-plugs": "the motor plugs of two axes have changed places",
    "swapped-switches": "the switch plugs of two axes have changed places",
}
SWAPS = ("swapped-plugs", "swapped-switches")
_DEFAULTS = {**dict.fromkeys(BYTE_FAULTS, 0.005), "junk": 40, "backlash": 0.1, "hysteresis": 0.5, "scale": 2}
KINDS = (*BYTE_FAULTS, *MOVE_FAULTS, *STANDING_FAULTS, *SWITCH_FAULTS, *WIRING_FAULTS)


class FaultError(ValueError):
    pass


@dataclass(frozen=True)
class Fault:
    """`where` is an axis, a controller, or for a swap two axes with a comma between; None means any.

    A move fault strikes once, part-way through move `value`.
    """

    kind: str
    value: float = 1
    where: str | None = None

    @classmethod
    def parse(cls, text: str) -> "Fault":
        match = re.fullmatch(r"([a-z-]+)(?:=(\d+\.?\d*(?:e-?\d)?|\.\d+))?(?:@(.+))?", text.strip())
        if not match or match[1] not in KINDS:
            raise FaultError(
                f"{text!r} is not a fault; write KIND[=VALUE][@AXIS], such as lost=0.005 or stall@s2, "
                f"where KIND is one of {', '.join(KINDS)}"
            )
        kind, value = match[1], float(match[2] or _DEFAULTS.get(match[1], 1))
        if kind in BYTE_FAULTS and value > 1:
            raise FaultError(f"{text!r}: the value is the {BYTE_FAULTS[kind]}, from 0 to 1")
        if kind in MOVE_FAULTS and (value < 1 or value % 1):
            raise FaultError(f"{text!r}: the value is the number of the move it strikes, counting from 1")
        if kind == "scale" and value < 0.001:
            raise FaultError(f"{text!r}: the value is a factor, of at least 0.001")
        if value > 100_000:
            raise FaultError(f"{text!r}: the value must be at most 100000")
        return cls(kind, value, match[3])


class Noise:
    """Damages the bytes that pass in one direction."""

    def __init__(self, rng: random.Random) -> None:
        self._rng = rng
        self.shares: dict[str, float] = {}

    def add(self, fault: Fault) -> None:
        kinds = ["lost", "flipped", "repeated"] if fault.kind == "noise" else [fault.kind]
        for kind in kinds:
            self.shares[kind] = self.shares.get(kind, 0.0) + fault.value / len(kinds)

    def damage(self, data: bytes) -> tuple[bytes, float]:
        """The bytes as they arrive, and how late."""
        total = sum(self.shares.values())
        if not total:
            return data, 0.0
        rng, damaged, delay_s = self._rng, bytearray(), 0.0
        for byte in data:
            kind = rng.choices(list(self.shares), list(self.shares.values()))[0] if rng.random() < total else None
            if kind != "lost":
                damaged.append(byte ^ 1 << rng.randrange(8) if kind == "flipped" else byte)
            if kind == "repeated":
                damaged.append(byte)
            elif kind == "late":
                delay_s = max(delay_s, rng.uniform(0.02, 0.15))
        return bytes(damaged), delay_s
