"""Joins the guided set-up to the ports."""

from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path

from tlma_ctrl.api.connect import ConnectOptions, serial_wiring
from tlma_ctrl.controllers.transport.connection import Clock, WallClock
from tlma_ctrl.controllers.transport.serial_port import list_ports
from tlma_ctrl.driver.known.guard import KnownRigOptions
from tlma_ctrl.driver.known.store import KnownRigStore
from tlma_ctrl.driver.session import Session
from tlma_ctrl.driver.wiring import OnBytes, WireLog, Wiring
from tlma_ctrl.hardware.ports import named_ports, on_ports
from tlma_ctrl.spec.rig import RigSpec


class _SharedWireLog(WireLog):
    """One file for all the connections of a set-up."""

    _record: OnBytes | None = None

    @contextmanager
    def recording(self) -> Iterator[OnBytes]:
        if self._record:
            yield self._record
        else:
            with super().recording() as self._record:
                yield self._record


class PortBackend:
    """Opens only the ports that the user has named. The simulator takes its place in a dry run."""

    def __init__(self, options: ConnectOptions, store: KnownRigStore | None = None, clock: Clock | None = None) -> None:
        self._options, self._store = options, store or KnownRigStore()
        self.wire_log = _SharedWireLog(Path(options.wire_log), clock or WallClock()) if options.wire_log else None

    def serial_devices(self) -> list[dict[str, str | None]]:
        """List the devices as `tlma-ctrl ports` does, without opening any."""
        return list_ports()

    def given_ports(self, spec: RigSpec) -> Mapping[str, str]:
        """Return the ports that the user named on starting set-up, by controller."""
        return named_ports(on_ports(spec.controllers), self._options.port)

    def wiring(self, ports: dict[str, str]) -> Wiring:
        return Wiring.serial(ports, self._options.stages)

    def _session(self, spec: RigSpec, ports: dict[str, str], known: KnownRigOptions | None) -> Session:
        session = Session(spec, self.wiring(ports), known=known, warn=self._options.warn)
        session.wire_log = self.wire_log
        return session

    def session(self, spec: RigSpec, config: Path) -> Session:
        """Prepare a connection that believes nothing remembered, and no controller that says it is homed."""
        ports = dict(serial_wiring(spec, None, self._options.stages).labels)
        return self._session(spec, ports, KnownRigOptions(self._store, config, new_rig=True))

    def identify(self, spec: RigSpec, name: str, port: str) -> str:
        """Return what the controller `name` on `port` says that it is. Raises TlmaError if no such one answers."""
        with closing(self._session(spec, {name: port}, None)) as session:
            return session.attach(spec.controller_named[name]).connect().identity
