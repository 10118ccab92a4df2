"""The homed mark. GRBL is just as `Idle` after `$X` as after homing, and knows nothing of whose axes it drives.

So we keep both in the modal feed rate, which jogs leave alone and every reset clears:
512 times a tag of the controller, plus one bit for each axis that is home.
The modal spindle speed holds a digest of the settings that give machine positions their meaning.
"""

import re
import zlib
from collections.abc import Iterable
from typing import NamedTuple

from tlma_ctrl.controllers.grbl.settings import AXIS_LETTERS
from tlma_ctrl.spec.rig import Axis, RigSpec

_AXIS_MASKS = 1 << len(AXIS_LETTERS)
# Above any feed rate that is a feed rate, and within what the firmware's floats print exactly.
_FIRST_TAG, _TAGS = 200, 16_000


def _tags(spec: RigSpec, protocol: str) -> dict[str, int]:
    """Return each controller's tag. It depends only on the wiring, so a new name or size changes nothing."""
    mappings = {
        repr(sorted((axis.channel, axis.name) for axis in spec.axes_of(each.name))): each.name
        for each in spec.controllers
        if each.protocol == protocol
    }
    owners: dict[int, str] = {}
    for mapping in sorted(mappings):
        tag = zlib.crc32(mapping.encode()) % _TAGS
        while tag in owners:
            tag = (tag + 1) % _TAGS
        owners[tag] = mappings[mapping]
    return {name: _FIRST_TAG + tag for tag, name in owners.items()}


class Mark(NamedTuple):
    tag: int
    channels: frozenset[str]  # those that are home
    frame: int = 0  # 0: not stated, as by a build without a spindle speed

    @classmethod
    def of(cls, spec: RigSpec, controller: str, homed: Iterable[Axis], frame: int = 0) -> "Mark":
        tag = _tags(spec, spec.controller_named[controller].protocol).get(controller, 0)
        return cls(tag, frozenset(axis.channel for axis in homed), frame)

    @classmethod
    def from_modes(cls, modes: str) -> "Mark":
        """Read the mark from the answer to `$G`."""
        feed, spindle = (re.search(rf" {letter}(\d+)", modes) for letter in "FS")
        tag, mask = divmod(int(feed[1]) if feed else 0, _AXIS_MASKS)
        channels = frozenset(letter for i, letter in enumerate(AXIS_LETTERS) if mask >> i & 1)
        return cls(tag, channels, int(spindle[1]) if spindle else 0)

    @property
    def feed(self) -> int:
        return self.tag * _AXIS_MASKS + sum(1 << AXIS_LETTERS.index(letter) for letter in self.channels)

    @property
    def line(self) -> str:
        """The line that writes the mark. After G80, an F or S that is damaged into an axis letter is no move."""
        return f"G80G21F{self.feed}S{self.frame}"

    def owner(self, spec: RigSpec, protocol: str) -> str | None:
        """Return the controller of `rig` as which some axis was homed."""
        return next((name for name, tag in _tags(spec, protocol).items() if tag == self.tag and self.channels), None)
