"""Every alarm, error and paused state of the three firmwares, in words that end with the next step.

The numbers are from GRBL's report.h and system.h, grblHAL's errors.h and alarms.h, and FluidNC's Error.h and Alarm.h.
"""

from tlma_ctrl.controllers.grbl.replies import Status

GRBL, HAL, FLUIDNC = "GRBL", "grblHAL", "FluidNC"

_OTHER_PROGRAM = "Close any other program or pendant that commands the board"
_POWER_CYCLE = "Switch the board off and on"
_CHECK = "Run `tlma-ctrl check`"
# tlma-ctrl sends only lines that are well formed, and none about tools, files or programs.
_NOT_AS_SENT = f"The line was damaged on its way, or is not ours. Check the cable. {_OTHER_PROGRAM}"
_SPINDLE = "Switch the spindle off in the board's set-up"
_SQUARING = "Check the switches of both motors"

# Each follows the name of an axis.
_COMMON_ALARMS = {
    1: "hit a limit switch. Free it, or look for noise on the switch's wires",
    2: f"was sent beyond a soft limit. {_OTHER_PROGRAM}",
    3: f"was reset while moving. {_OTHER_PROGRAM}",
    4: f"was to probe with the probe already touching. {_OTHER_PROGRAM}",
    5: f"probed without touching anything. {_OTHER_PROGRAM}",
    6: "was reset while homing. Let the next homing finish",
    7: "had its safety door opened while homing. Close the door",
    8: "could not leave its home switch. Check that the switch is not stuck or inverted, or raise `pull_off`",
    9: "did not find its home switch. Check the switch, and that the motor turns towards it",
}
ALARMS = {
    GRBL: _COMMON_ALARMS | {10: f"did not find the home switch of its second motor. {_SQUARING}"},
    HAL: _COMMON_ALARMS
    | {
        10: "is held by the emergency stop. Release it; with none wired, invert that input in `$14`",
        11: "must be homed first. Run `tlma-ctrl home`",
        12: "is locked because a limit switch is closed. Push the axis off its switch",
        13: "was stopped by the probe's input. Check that input, or invert it with `$6`",
        14: f"was stopped because the spindle did not reach its speed. {_SPINDLE}",
        15: f"did not find the home switch of its second motor. {_SQUARING}",
        16: f"is locked because the board failed its self-test. Check the motor supply. {_POWER_CYCLE}",
        17: "was stopped by a fault of a motor's driver. Check the drivers and their supply",
        18: "cannot be homed with these homing cycles. Check `$44` to `$49`",
        19: f"was stopped by a failed Modbus exchange. Check that device. {_POWER_CYCLE}",
        20: f"was stopped because an I/O expander failed. Check its wires. {_POWER_CYCLE}",
        21: f"is locked because the settings memory failed. {_POWER_CYCLE}, then run `tlma-ctrl check`",
        22: f"was stopped because a buffer overflowed. {_OTHER_PROGRAM}",
    },
    FLUIDNC: _COMMON_ALARMS
    | {
        10: f"was stopped by a fault of the spindle's control. {_SPINDLE}",
        11: "is locked because a control or limit input was active at start-up. Release that input",
        12: (
            "cannot home from a closed switch that serves both ends. Push the axis off its switch, "
            "or make that `limit_all_pin` a `limit_neg_pin` or `limit_pos_pin` in the board's YAML file"
        ),
        13: "was stopped by the fault or emergency-stop input. Release it",
        14: "must be homed first. Run `tlma-ctrl home`",
        15: "is locked because the board has just started. Run `tlma-ctrl home`",
        16: f"was stopped because an I/O expander restarted. Check its supply. {_POWER_CYCLE}",
        17: "was stopped by bad G-code in a macro or file. Remove that from the board",
        18: "was stopped by the probe's input. Check that input",
    },
}


def _with_step(step: str, causes: dict[int, str]) -> dict[int, str]:
    return {code: f"{cause}. {step}" for code, cause in causes.items()}


