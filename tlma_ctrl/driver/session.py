"""Opens the links, the run log and the rig together, and closes them together."""

import datetime
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from tlma_ctrl.controllers.adapter import Adapter, Inspection, Reading
from tlma_ctrl.controllers.connection import Clock, StageObjects, WallClock
from tlma_ctrl.controllers.link import Link, Port
from tlma_ctrl.controllers.registry import FAMILIES
from tlma_ctrl.controllers.serial_port import SerialPort
from tlma_ctrl.controllers.stop_requests import StopRequests
from tlma_ctrl.controllers.stored_rig import rig_to_json
from tlma_ctrl.driver.fleet import Fleet
from tlma_ctrl.driver.motion import Bench
from tlma_ctrl.driver.positions import Positions
from tlma_ctrl.driver.rig import Rig
from tlma_ctrl.errors import InputError
from tlma_ctrl.files.output import create_unused
from tlma_ctrl.hardware.spec import Controller, RigSpec
from tlma_ctrl.runlog.writer import Journal, Record


@dataclass
class Wiring:
    """How to reach each controller."""

    labels: Mapping[str, str]  # by controller name
    open_port: Callable[[Controller], Port]
    clock: Clock = field(default_factory=WallClock)
    stages: Mapping[str, object] | None = None  # the user's own, by axis

    @classmethod
    def serial(cls, ports: Mapping[str, str], stages: Mapping[str, object] | None = None) -> "Wiring":
        return cls(ports, lambda controller: SerialPort(ports[controller.name], controller.baud), stages=stages)


class Session:
    """`end` holds the run log's last record once the session is over."""

    def __init__(self, spec: RigSpec, wiring: Wiring, wire_log: Path | None = None) -> None:
        self.stops = StopRequests()
        self.journal = Journal(wiring.clock)
        self.positions = Positions(spec)
        self.inspections: dict[str, Inspection] = {}
        self.readings: dict[str, Reading] = {}  # as found on connecting
        self.end: Record | None = None
        self._spec, self._wiring, self.wire_log = spec, wiring, wire_log
        self._resends = 0
        self._wire_log_claimed = False

    def _note_resend(self, controller: str) -> None:
        self._resends += 1
        self.journal.write("resend", controller=controller)

    def _open_wire_log(self, path: Path, stack: ExitStack) -> Callable[[str, str, bytes], None]:
        try:
            if not self._wire_log_claimed:
                path, descriptor = create_unused(path)
                os.close(descriptor)
                self.wire_log, self._wire_log_claimed = path, True
            file = stack.enter_context(path.open("ab", buffering=0))
        except OSError as error:
            raise InputError(f"cannot write the wire log {path}: {error.strerror}") from error

        def record(controller: str, direction: str, data: bytes) -> None:
            with suppress(OSError):  # a debugging aid must never get in the way of a stop
                file.write(f"{self.journal.elapsed_s:.4f} {controller} {direction} {data!r}\n".encode())

        return record

    def _attach(
        self, controller: Controller, stack: ExitStack, record: Callable[[str, str, bytes], None] | None
    ) -> Adapter:
        name, family, wiring = controller.name, FAMILIES[controller.protocol], self._wiring
        if not family.on_serial_port:
            return family.adapter(StageObjects(name, wiring.stages, wiring.clock, self.stops), controller, self._spec)
        port = wiring.open_port(controller)
        stack.callback(port.close)
        if isinstance(port, SerialPort):
            self.stops.sources.append(port.stop_requested)
        link = Link(name, wiring.labels[name], controller.baud, port, wiring.clock, self.stops)
        link.on_resend = partial(self._note_resend, name)
        if record:
            link.on_bytes = partial(record, name)
        return family.adapter(link, controller, self._spec)

    @contextmanager
    def adapters(self, controllers: tuple[Controller, ...] | None = None) -> Iterator[dict[str, Adapter]]:
        """Open the ports, without a word to the controllers."""
        adapters = {}
        with ExitStack() as stack:
            record = self._open_wire_log(self.wire_log, stack) if self.wire_log else None
            stack.callback(self.stops.sources.clear)
            for controller in controllers or self._spec.controllers:
                adapter = adapters[controller.name] = self._attach(controller, stack, record)
                stack.callback(adapter.close)
            yield adapters

    @contextmanager
    def open(self, log: Path | None = None, **header: Any) -> Iterator[Rig]:
        with self.adapters() as adapters, ExitStack() as stack:
            self.inspections = {name: adapter.connect() for name, adapter in adapters.items()}
            problems = [
                f"{adapters[name].link.title}: {problem}"
                for name, inspection in self.inspections.items()
                for problem in inspection.problems
            ]
            if problems:
                raise InputError("\n".join(problems))
            stack.callback(self.journal.close)
            started = datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")
            identities = {name: inspection.identity for name, inspection in self.inspections.items()}
            self.journal.begin(
                log, {"time": started, **header, "identities": identities, "rig": rig_to_json(self._spec)}
            )
            rig = Rig(Bench(self._spec, Fleet(adapters), self.positions, self.journal, self._wiring.clock, self.stops))
            try:
                self.readings = rig._start()
                yield rig
            except BaseException as error:
                self._finish(
                    "interrupted" if isinstance(error, KeyboardInterrupt) else "fault", str(error) or repr(error)
                )
                raise
            else:
                self._finish("fault" if rig.state == "fault" else "done", None)
                self.journal.require_written()
            finally:
                rig._close()

    def _finish(self, status: str, message: str | None) -> None:
        positions, layout = self.positions, self.positions.layout()
        self.end = self.journal.write(
            "end",
            durable=True,
            status=status,
            message=message,
            displacement_mm=self._spec.by_layer(positions.travel_mm),
            homing_mm=self._spec.by_layer(positions.homing_mm),
            axis_travel_mm=positions.travel_mm,
            positions_mm=positions.by_axis_mm(),
            layout=layout.to_json() if layout else None,
            resends=self._resends,
        )
