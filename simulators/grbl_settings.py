"""The stored settings of a simulated GRBL board, and what its build says about itself."""

from .spec import ControllerSpec

# GRBL 1.1's factory values. Whole numbers print without decimals.
FACTORY: dict[int, float] = {
    0: 10,
    1: 25,
    2: 0,
    3: 0,
    4: 0,
    5: 0,
    6: 0,
    10: 1,
    11: 0.01,
    12: 0.002,
    13: 0,
    20: 0,
    21: 0,
    22: 0,
    23: 0,
    24: 25.0,
    25: 500.0,
    26: 250,
    27: 1.0,
    30: 1000,
    31: 0,
    32: 0,
}
FACTORY_PER_AXIS = {100: 250.0, 110: 500.0, 120: 10.0, 130: 200.0}
AXIS_LETTERS = "XYZABCUVW"

BANNERS = {
    "stock": "Grbl 1.1h ['$' for help]",
    "single-axis": "Grbl 1.1h ['$' for help]",
    "grblhal": "GrblHAL 1.1f ['$' or '$HELP' for help]",
    "fluidnc": "Grbl 4.0 [FluidNC v4.0.5 '$' for help]",
}


def build_info(build: str, letters: str) -> list[str]:
    if build == "grblhal":
        options = f"[OPT:VNML+,100,1024,{len(letters)},0]"
        return ["[VER:1.1f.20260817:]", options, f"[AXS:{len(letters)}:{letters}]", "[FIRMWARE:grblHAL]"]
    if build == "fluidnc":
        return ["[VER:4.0 FluidNC v4.0.5:]", "[OPT:PH]"]
    return ["[VER:1.1h.20190830:]", "[OPT:V,15,128]" if build == "stock" else "[OPT:VH,15,128]"]


def factory_settings(letters: str) -> dict[int, float]:
    return FACTORY | {base + i: value for base, value in FACTORY_PER_AXIS.items() for i in range(len(letters))}


def settings_for(spec: ControllerSpec, letters: str) -> dict[int, float]:
    """The settings of a board that its owner has set up for these motors."""
    settings = factory_settings(letters) | {1: 255, 20: 1, 21: 1, 22: 1, 26: 25}
    homing_mm_min = 60.0 * min(motor.homing_speed_mm_s for motor in spec.motors)
    settings |= {24: homing_mm_min / 2, 25: homing_mm_min, 27: float(spec.motors[0].pull_off_mm)}
    for motor in (motor for motor in spec.motors if motor.channel in letters):
        i = letters.index(motor.channel)
        settings[100 + i] = float(motor.steps_per_mm)
        settings[110 + i] = 60.0 * motor.speed_mm_s
        settings[120 + i] = float(motor.acceleration_mm_s2)
        settings[130 + i] = round((motor.range_steps + 1) / motor.steps_per_mm + motor.pull_off_mm + 0.0105, 2)
    if spec.grbl_build == "grblhal":
        settings |= {22: 7, 44: 4, 45: 3, 46: 2 ** len(letters) - 8}
    return settings


def listed(settings: dict[int, float], build: str) -> list[str]:
    """The answer to `$$`. FluidNC keeps its set-up in a YAML file and mirrors only part of it."""
    mirrored = (10, 20, 21, 22, 23, 30, 32)
    return [
        f"${number}={value}" if isinstance(value, int) else f"${number}={value:.3f}"
        for number, value in sorted(settings.items())
        if build != "fluidnc" or number in mirrored or number >= 100
    ]


def fluidnc_items(settings: dict[int, float], letters: str) -> dict[str, str]:
    """The parts of FluidNC's YAML set-up that can be read as `$/path`."""
    items = {"$/stepping/idle_ms": str(settings[1]), "$/report_inches": str(bool(settings[13])).lower()}
    items |= {"$/start/must_home": "true"}
    items |= {f"$/macros/{name}": "" for name in ("startup_line0", "startup_line1", "after_homing", "after_reset")}
    for letter in letters.lower():
        items |= {
            f"$/axes/{letter}/soft_limits": str(bool(settings[20])).lower(),
            f"$/axes/{letter}/homing/mpos_mm": "0.000",
            f"$/axes/{letter}/homing/cycle": "1",
            f"$/axes/{letter}/homing/allow_single_axis": "true",
            f"$/axes/{letter}/homing/feed_mm_per_min": f"{settings[24]:.3f}",
            f"$/axes/{letter}/homing/seek_mm_per_min": f"{settings[25]:.3f}",
            f"$/axes/{letter}/motor0/pulloff_mm": f"{settings[27]:.3f}",
            f"$/axes/{letter}/motor0/hard_limits": str(bool(settings[21])).lower(),
        }
    return items
