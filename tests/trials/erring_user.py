"""Somebody at the set-up who slips as people do. No slip depends on the question's purpose or on what is caught."""

import re
from collections import Counter

from tlma_ctrl.simulation.user import SimulatedUser

# The chance of each slip, every time that there is occasion for it.
CHANCES = {
    "misread a digit": 0.02,
    "mixed up two axes": 0.02,
    "repeated the last answer": 0.02,
    "mixed up the two ways": 0.01,
    "overlooked a move": 0.01,
    "agreed without looking": 0.02,
    "typed back": 0.005,
    "quit half way": 0.01,
    "left the boards powered": 0.5,
}
_STUCK_AFTER = 6  # times the same question in a row, with a complaint each time


class ErringUser(SimulatedUser):
    """Never proofreads the changes that set-up shows. Raises EOFError to leave. `slips` counts what was done."""

    def __init__(self, *arguments, carelessness=1.0):
        super().__init__(*arguments)
        self.slips = Counter()
        self._carelessness = carelessness
        self._last_answer, self._complaints, self._starts_over = "", 0, False
        self._confused = {}  # an axis, and the one that it will be taken for next time

    def _slips(self, kind):
        chance = CHANCES[kind] if kind == "left the boards powered" else CHANCES[kind] * self._carelessness
        self.slips[kind] += (happens := self._rng.random() < chance)
        return happens

    def answer(self, prompt):
        complained = re.search("That will not do|makes no valid config", self._text)
        self._complaints = self._complaints + 1 if complained else 0
        if self._starts_over and prompt.startswith("Go on with"):
            self._starts_over = False
            return "no"
        held = self._held
        try:
            if self._complaints > _STUCK_AFTER:
                raise KeyError(prompt)
            if self._slips("quit half way"):
                raise EOFError
            answer = "back" if self._slips("typed back") else super().answer(prompt)
        except (KeyError, IndexError):  # it asks about something that this rig does not have
            self._starts_over, self._complaints = True, 0
            raise EOFError from None
        if self._slips("repeated the last answer"):
            answer = self._last_answer
            if held and self._held:  # and the finger stays where it was
                self._let_go()
                self._hold(held)
        self._last_answer = answer
        return answer

    def _number(self, value):
        """Now and then one digit is wrong, mostly by one, or two digits change places."""
        text = list(super()._number(value))
        if self._slips("misread a digit"):
            places = [index for index, char in enumerate(text) if char.isdigit()]
            place, kind = self._rng.choice(places), self._rng.random()
            if kind < 0.2 and place != places[-1]:
                other = places[places.index(place) + 1]
                text[place], text[other] = text[other], text[place]
            else:
                change = self._rng.choice([-1, 1]) if kind < 0.7 else self._rng.randrange(1, 10)
                text[place] = str((int(text[place]) + change) % 10)
        return "".join(text)

    def _taken_for(self, name):
        """Now and then an axis is taken for one beside it, and half of those times that one is then taken for it."""
        if name in self._confused:
            return self._confused.pop(name)
        axis = self._built.by_name[name]
        alike = [each for each in self._built.axes if each.layer == axis.layer]
        beside = [each.name for each in alike if abs(each.row - axis.row) + abs(each.slot - axis.slot) == 1]
        if not beside or not self._slips("mixed up two axes"):
            return name
        other = self._rng.choice(beside)
        if self._rng.random() < 0.5:
            self._confused[other] = name
        return other

    def _is_towards_switch(self, name):
        return super()._is_towards_switch(name) != self._slips("mixed up the two ways")

    def _notices(self, name):
        return super()._notices(name) and not self._slips("overlooked a move")

    def _agree(self, is_right):
        return super()._agree(is_right or self._slips("agreed without looking"))

    def _cut_power(self):
        if not self._slips("left the boards powered"):
            super()._cut_power()
