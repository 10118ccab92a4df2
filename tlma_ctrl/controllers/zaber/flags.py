"""What a device's warning flags say about an axis."""

from collections.abc import Collection

NOTHING_TO_ASK_ABOUT = ("--", "NI")
UNHOMED = frozenset({"WR", "WH"})
MANUAL_CONTROL = "NC"
LIMIT_ERROR = "FE"
DISPLACED = "WM"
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
    DISPLACED: "was pushed while at rest",
}


def first_doubt(flags: Collection[str]) -> str | None:
    return next((flag for flag in flags if flag in _CAUSES or flag.startswith("F")), None)


def cause(flag: str, homing: bool) -> str:
    words = "did not find its home switch" if homing and flag == LIMIT_ERROR else _CAUSES.get(flag, "has a fault")
    return f"{words} (Zaber flag {flag})"
