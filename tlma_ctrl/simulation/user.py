"""Somebody at a simulated rig who answers the set-up: from its words and the ground truth alone, with a real ruler."""

import random
import re
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from tlma_ctrl.simulation.bundled import simulator_module
from tlma_ctrl.spec.rig import Axis, RigSpec

if TYPE_CHECKING:
    from simulators.machine import Machine
    from simulators.physics import slider as sliders
    from simulators.physics.motor import Motor
else:
    sliders = simulator_module("physics.slider")

_BOOT_S = 1.2
_TYPING_S = 0.1
_SAME_FAULT_TRIES = 3
_END_WORDS = {1: "low", -1: "high"}
_COMMAND = r"`(\$[^`]*=[^`]*)`"
_AXIS = r"(s\d+(?:\.e\d+)?)"


class SimulatedUser:
    """A careful person who knows how the rig was meant to be `built`.

    Wait until the machine's clock reaches `busy_until_s` before passing an answer on.
    """

    def __init__(
        self, machine: "Machine", built: RigSpec, ports: dict[str, str], ruler_mm: float = 0.5, seed: int = 0
    ) -> None:
        self.busy_until_s = 0.0
        self.faults: list[str] = []  # every one that set-up has named
        self._machine, self._built, self._sliders, self._ruler_mm = machine, built, machine.bank.sliders, ruler_mm
        self._rng = random.Random(seed)
        self._text, self._held, self._ignored_mm = "", "", 0.0
        self._mark()
        geometry = built.geometry
        self._replies: dict[str, Callable[..., object]] = {
            "To within how many mm": lambda: ruler_mm,
            "Number of carriages": lambda: self._number(geometry.subarrays),
            "Antennas on each": lambda: self._number(geometry.elements_per_subarray),
            "Length of rail": lambda: self._number(geometry.length_mm),
            "Length of one": lambda: self._number(geometry.subarray_length_mm),
            "Least distance": lambda: self._number(geometry.min_spacing_mm),
            "Is that how you meant": lambda: self._agree(
                all(self._outputs(name) in self._text for name in machine.boards)
            ),
            r"Protocol of (.+) \(": lambda name: built.controller_named[name].protocol,
            r"Axes on (.+?)(?:, as| \[)": self._outputs,
            r"Microsteps per mm of the (\w+)": lambda layer: self._number(self._layer(layer)[0].steps_per_mm),
            "Is that how the drives": lambda: self._agree(self._drives_are_as_listed()),
            r"Top speed of the (\w+)": lambda layer: self._number(self._layer(layer)[0].speed_mm_s),
            r"Towards which end do the (\w+)": lambda layer: _END_WORDS[self._layer(layer)[0].direction],
            "Port of (.+), as": ports.get,
            "Is that so": lambda: self._agree(self._switches_are_as_listed()),
            "Have you seen": lambda: "no" if re.search(_COMMAND, self._text.rpartition("==")[2]) else "seen",
            r"Smallest gap among the (\w+), in mm \(aim for ([\d.]+)": self._make_room,
            "Move every axis clear": lambda: self._make_room("carriages", "1") and self._make_room("antennas", "1"),
            f"Hold the switch of {_AXIS}": lambda name: self._hold(self._taken_for(name)),
            "How many mm is the axis": lambda: self._read(abs(self._gone_mm(name))) if (name := self._moved()) else 0,
            "Which axis moved": self._describe_jog,
            "Which axes went towards": self._name_those_nearer_home,
            r"From the .*?(low|high) .*\((.+)\)": lambda end, names: self._read_each(
                names, partial(self._from_end_mm, end)
            ),
            "Mark where": self._mark,
            r"Distance from the mark.*\((.+)\)": lambda names: self._read_each(names, self._gone_mm),
            "When that is done": self._mend,
        }

    def hear(self, text: str) -> None:
        self._text += text + "\n"
        if match := re.search(r"Ignore less than ([\d.]+) mm", text):
            self._ignored_mm = float(match[1])

    def answer(self, prompt: str) -> str:
        """Do what the prompt asks, and return what is typed. What it has no view on, it leaves at the default."""
        self._let_go()
        matches = ((re.match(pattern, prompt), reply) for pattern, reply in self._replies.items())
        answer = next((reply(*match.groups()) for match, reply in matches if match), None)
        self._text = ""
        return "" if answer is None else str(answer)

    def walk_away(self) -> None:
        self._let_go()
        self._text = ""

    def _let_go(self) -> None:
        if self._held:
            self._machine.press_switch(self._held, held=False)
        self._held = ""

    # Where a less careful person would slip.

    def _number(self, value: float) -> str:
        return f"{value:.12g}"

    def _taken_for(self, name: str) -> str:
        return name

    def _is_towards_switch(self, name: str) -> bool:
        return self._gone_mm(name) < 0

    def _notices(self, name: str) -> bool:
        """Tell whether an axis is seen to be off its mark. Sometimes that is a move that may be ignored."""
        return abs(self._gone_mm(name)) >= self._ignored_mm * self._rng.uniform(0.7, 1)

    def _agree(self, is_right: bool) -> str:
        return "yes" if is_right else "no"

    def _cut_power(self) -> None:
        for board in self._machine.boards.values():
            board.power_cycle()

    # What is known, seen and done.

    def _layer(self, words: str) -> list[Axis]:
        return [axis for axis in self._built.axes if (axis.row == 0) == (words == "carriages")]

    def _outputs(self, controller: str) -> str:
        axes = self._built.axes_of(controller)
        return " ".join(axis.name if axis.name == axis.channel else f"{axis.name}={axis.channel}" for axis in axes)

    def _drives_are_as_listed(self) -> bool:
        listed = re.findall(r"The (\w+) go .* ([\d.]+) mm/s, .* the (low|high) end", self._text)
        return all(
            any((axis.speed_mm_s, _END_WORDS[axis.direction]) == (float(speed), end) for axis in self._layer(layer))
            for layer, speed, end in listed
        )

    def _switches_are_as_listed(self) -> bool:
        lines = re.findall(r"Towards the (low|high) end: (.*)", self._text)
        listed = {name: end for end, names in lines for name in re.findall(_AXIS, names)}
        built = {axis.name: _END_WORDS[axis.direction] for axis in self._built.axes}
        return listed == built or (", ..." in self._text and listed.items() <= built.items())

    def _take(self, duration_s: float) -> float:
        """Be busy for a while longer, and return how long from now that ends."""
        now_s = self._machine.bank.now_s
        self.busy_until_s = max(self.busy_until_s, now_s) + duration_s
        return self.busy_until_s - now_s

    def _mark(self) -> None:
        self._marks_mm = {name: slider.position_mm for name, slider in self._sliders.items()}

    def _gone_mm(self, name: str) -> float:
        """Return how far an axis is from its mark, away from its switch."""
        return (self._sliders[name].position_mm - self._marks_mm[name]) * self._sliders[name].spec.direction

    def _read(self, true_mm: float) -> str:
        error_mm = (self._ruler_mm - 0.051) * self._rng.uniform(-1, 1)  # and the rounding is the rest
        return self._number(round(max(0.0, true_mm + error_mm), 1))

    def _read_each(self, names: str, true_mm: Callable[[str], float]) -> str:
        return " ".join(self._read(abs(true_mm(self._taken_for(name)))) for name in names.split())

    def _from_end_mm(self, end: str, name: str) -> float:
        slider, geometry = self._sliders[name], self._built.geometry
        low_mm, high_mm, _ = (
            (0.0, geometry.subarray_length_mm, 0) if slider.spec.row else self._machine.truth.bounds_mm(0)
        )
        return slider.position_mm - (low_mm if end == "low" else high_mm)

    def _moved(self) -> str | None:
        return max(filter(self._notices, self._sliders), key=lambda name: abs(self._gone_mm(name)), default=None)

    def _describe_jog(self) -> str:
        if not (name := self._moved()):
            return "none"
        side = self._sliders[name].spec.direction * (1 if self._is_towards_switch(name) else -1)
        return f"{self._taken_for(name)} {self._read(abs(self._gone_mm(name)))} {_END_WORDS[side]}"

    def _name_those_nearer_home(self) -> str:
        names = [name for name in self._sliders if self._notices(name) and self._is_towards_switch(name)]
        return " ".join(map(self._taken_for, names)) or "none"

    def _hold(self, name: str) -> None:
        self._machine.press_switch(name)
        self._held = name
        self._take(_TYPING_S / 10)

    def _spread_mm(self, row: int, gap_mm: float) -> dict[str, float] | None:
        """Return places that leave this gap around every axis of a row, or None if that does not fit."""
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
        self._cut_power()
        for row in rows:
            self._machine.push(self._spread_mm(row, gap_mm) or {})
        self._mark()
        self._take(_BOOT_S)
        return self._read(gap_mm)

    def _mend(self) -> str:
        """Mend what was named and test again. Where set-up suggests it, edit the answers if that has not helped."""
        faults = re.findall(r"(?m)^  - (.*)", self._text)
        self.faults += faults
        kinds = [re.sub(r"\d+\.\d+", "", fault) for fault in self.faults]
        times = max(map(kinds.count, kinds[-len(faults) :]), default=0)
        if times > _SAME_FAULT_TRIES:
            return "quit"
        for fault in faults:
            self._mend_one(fault)
        return "edit" if times > 1 and any("`edit`" in fault for fault in faults) else "test"

    def _mend_one(self, fault: str) -> None:
        machine = self._machine
        if commands := re.findall(_COMMAND, fault):
            self._type(fault.partition(":")[0], commands)
        elif match := re.match(rf"the switch of {_AXIS} (does not answer|opens when pressed)", fault):
            self._sliders[match[1]].switch = sliders.Switch.SOUND
        elif match := re.match(rf"the (motor|switch) of {_AXIS} is on .* Plug it into output (\S+) of (.+)", fault):
            self._replug(match[1], match[2], machine.boards[match[4]].motors[match[3]])
        elif match := re.match(f"the motor of {_AXIS} turns the wrong way", fault):
            machine.inject(f"reversed@{match[1]}")
        elif match := re.match(rf"the stage of {_AXIS} goes", fault):
            self._sliders[match[1]].scale = 1.0

    def _replug(self, part: str, name: str, output: "Motor") -> None:
        occupant, kind = (output.drives, "swapped-plugs") if part == "motor" else (output.senses, "swapped-switches")
        if occupant.spec.name != name:
            self._machine.inject(f"{kind}@{name},{occupant.spec.name}")

    def _type(self, controller: str, commands: list[str]) -> None:
        """Send commands as from a serial terminal, whose opening restarts the board."""
        machine, cable = self._machine, self._machine.cables[controller]
        machine.bank.after(self._take(_TYPING_S), machine.boards[controller].power_cycle)
        self._take(_BOOT_S / 2)
        for command in commands:
            machine.bank.after(self._take(_TYPING_S), partial(cable.write, f"{command}\n".encode()))
        machine.bank.after(self._take(_TYPING_S), cable.at_host.clear)
