"""Opens the links, the run log and the rig together, and closes them together."""

import datetime
import os
import threading
import time
import weakref
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from tlma_ctrl.controllers.adapter import Adapter, Inspection
from tlma_ctrl.controllers.registry import FAMILIES
from tlma_ctrl.controllers.transport.connection import StageObjects, WallClock, pause
from tlma_ctrl.controllers.transport.link import Link
from tlma_ctrl.controllers.transport.serial_port import PortBusy
from tlma_ctrl.controllers.transport.stop_requests import StopRequests
from tlma_ctrl.driver.context import MotionContext
from tlma_ctrl.driver.controllers import Controllers
from tlma_ctrl.driver.known.guard import Guard, KnownRigOptions
from tlma_ctrl.driver.operations import Operations
from tlma_ctrl.driver.positions import Positions
from tlma_ctrl.driver.rig import Rig
from tlma_ctrl.driver.stopping.holders import holding
from tlma_ctrl.driver.stopping.signals import SIGNALS
from tlma_ctrl.driver.stopping.turns import Turns
from tlma_ctrl.driver.supervisor import Supervisor
from tlma_ctrl.driver.wiring import OnBytes, WireLog, Wiring
from tlma_ctrl.errors import InputError, TlmaError, fault_behind, python_warning
from tlma_ctrl.hardware.stored import rig_to_json
from tlma_ctrl.runlog.writer import Record, RunLogWriter
from tlma_ctrl.spec.rig import Controller, RigSpec


