"""Somebody at a simulated rig who answers the set-up: from its words and the ground truth alone, with a real ruler."""

import random
import re
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from tlma_ctrl.simulation.bundled import simulator_module

if TYPE_CHECKING:
    from simulators.machine import Machine
    from simulators.physics import slider as sliders
    from simulators.physics.motor import Motor
else:
    sliders = simulator_module("physics.slider")

_BOOT_S = 1.2
_TYPING_S = 0.1
_SAME_FAULT_TRIES = 3
_COMMAND = r"`(\$[^`]*=[^`]*)`"
_AXIS = r"(s\d+(?:\.e\d+)?)"


class SimulatedUser:
    """Wait until the machine's clock reaches `busy_until_s` before passing an answer on."""

    def __init__(self, machine: "Machine", ports: dict[str, str], ruler_mm: float = 0.5, seed: int = 0) -> None:
        self.busy_until_s = 0.0
        self.faults: list[str] = []  # every one that set-up has named
        self._machine, self._sliders, self._ports, self._ruler_mm = machine, machine.bank.sliders, ports, ruler_mm
        self._rng = random.Random(seed)
        self._text, self._held, self._last_named = "", "", ""
        self._marks_mm, self._last_seen_mm = self._positions_mm(), self._positions_mm()
        self._replies: dict[str, Callable[..., object]] = {
            "Port of (.+), as": self._ports.get,
            "Microsteps per mm of the (carriages|antennas)": self._stated_scale,
            "To within how many mm": lambda: ruler_mm,
            "Is that so": lambda: "yes",
            "Have you seen": lambda: "no" if re.search(_COMMAND, self._text.rpartition("==")[2]) else "yes",
            r"Smallest gap among the (\w+), in mm \(aim for ([\d.]+)": self._make_room,
            "Move every axis clear": lambda: self._make_room("carriages", "1") and self._make_room("antennas", "1"),
            f"Hold the switch of {_AXIS}": self._hold,
            "Which axis is off": self._which_moved,
            f"How far is {_AXIS}": lambda name: self._read(abs(self._gone_mm(name))),
            f"Did {_AXIS} go": lambda name: "away" if self._gone_mm(name) > 0 else "towards",
            f"Towards which end of the rail did {_AXIS}": self._end_gone_to,
            "Is every axis within": self._homes_are_as_listed,
            f"Where is {_AXIS}": lambda name: self._read(self._on_ruler_mm(name)),
            "Mark where": self._mark,
            "When that is done": self._mend,
        }

    def hear(self, text: str) -> None:
        self._text += text + "\n"

    def answer(self, prompt: str) -> str:
        """Whatever it has no view on, it leaves at the default."""
        self._let_go()
        matches = ((re.match(pattern, prompt), reply) for pattern, reply in self._replies.items())
        answer = next((reply(*match.groups()) for match, reply in matches if match), None)
        self._text, self._last_seen_mm = "", self._positions_mm()
        return "" if answer is None else str(answer)

    def walk_away(self) -> None:
        self._let_go()
        self._text = ""

    def _let_go(self) -> None:
        if self._held:
            self._machine.press_switch(self._held, held=False)
        self._held = ""

    def _take(self, duration_s: float) -> float:
        """Returns how long from now the task ends."""
        now_s = self._machine.bank.now_s
        self.busy_until_s = max(self.busy_until_s, now_s) + duration_s
        return self.busy_until_s - now_s

    def _positions_mm(self) -> dict[str, float]:
        return {name: slider.position_mm for name, slider in self._sliders.items()}

    def _mark(self) -> None:
        self._marks_mm, self._last_named = self._positions_mm(), ""

    def _gone_mm(self, name: str) -> float:
        return (self._sliders[name].position_mm - self._marks_mm[name]) * self._sliders[name].spec.direction

    def _end_gone_to(self, name: str) -> str:
        return "high" if self._sliders[name].position_mm > self._marks_mm[name] else "low"

    def _read(self, true_mm: float) -> str:
        return f"{max(0.0, true_mm + 0.99 * self._rng.uniform(-self._ruler_mm, self._ruler_mm)):.3f}"

    def _stated_scale(self, layer: str) -> str:
        axis = next(s.spec for s in self._sliders.values() if (s.spec.row == 0) == (layer == "carriages"))
        return f"{axis.steps_per_mm:.12g}"

    def _hold(self, name: str) -> None:
        self._machine.press_switch(name)
        self._held = name
        self._take(_TYPING_S / 10)

    def _spread_mm(self, row: int, gap_mm: float) -> dict[str, float] | None:
        """The row with no more than this gap anywhere but at its high end; None if that does not fit."""
        low_mm, high_mm, pitch_mm = self._machine.truth.bounds_mm(row)
        places_mm, position_mm = {}, low_mm - pitch_mm
        for spec in sorted((s.spec for s in self._sliders.values() if s.spec.row == row), key=lambda s: s.slot):
            position_mm += pitch_mm + gap_mm
            if spec.direction > 0:
                position_mm = max(position_mm, spec.home_mm + gap_mm)
            elif position_mm > spec.home_mm - gap_mm:
                return None
            places_mm[spec.name] = position_mm
        return places_mm if position_mm <= high_mm - gap_mm else None

    def _make_room(self, layer: str, aim_mm: str) -> str:
        rows = {s.spec.row for s in self._sliders.values() if (s.spec.row == 0) == (layer == "carriages")}
        gap_mm = float(aim_mm)
        while gap_mm > 0.1 and not all(self._spread_mm(row, gap_mm) for row in rows):
            gap_mm *= 0.97
        for board in self._machine.boards.values():
            board.power_cycle()
        for row in rows:
            self._machine.push(self._spread_mm(row, gap_mm) or {})
        self._mark()
        self._take(_BOOT_S)
        return self._read(gap_mm)

    def _which_moved(self) -> str:
        """It may overlook anything short of what it was told never to overlook."""
        least_mm = 2 * self._ruler_mm * self._rng.choice([0.3, 0.6, 1])
        for name, position_mm in self._positions_mm().items():
            stirred = position_mm != self._last_seen_mm[name] and name != self._last_named
            if stirred and abs(self._gone_mm(name)) >= least_mm:
                self._last_named = name
                return name
        return "none"

    def _on_ruler_mm(self, name: str) -> float:
        slider = self._sliders[name]
        return slider.position_mm - (0.0 if slider.spec.row else self._machine.truth.bounds_mm(0)[0])

    def _homes_are_as_listed(self) -> str:
        listed = re.findall(rf"  {_AXIS} (-?[\d.]+)", self._text)
        return "yes" if all(abs(self._on_ruler_mm(name) - float(mm)) <= self._ruler_mm for name, mm in listed) else "no"

    def _mend(self) -> str:
        faults = re.findall(r"(?m)^  - (.*)", self._text)
        self.faults += faults
        if any(self.faults.count(fault) > _SAME_FAULT_TRIES for fault in faults):
            return "quit"
        return "test" if any(list(map(self._mend_one, faults))) else "quit"

    def _mend_one(self, fault: str) -> bool:
        machine = self._machine
        if commands := re.findall(_COMMAND, fault):
            self._type(fault.partition(":")[0], commands)
        elif match := re.match(rf"the switch of {_AXIS} (does not answer|opens when pressed)", fault):
            self._sliders[match[1]].switch = sliders.Switch.SOUND
        elif match := re.match(rf"the (motor|switch) of {_AXIS} is on .* Plug it into channel (\S+) of (.+)", fault):
            self._replug(match[1], match[2], machine.boards[match[4]].motors[match[3]])
        elif match := re.match(f"the motor of {_AXIS} turns the wrong way", fault):
            machine.inject(f"reversed@{match[1]}")
        elif match := re.match(rf"the stage of {_AXIS} goes", fault):
            self._sliders[match[1]].scale = 1.0
        else:
            return "did not find its home switch" in fault  # a search can fall short while the scale is rough
        return True

    def _replug(self, part: str, name: str, channel: "Motor") -> None:
        occupant, kind = (channel.drives, "swapped-plugs") if part == "motor" else (channel.senses, "swapped-switches")
        if occupant.spec.name != name:
            self._machine.inject(f"{kind}@{name},{occupant.spec.name}")

    def _type(self, controller: str, commands: list[str]) -> None:
        """As in a serial terminal, whose opening restarts the board."""
        machine, cable = self._machine, self._machine.cables[controller]
        machine.bank.after(self._take(_TYPING_S), machine.boards[controller].power_cycle)
        self._take(_BOOT_S / 2)
        for command in commands:
            machine.bank.after(self._take(_TYPING_S), partial(cable.write, f"{command}\n".encode()))
        machine.bank.after(self._take(_TYPING_S), cable.at_host.clear)
