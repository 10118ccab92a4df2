"""The driver's one state machine. It does no I/O; the supervisor fires its triggers."""

from transitions import Machine

# (trigger, sources, destination)
TRANSITIONS: tuple[tuple[str, tuple[str, ...], str], ...] = (
    ("found_homed", ("connecting", "unhomed", "ready", "homing", "moving", "jogging", "stopping"), "ready"),
    ("found_unhomed", ("connecting", "unhomed", "ready", "homing", "jogging", "stopping"), "unhomed"),
    ("begin_homing", ("unhomed", "ready", "fault"), "homing"),
    ("begin_moves", ("ready",), "moving"),
    ("begin_jog", ("unhomed", "ready"), "jogging"),
    ("abort", ("connecting", "unhomed", "ready", "homing", "moving", "jogging"), "stopping"),
    ("latch", ("stopping",), "fault"),
    ("close", ("unhomed", "ready", "fault"), "closed"),
)
STATES = ("connecting", "unhomed", "ready", "homing", "moving", "jogging", "stopping", "fault", "closed")


class DriverState:
    """Firing a trigger that the table does not allow raises `transitions.MachineError`."""

    def __init__(self) -> None:
        # Auto transitions could leave a fault, and a queue would hide a refused trigger.
        self._machine = Machine(
            states=STATES,
            transitions=[[trigger, list(sources), destination] for trigger, sources, destination in TRANSITIONS],
            initial=STATES[0],
            auto_transitions=False,
            queued=False,
        )

    @property
    def name(self) -> str:
        return str(self._machine.state)

    def fire(self, trigger: str) -> None:
        self._machine.dispatch(trigger)


def mermaid_diagram() -> str:
    lines = [
        f"    {source} --> {destination}: {trigger}"
        for trigger, sources, destination in TRANSITIONS
        for source in sources
        if source != destination
    ]
    return "\n".join(["stateDiagram-v2", f"    [*] --> {STATES[0]}", *lines])
