"""The numbered settings of a simulated GRBL board."""

import math

from ..spec import ControllerSpec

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


def factory_settings(letters: str) -> dict[int, float]:
    return FACTORY | {base + i: value for base, value in FACTORY_PER_AXIS.items() for i in range(len(letters))}


def settings_for(spec: ControllerSpec, letters: str) -> dict[int, float]:
    """The settings of a board that its owner has set up for these motors."""
    settings = factory_settings(letters) | {1: 255, 20: 1, 21: 1, 22: 1, 26: 25}
    most_steps_per_s = 30_000 if spec.grbl_build in ("stock", "single-axis") else math.inf  # by GRBL's README
    homing_mm_min = 60.0 * min(motor.homing_speed_mm_s for motor in spec.motors)
    settings |= {24: homing_mm_min / 2, 25: homing_mm_min, 27: float(spec.motors[0].pull_off_mm)}
    for motor in (motor for motor in spec.motors if motor.channel in letters):
        i = letters.index(motor.channel)
        settings[100 + i] = float(motor.steps_per_mm)
        settings[110 + i] = 60.0 * min(motor.speed_mm_s, most_steps_per_s / motor.steps_per_mm)
        settings[120 + i] = float(motor.acceleration_mm_s2)
        settings[130 + i] = round((motor.range_steps + 1) / motor.steps_per_mm + motor.pull_off_mm + 0.0105, 2)
    return settings


def listed(settings: dict[int, float]) -> list[str]:
    return [
        f"${number}={value}" if isinstance(value, int) else f"${number}={value:.3f}"
        for number, value in sorted(settings.items())
    ]