class Session:
    """One connection. `end` holds the run log's last record once it is over. Without `known`, no rig is remembered."""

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
        self.wire_log = WireLog(wire_log, wiring.clock, self.run_log.disk) if wire_log else None
        self.spec, self.wiring, self.known, self.warn = spec, wiring, known, warn
        self._turns, self._is_real = Turns(self.stops), isinstance(wiring.clock, WallClock)
        self._supervisor: Supervisor | None = None
        self._resources = ExitStack()
        self._on_bytes: OnBytes | None = None
        self._is_holding = False
        self._closing = threading.RLock()
        self._resends, self._process_id = 0, os.getpid()

    @contextmanager
    def stoppable(self) -> Iterator[None]:
        """Make one operation of all that is inside: it holds the rig, and a stop ends it at the next `check`."""
        try:
            with SIGNALS.held():
                if not self.end:
                    SIGNALS.watch(self.stops, self.close, self._resources)
                with self.stops.operation():
                    yield
        except KeyboardInterrupt as error:
            if self._supervisor:
                self._supervisor.interruption = str(error) or "stopped by SIGINT"
            raise

    @contextmanager
    def call(self, moves: bool) -> Iterator[None]:
        """Take a turn at the controllers. Only a call that `moves` is an operation, and can use a stop up."""
        with self.stoppable() if moves else SIGNALS.held(), self._turns.turn(moves):
            if self._supervisor:
                self._supervisor.machine.fire("read")
            yield

    def stop(self, cause: str) -> dict[str, str]:
        """Stop every motor, from any thread. Returns, by controller, why standstill is not confirmed."""
        if self._turns.is_mine:  # a listener or a signal handler cannot wait for the call that it interrupts
            self.stops.request(cause, known_to=threading.current_thread())
            return {}
        with SIGNALS.held(), self._turns.turn(urgent=True, stop_cause=cause):
            if not self._supervisor:
                return {
                    each.name: "the program that holds it has not connected to it" for each in self.spec.controllers
                }
            return self._supervisor.unconfirmed if self.end else self._supervisor.stop_motors()

    def pause(self, duration_s: float) -> None:
        pause(self.wiring.clock, self.stops, duration_s)

    def _note_resend(self, controller: str) -> None:
        self._resends += 1
        self.run_log.write("resend", controller=controller)

    def attach(self, controller: Controller) -> Adapter:
        """Open one port, without a word to its controller. It stays open until `close`."""
        name, family, wiring = controller.name, FAMILIES[controller.protocol], self.wiring
        if self._is_real and not self._is_holding:  # a dry run is nobody's to stop
            self._answer_stops()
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
            if len(SIGNALS.rigs) > (self.stops.owner is not None):
                raise PortBusy(f"{error}. It may be a rig that this program has open: call its close()") from error
            raise
        self._resources.callback(port.close)
        link = Link(name, wiring.labels[name], controller.baud, port, wiring.clock, self.stops)
        link.on_resend = partial(self._note_resend, name)
        if self._on_bytes:
            link.on_bytes = partial(self._on_bytes, name)
        return link

    @contextmanager
    def adapters(self) -> Iterator[dict[str, Adapter]]:
        """Open every port, without a word to any controller, and close them afterwards."""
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
        """Connect, and return the rig. It is open until it is closed, or the program ends."""
        try:
            with self.call(moves=True):
                controllers = Controllers(self._connect())
                started = datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")
                identities = {name: inspection.identity for name, inspection in self.inspections.items()}
                self._resources.callback(self.run_log.close)
                self.run_log.begin(
                    log, {"time": started, **header, "identities": identities, "rig": rig_to_json(self.spec)}
                )
                self._supervisor = supervisor = Supervisor(
                    MotionContext(self.spec, controllers, self.positions, self.run_log, self.wiring.clock, self.stops)
                )
                with supervisor.guarded():
                    supervisor.read_back()
                    supervisor.log_layout()
        except BaseException as error:
            self.close(error)
            raise
        rig = Rig(self, supervisor, Operations(supervisor, self.guard, self.warn))
        self._resources.callback(weakref.finalize(rig, self._abandon).detach)
        return rig

    def holding(self, stop: Callable[[], Mapping[str, str]]) -> AbstractContextManager[Callable[[], bool]]:
        """Return a context inside which `tlma-ctrl stop` for this rig calls `stop`."""
        controllers = [replace(each, port=self.wiring.labels.get(each.name)) for each in self.spec.controllers]
        return holding(self.known.config if self.known else None, controllers, stop, self.warn)

    def _answer_stops(self) -> None:
        self._is_holding = True
        is_asked = self._resources.enter_context(self.holding(partial(self.stop, "tlma-ctrl stop")))

        def wait_until_heard() -> None:
            while is_asked() and not self.stops.cause:
                time.sleep(0.001)

        self.stops.sources.append(wait_until_heard)

    def _abandon(self) -> None:
        interrupted = self._supervisor and self._supervisor.interruption
        with suppress(TlmaError):
            self.close(None if interrupted else SIGNALS.crash, "the end of the program")

    def close(self, error: BaseException | None = None, cause: str = "the closing of the rig") -> None:
        """End another thread's operation, finish the log and free the ports. `error` is what ended the `with`."""
        if os.getpid() != self._process_id:  # a forked child leaves its parent's rig alone
            return
        if self._turns.is_mine:
            self.stop(cause)
            return
        with SIGNALS.held(), self._closing, self._resources:
            supervisor = self._supervisor
            if not supervisor or self.end:
                return
            owner, me = self.stops.owner, threading.current_thread()
            with self._turns.turn(urgent=True, stop_cause=None if owner is me else cause):
                if owner not in (None, me) and not supervisor.interruption:
                    supervisor.interruption = f"stopped by {self.stops.cause or cause}"
                self._log_end(*_outcome(supervisor, error))
                supervisor.machine.fire("close")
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
    """Return the log's last status and message."""
    if error and isinstance(failure := fault_behind(error), Exception):
        return "fault", str(failure) or repr(failure)
    if supervisor.machine.first_fault and not isinstance(error, KeyboardInterrupt):
        return "fault", supervisor.machine.first_fault
    if supervisor.interruption or (error and not (isinstance(error, SystemExit) and not error.code)):
        return "interrupted", supervisor.interruption or str(error) or repr(error)
    return "done", None
