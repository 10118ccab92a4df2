"""What a device's warning flags say about an axis."""

from collections.abc import Collection

INTERRUPTED = "NI"
NOTHING_TO_ASK_ABOUT = ("--", INTERRUPTED)
UNHOMED = frozenset({"WR", "WH"})
MANUAL_CONTROL = "NC"
LIMIT_ERROR = "FE"
_DRIVER_OFF = ("FD", "FO", "FH", "FV")
# These, and every other flag that starts with F, put the position in doubt.
_CAUSES = {
    "FS": "stalled",
    LIMIT_ERROR: "had a limit error",
    "FQ": "has an encoder error",
    "FD": "has its driver disabled by heat or current",
    "FO": "has its driver disabled",
    "FH": "was halted by the emergency stop",
    "FV": "has a supply voltage fault",
    "WL": "hit a limit sensor",
    "WS": "stalled and recovered",
    "WM": "was pushed while at rest",
}


def first_doubt(flags: Collection[str]) -> str | None:
    return next((flag for flag in flags if flag in _CAUSES or flag.startswith("F")), None)


def cause(flag: str, address: tuple[int, int], homing: bool = False) -> str:
    words = "did not find its home switch" if homing and flag == LIMIT_ERROR else _CAUSES.get(flag, "has a fault")
    if flag in _DRIVER_OFF:
        device, number = address
        way_out = f"if it stays off once the cause is gone, send `/{device} {number} driver enable`"
        return f"{words} (Zaber flag {flag}); {way_out}"
    return f"{words} (Zaber flag {flag})"
