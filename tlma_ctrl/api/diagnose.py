"""Looks at a rig without moving it, losing a position or lifting a lock."""

from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass, field

from tlma_ctrl.api.connect import Connection, ConnectOptions
from tlma_ctrl.api.rig_files import RigSource
from tlma_ctrl.controllers.adapter import Adapter, Reading
from tlma_ctrl.driver.controllers import Controllers
from tlma_ctrl.driver.operations import not_a_real_layout
from tlma_ctrl.driver.positions import Positions
from tlma_ctrl.driver.session import Session
from tlma_ctrl.errors import HardwareError, InputError, TlmaError
from tlma_ctrl.geometry import Layout
from tlma_ctrl.hardware.ports import Ports
from tlma_ctrl.planner.checker import impossibilities
from tlma_ctrl.planner.homing import order_homing
from tlma_ctrl.spec.rig import Axis, Controller


@dataclass(frozen=True)
class AxisState:
    position_mm: float | None  # None unless it is homed
    homed: bool
    fault: str | None
    home_mm: float
    moving: bool
    switch_closed: bool | None  # None if its controller does not tell


@dataclass
class ControllerFindings:
    protocol: str
    port: str | None
    identity: str | None = None
    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    axes: dict[str, AxisState] = field(default_factory=dict)
    unreachable: bool = False


@dataclass
class Findings:
    controllers: dict[str, ControllerFindings]
    rig_problems: list[str] = field(default_factory=list)  # of the rig as a whole
    impossible_positions: list[str] = field(default_factory=list)
    layout: Layout | None = None  # if every axis is homed
    rig_notes: list[str] = field(default_factory=list)

    @property
    def axes(self) -> dict[str, AxisState]:
        return {name: state for found in self.controllers.values() for name, state in found.axes.items()}

    @property
    def homed(self) -> bool:
        return self.layout is not None

    @property
    def problems(self) -> list[str]:
        """All that forbids motion, each with its fix."""
        own = [f"{name}: {problem}" for name, found in self.controllers.items() for problem in found.problems]
        impossible = [not_a_real_layout(self.impossible_positions)] if self.impossible_positions else []
        return [*self.rig_problems, *own, *impossible]

    def raise_problems(self) -> None:
        if self.problems:
            unreachable = any(found.unreachable for found in self.controllers.values())
            broken = (unreachable or self.impossible_positions) and not self.rig_problems
            raise (HardwareError if broken else InputError)("\n".join(self.problems))


class Inspector:
    """Connects every controller that answers, and reads it. `findings` are as of the last `refresh`."""

    def __init__(self, session: Session) -> None:
        self.spec, self._session = session.spec, session
        labels = session.wiring.labels
        self.findings = Findings(
            {c.name: ControllerFindings(c.protocol, labels.get(c.name)) for c in self.spec.controllers}
        )
        self._fit: dict[str, Adapter] = {}
        if contradiction := session.guard.judge_plugs():
            self.findings.rig_problems.append(contradiction)
            return
        attached = {each.name: adapter for each in self.spec.controllers if (adapter := self._attach(each))}
        connected = {name: adapter for name, adapter in attached.items() if self._connect(adapter)}
        self._fit = {name: each for name, each in connected.items() if not self.findings.controllers[name].problems}
        self._judge_rig(connected)
        self.refresh()

    @contextmanager
    def _noting_errors(self, controller: str) -> Iterator[ControllerFindings]:
        found = self.findings.controllers[controller]
        try:
            yield found
        except TlmaError as error:
            found.problems, found.axes, found.unreachable = [str(error)], {}, isinstance(error, HardwareError)

    def _attach(self, controller: Controller) -> Adapter | None:
        with self._noting_errors(controller.name):
            return self._session.attach(controller)
        return None

    def _connect(self, adapter: Adapter) -> bool:
        with self._noting_errors(adapter.controller.name) as found:
            inspection = adapter.connect()
            found.identity, found.problems, found.notes = inspection.identity, inspection.problems, inspection.notes
            if adapter.wants_name:
                found.notes.append(adapter.how_to_name())
        return found.identity is not None

    def _judge_rig(self, connected: Mapping[str, Adapter]) -> None:
        findings = self.findings
        if contradiction := self._session.guard.judge(connected):
            findings.rig_problems.append(contradiction)
            for name in connected:  # following such advice would make a swap, or a wrong edit, permanent
                findings.controllers[name].problems = findings.controllers[name].notes = []
            return
        findings.rig_notes += filter(None, [self._session.guard.first_sight])
        if len(self._fit) == len(self.spec.controllers):
            try:
                order_homing(self.spec, [cycle for each in self._fit.values() for cycle in each.homing_cycles()])
            except InputError as error:
                findings.rig_problems.append(str(error))

    def refresh(self) -> Findings:
        positions, controllers = Positions(self.spec), Controllers(self._fit)
        for name in self._fit:
            with self._noting_errors(name) as found:
                axes = self.spec.axes_of(name)
                readings, closed = controllers.read(axes), controllers.switches(axes)
                found.axes = {axis.name: _state(axis, readings[axis.name], closed[axis.name]) for axis in axes}
                for axis in axes:
                    if readings[axis.name].homed:
                        positions.observe(axis, readings[axis.name].steps)
        moving = any(state.moving for state in self.findings.axes.values())  # then no two were read at one instant
        self.findings.impossible_positions = [] if moving else impossibilities(self.spec, positions.spans())
        self.findings.layout = positions.layout()
        return self.findings

    def pause(self, duration_s: float) -> None:
        self._session.pause(duration_s)


def _state(axis: Axis, reading: Reading, switch_closed: bool | None) -> AxisState:
    position_mm = axis.position_mm(reading.steps) if reading.homed else None
    return AxisState(position_mm, reading.homed, reading.fault, axis.home_mm, reading.moving, switch_closed)


@contextmanager
def inspecting(session: Session) -> Iterator[Inspector]:
    """Connect every controller of a session that answers, and close them all afterwards."""
    with closing(session):
        yield Inspector(session)


def check_rig(config: RigSource, port: Ports = None, *, stages: Mapping[str, object] | None = None) -> Findings:
    """Return what `check` and `status` show: each controller, each axis and its switch, and the `problems` found."""
    with inspecting(Connection.to(config, ConnectOptions(port=port, stages=stages))) as inspector:
        return inspector.findings
