"""Opens the links, the run log and the rig together, and closes them together."""

import datetime
import threading
import weakref
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

from tlma_ctrl.controllers.adapter import Adapter, Inspection
from tlma_ctrl.controllers.registry import FAMILIES
from tlma_ctrl.controllers.transport.connection import StageObjects, WallClock, pause
from tlma_ctrl.controllers.transport.link import Link
from tlma_ctrl.controllers.transport.serial_port import PortBusy, SerialPort
from tlma_ctrl.controllers.transport.stop_relay import answering_stops
from tlma_ctrl.controllers.transport.stop_requests import StopRequests
from tlma_ctrl.driver.context import MotionContext
from tlma_ctrl.driver.controllers import Controllers
from tlma_ctrl.driver.known.guard import Guard, KnownRigOptions
from tlma_ctrl.driver.operations import Operations
from tlma_ctrl.driver.positions import Positions
from tlma_ctrl.driver.rig import Rig
from tlma_ctrl.driver.signals import Signals
from tlma_ctrl.driver.supervisor import Supervisor
from tlma_ctrl.driver.wiring import OnBytes, WireLog, Wiring
from tlma_ctrl.errors import InputError, TlmaError, python_warning
from tlma_ctrl.hardware.stored import rig_to_json
from tlma_ctrl.runlog.writer import Record, RunLogWriter
from tlma_ctrl.spec.rig import Controller, RigSpec