_COMMON_ERRORS = {
    5: f"homing is switched off. {_CHECK}",
    6: "the step pulse is too short. Send `$0=10`",
    7: f"the stored settings could not be read, and the defaults are back. {_CHECK}",
    8: "the board is busy or locked. Run `tlma-ctrl stop`, then `tlma-ctrl home`",
    9: "the board is locked by an alarm, or is jogging. Run `tlma-ctrl home`",
    10: "soft limits need homing to be on. Set `$22` before `$20`",
    12: "the step rate would be too high. Lower `$110` and its siblings",
    13: "the safety door is open. Close it",
    15: f"this axis or another would be outside its soft limits. {_POWER_CYCLE}, then run `tlma-ctrl check`",
    17: "laser mode needs a PWM output. Send `$32=0`",
} | _with_step(
    _NOT_AS_SENT,
    {
        1: "a word has no letter",
        2: "a number is missing or malformed",
        3: "the `$` command is unknown",
        4: "a value is negative",
        11: "the line is too long",
        14: "the text is too long to store",
        16: "the jog holds a word that no jog may",
        20: "a G-code is not supported",
        21: "two G-codes exclude each other",
        22: "the feed rate is missing",
        23: "a G-code is not a whole number",
        24: "two G-codes both claim the axis words",
        25: "a word is repeated",
        26: "the axis words are missing",
        27: "the line number is out of range",
        28: "a P or L word is missing",
        29: "that coordinate system does not exist",
        30: "G53 came without G0 or G1",
        31: "axis words came with no motion",
        32: "an arc has no axis in its plane",
        33: "the target of an arc or probe is impossible",
        34: "an arc's radius is impossible",
        35: "an arc has no centre",
        36: "a word is left unused",
        37: "a tool offset is on the wrong axis",
        38: "the tool number is too high",
        39: "a value is out of range",
    },
)
_HAL_ERRORS = (
    {
        18: "the reset input is active. Release it, or invert it in `$14`",
        45: "a limit switch is closed, and hard limits are strict. Push the axis off its switch, or send `$21=1`",
        46: "the board cannot be unlocked before it is homed. Run `tlma-ctrl home`",
        49: f"the board failed its self-test. Check the motor supply. {_POWER_CYCLE}",
        50: "the emergency stop is pressed. Release it; with none wired, invert that input in `$14`",
        51: "a motor's driver reports a fault. Check the drivers and their supply",
        52: f"a setting's value is out of range. {_CHECK}",
        53: f"that setting does not exist in this build. {_CHECK}",
        55: "these homing cycles are not possible. Check `$44` to `$49`",
        70: f"Bluetooth did not start. {_POWER_CYCLE}",
        77: "the board wants a password. Switch its authentication off",
        78: "access is denied. Switch the board's authentication off",
        79: "the board waits for a reset after a grave alarm. Run `tlma-ctrl home`",
    }
    | _with_step(
        _NOT_AS_SENT,
        {
            19: "a value is not positive",
            40: "a tool change is pending",
            41: "the spindle is not running",
            42: "the plane is wrong for threading",
            43: "the feed rate is too high",
            44: "the spindle speed is out of range",
            47: "the tool is not valid",
            48: "two words conflict",
            54: "the height to retract to is not valid",
            56: "that coordinate system is locked",
            57: "a `%` came out of place",
            253: "a macro raised an error",
        },
    )
    | _with_step(_NOT_AS_SENT, dict.fromkeys((58, 86), "an auxiliary port cannot be used"))
    | _with_step(_NOT_AS_SENT, dict.fromkeys((*range(60, 67), 84, 85, 89), "a file or card could not be used"))
    | _with_step(_NOT_AS_SENT, dict.fromkeys(range(71, 77), "an expression is not valid"))
    | _with_step(_NOT_AS_SENT, dict.fromkeys(range(80, 84), "a loop or branch of a macro failed"))
    | _with_step(_NOT_AS_SENT, dict.fromkeys((87, 88), "the spindle holds another tool than expected"))
    | _with_step(_NOT_AS_SENT, dict.fromkeys((90, 91, 92), "cutter compensation is in the way"))
)
_FLUIDNC_ERRORS = (
    {
        18: "no axis has a homing cycle. Give each a `homing` section in the board's YAML file",
        19: "this axis may not home alone. Set its `allow_single_axis` to true",
        40: "a control input was active at start-up. Release it",
        110: "the board wants a password. Switch its authentication off",
        113: f"a reset cut the line short. {_OTHER_PROGRAM}",
        120: f"another connection is in charge. {_OTHER_PROGRAM}",
        130: f"the jog was cancelled before it began. {_OTHER_PROGRAM}",
        150: "a pin is named wrongly. Correct the board's YAML file",
        152: "the board's YAML file has a mistake. Send `$SS` to see it, and correct the file",
    }
    | _with_step(_CHECK, dict.fromkeys((80, 81, 151, 162), "a setting cannot take that value"))
    | _with_step(_POWER_CYCLE, dict.fromkeys((100, 101), "the settings memory failed"))
    | _with_step(_NOT_AS_SENT, dict.fromkeys((*range(60, 71), 82, 83), "a file or card could not be used"))
    | _with_step(_NOT_AS_SENT, dict.fromkeys((90, 160, 161), "a message or file could not be transferred"))
    | _with_step(_NOT_AS_SENT, dict.fromkeys((111, 112, 114), "the input ended early"))
    | _with_step(_NOT_AS_SENT, dict.fromkeys((*range(170, 176), 180, 181), "an expression or value is not valid"))
    | _with_step(_NOT_AS_SENT, dict.fromkeys(range(176, 180), "a loop or branch of a macro failed"))
)
ERRORS = {GRBL: _COMMON_ERRORS, HAL: _COMMON_ERRORS | _HAL_ERRORS, FLUIDNC: _COMMON_ERRORS | _FLUIDNC_ERRORS}

_RESUME = "press its cycle-start button or send `~`, which keeps it homed and finishes any move that was paused"
_DROP = "run `tlma-ctrl stop`, which drops that move, and then `tlma-ctrl home`"


def _with_code(words: str, code: str) -> str:
    cause, _, step = words.partition(". ")
    return f"{cause} ({code}). {step}"


def alarm_words(firmware: str, code: int) -> str:
    words = ALARMS[firmware].get(code, f"is in an alarm that is new to us. Look it up in the manual of {firmware}")
    return _with_code(words, f"{firmware} ALARM:{code}")


def error_words(firmware: str, code: int) -> str:
    words = ERRORS[firmware].get(code, f"the reason is new to us. Look it up in the manual of {firmware}")
    return _with_code(words, f"{firmware} error:{code}")


def pause_words(status: Status) -> str:
    """Describe a paused board, and say how to resume it."""
    if status.state == "Hold":
        return f"the board is paused by a feed hold. Either {_RESUME}; or {_DROP}"
    if status.state == "Door" and status.substate:
        return f"the board's safety door is open. Close it. Then either {_RESUME}; or {_DROP}"
    if status.state == "Door":
        return f"the board is paused because its safety door was opened. Either {_RESUME}; or {_DROP}"
    doing = {"Sleep": "asleep", "Check": "in its check mode", "Tool": "waiting for a tool change"}[status.state]
    return f"the board is {doing}. Run `tlma-ctrl stop`, and then `tlma-ctrl home`"
