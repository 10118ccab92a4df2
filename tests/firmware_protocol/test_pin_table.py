import re

from firmware_protocol.toolchain import SOURCES
from tests.support import ROOT

PAGE = (ROOT / "docs" / "firmware.md").read_text(encoding="utf-8")
# The Arduino Mega's pin for each bit of a port.
MEGA_PINS = {
    "A": [f"D{22 + bit}" for bit in range(8)],
    "B": ["D53", "D52", "D51", "D50", "D10", "D11", "D12", "D13"],
    "C": [f"D{37 - bit}" for bit in range(8)],
    "E": ["D0", "D1", None, "D5", "D2", "D3"],
    "F": [f"A{bit}" for bit in range(8)],
    "K": [f"A{8 + bit}" for bit in range(8)],
    "L": [f"D{49 - bit}" for bit in range(8)],
}


def test_the_pin_table_is_the_firmwares():
    pins = dict(re.findall(r"#define (\w+) (\w+)", (SOURCES / "mega2560" / "pins.h").read_text()))
    for channel in range(16):
        row = [
            MEGA_PINS[pins[f"{signal}_PORT_{channel // 8}"]][channel % 8] for signal in ("STEP", "DIRECTION", "SWITCH")
        ]
        assert f"| {channel} | {' | '.join(row)} |" in PAGE
    for signal, label in (("ENABLE", "Enable"), ("EMERGENCY", "Emergency stop")):
        assert f"| {label} | {MEGA_PINS[pins[f'{signal}_PORT']][int(pins[f'{signal}_BIT'])]} |" in PAGE


def test_the_enable_lines_pull_up_beats_sixteen_pull_downs():
    pull_up_kohm = float(re.search(r"([\d.]+) kΩ from the enable line to 5 V", PAGE)[1])
    pull_down_kohm = 100 / 16
    volts = 5 * pull_down_kohm / (pull_down_kohm + pull_up_kohm)
    assert volts > 0.7 * 5 and f"holds it at {volts:.1f} V" in PAGE
    assert 5 / pull_up_kohm < 20  # mA, which the pin must sink
