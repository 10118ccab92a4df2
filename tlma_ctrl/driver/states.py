"""The driver's state machine: the table of what may happen when. It does no I/O."""

from typing import Any

from transitions import Machine

from tlma_ctrl.driver.positions import Positions
from tlma_ctrl.errors import HardwareError, InputError

_AT_REST = ["unhomed", "ready"]
_AT_WORK = ["connecting", "homing", "moving", "jogging"]
STATES = [*_AT_WORK, *_AT_REST, "stopping", "fault", "closed"]

# Of the rows that fit a trigger, the first whose condition holds is taken. With no `dest`, the state stays.
TRANSITIONS: list[Any] = [
    {"trigger": "read", "source": ["connecting", *_AT_REST, "fault"], "dest": None},
    {"trigger": "prepare", "source": _AT_REST, "dest": None},
    {"trigger": "home", "source": [*_AT_REST, "fault"], "dest": "homing"},
    {"trigger": "jog", "source": _AT_REST, "dest": "jogging"},
    {"trigger": "move", "source": ["ready"], "dest": "moving", "conditions": "all_homed"},
    {"trigger": "abort", "source": [*_AT_WORK, *_AT_REST, "stopping", "fault"], "dest": "stopping"},
    {"trigger": "settle", "source": ["stopping", "fault"], "dest": "fault", "conditions": "has_fault"},
    {"trigger": "settle", "source": [*_AT_WORK, *_AT_REST, "stopping"], "dest": "ready", "conditions": "all_homed"},
    {"trigger": "settle", "source": [*_AT_WORK, *_AT_REST, "stopping"], "dest": "unhomed"},
    {"trigger": "close", "source": "*", "dest": "closed"},
]


class DriverState:
    """`first_fault` is the cause that has latched. Only a homing that ends well clears it."""

    state: str

    def __init__(self, positions: Positions) -> None:
        self._positions = positions
        self.first_fault: str | None = None
        states = [{"name": name, "on_enter": "_clear_fault"} if name in _AT_REST else name for name in STATES]
        # Automatic transitions could leave a fault.
        self._machine = Machine(self, states, "connecting", TRANSITIONS, auto_transitions=False)

    def all_homed(self) -> bool:
        return not self._positions.unknown

    def has_fault(self) -> bool:
        return self.first_fault is not None

    def _clear_fault(self) -> None:
        self.first_fault = None

    def fire(self, trigger: str) -> None:
        """Take the table's transition, or raise the reason why it has none."""
        if trigger in self._machine.get_triggers(self.state) and self._machine.dispatch(trigger):
            return
        if self.state == "closed":
            raise InputError("the rig is closed; call `open_rig` again")
        if self.first_fault:
            raise HardwareError(
                f"the rig is in a fault; home it, or open it again. The first cause: {self.first_fault}"
            )
        raise HardwareError(f"the rig cannot {trigger} while it is {self.state}")


def mermaid_diagram() -> str:
    """Return the table as a state diagram, without the rows that keep a state or that lead on from every state."""
    lines = [
        f"    {source} --> {row['dest']}: {row['trigger']}" + (f" [{row['conditions']}]" if "conditions" in row else "")
        for row in TRANSITIONS
        for source in row["source"]
        if row["dest"] not in (None, source) and row["trigger"] not in ("abort", "close")
    ]
    return "\n".join(["stateDiagram-v2", "    [*] --> connecting", *lines])