class Session:
    """One connection. `end` holds the run log's last record once it is over. With no `memory`, no rig is known."""

    def __init__(
        self,
        spec: RigSpec,
        wiring: Wiring,
        wire_log: Path | None = None,
        known: KnownRigOptions | None = None,
        warn: Callable[[str], None] = python_warning,
    ) -> None:
        self.stops = StopRequests()
        self.run_log = RunLogWriter(wiring.clock)
        self.positions = Positions(spec)
        self.guard = Guard(spec, wiring, known, warn)
        self.inspections: dict[str, Inspection] = {}
        self.end: Record | None = None
        self.wire_log = WireLog(wire_log, wiring.clock) if wire_log else None
        self.spec, self.wiring, self.known, self.warn = spec, wiring, known, warn
        self._signals = Signals(self.stops, self._abandon)
        self._supervisor: Supervisor | None = None
        self._resources = ExitStack()
        self._on_bytes: OnBytes | None = None
        self._closing = threading.RLock()
        self._ports: dict[str, SerialPort] = {}
        self._resends = 0

    @contextmanager
    def stoppable(self, ignored_too: bool = False) -> Iterator[None]:
        """Inside, a signal or `rig.stop()` strikes the next `stops.check()`, also between moves."""
        try:
            with self._signals.caught(ignored_too):
                yield
        except KeyboardInterrupt as error:
            if self._supervisor:
                self._supervisor.interruption = str(error) or "stopped by SIGINT"
            raise
        finally:
            if not self._signals.at_work:
                self.stops.satisfied()
            self._signals.pass_on()

    def pause(self, duration_s: float) -> None:
        pause(self.wiring.clock, self.stops, duration_s)

    def _note_resend(self, controller: str) -> None:
        self._resends += 1
        self.run_log.write("resend", controller=controller)

    def _confirm(self, controller: str) -> None:
        if controller in self._ports:
            self._ports[controller].confirm_standstill()

    def attach(self, controller: Controller) -> Adapter:
        """Open one port, without a word to its controller. It stays open until `close`."""
        name, family, wiring = controller.name, FAMILIES[controller.protocol], self.wiring
        if self.wire_log and not self._on_bytes:
            self._on_bytes = self._resources.enter_context(self.wire_log.recording())
        connection = (
            self._link(controller)
            if family.on_serial_port
            else StageObjects(name, wiring.stages, wiring.clock, self.stops)
        )
        adapter = family.adapter(connection, controller, self.spec)
        self._resources.callback(adapter.close)
        return adapter

    def _link(self, controller: Controller) -> Link:
        name, wiring = controller.name, self.wiring
        try:
            port = wiring.open_port(controller)
        except PortBusy as error:
            if self._signals.has_company:
                raise PortBusy(f"{error}. It may be a rig that this program has open: call its close()") from error
            raise
        self._resources.callback(port.close)
        if isinstance(port, SerialPort):
            self.stops.sources.append(port.stop_requested)
            self._ports[name] = port
        link = Link(name, wiring.labels[name], controller.baud, port, wiring.clock, self.stops)
        link.on_resend = partial(self._note_resend, name)
        if self._on_bytes:
            link.on_bytes = partial(self._on_bytes, name)
        return link

    @contextmanager
    def adapters(self) -> Iterator[dict[str, Adapter]]:
        """Every port open, and nothing said yet."""
        try:
            yield {controller.name: self.attach(controller) for controller in self.spec.controllers}
        finally:
            self.close()

    def _connect(self) -> dict[str, Adapter]:
        if contradiction := self.guard.judge_plugs():
            raise InputError(contradiction)
        adapters = {controller.name: self.attach(controller) for controller in self.spec.controllers}
        self.inspections = {name: adapter.connect() for name, adapter in adapters.items()}
        # First, because advice on a swapped board's settings would make the swap permanent.
        if contradiction := self.guard.judge(adapters):
            raise InputError(contradiction)
        found = [(adapters[name].link.title, each.problems) for name, each in self.inspections.items()]
        if problems := [f"{title}: {problem}" for title, problems in found for problem in problems]:
            raise InputError("\n".join(problems))
        return adapters

    def open(self, log: Path | None = None, **header: Any) -> Rig:
        """The rig, until its `close`, the end of its `with`, or the end of the program."""
        try:
            controllers = Controllers(self._connect())
            started = datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")
            identities = {name: inspection.identity for name, inspection in self.inspections.items()}
            self._resources.callback(self.run_log.close)
            self.run_log.begin(
                log, {"time": started, **header, "identities": identities, "rig": rig_to_json(self.spec)}
            )
            context = MotionContext(
                self.spec, controllers, self.positions, self.run_log, self.wiring.clock, self.stops, self._confirm
            )
            self._supervisor = supervisor = Supervisor(context, self._signals)
            self._answer_stops(supervisor)
            with supervisor.call(), supervisor.guarded():
                supervisor.read_back()
                supervisor.log_layout()
        except BaseException as error:
            self.close(error)
            raise
        rig = Rig(self, supervisor, Operations(supervisor, self.guard, self.warn))
        weakref.finalize(rig, self._abandon, "the end of the program")
        return rig

    def _answer_stops(self, supervisor: Supervisor) -> None:
        """`tlma-ctrl stop` finds the holder of a port through the port, and that of stage objects through this."""
        if isinstance(self.wiring.clock, WallClock):  # a dry run is nobody's to stop
            for each in self.spec.controllers:
                if not FAMILIES[each.protocol].on_serial_port:
                    self._resources.enter_context(
                        answering_stops(each.name, partial(supervisor.stop, "tlma-ctrl stop"))
                    )

    def _abandon(self, cause: str) -> None:
        crash = self._signals.crash
        with suppress(TlmaError):
            self.close(crash if isinstance(crash, KeyboardInterrupt) else None, cause)

    def close(self, error: BaseException | None = None, cause: str = "the closing of the rig") -> None:
        """`error` is what ended the `with`. A call that another thread is making is stopped first."""
        supervisor = self._supervisor
        if supervisor and supervisor.deferred_to_own_call(cause):
            return
        with self._closing, self._resources:
            self._resources.callback(self._signals.close)
            self._resources.callback(self.stops.sources.clear)
            if supervisor and supervisor.state != "closed":
                with supervisor.taken_over(cause):
                    self._log_end(*_outcome(supervisor, error))
                    supervisor.close()
                if error is None:
                    self.run_log.require_written()

    def _log_end(self, status: str, message: str | None) -> None:
        positions, layout = self.positions, self.positions.layout()
        self.end = self.run_log.write(
            "end",
            durable=True,
            status=status,
            message=message,
            displacement_mm=self.spec.by_layer(positions.travel_mm),
            homing_mm=self.spec.by_layer(positions.homing_mm),
            axis_travel_mm=positions.travel_mm,
            positions_mm=positions.by_axis_mm(),
            layout=layout.to_json() if layout else None,
            resends=self._resends,
        )


def _outcome(supervisor: Supervisor, error: BaseException | None) -> tuple[str, str | None]:
    """The log's last status and message."""
    if isinstance(error, Exception):
        return "fault", str(error) or repr(error)
    if supervisor.state == "fault" and not isinstance(error, KeyboardInterrupt):
        return "fault", supervisor.first_fault
    if supervisor.interruption or (error and not (isinstance(error, SystemExit) and not error.code)):
        return "interrupted", supervisor.interruption or str(error) or repr(error)
    return "done", None
