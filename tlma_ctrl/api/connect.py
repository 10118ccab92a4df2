"""Connects to a rig, real or simulated."""

import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from tlma_ctrl.api.defaults import progress_file
from tlma_ctrl.api.rig_files import RigSource, current_hardware
from tlma_ctrl.driver.known.guard import KnownRigOptions
from tlma_ctrl.driver.known.store import KnownRigStore
from tlma_ctrl.driver.rig import Rig
from tlma_ctrl.driver.session import Session
from tlma_ctrl.driver.wiring import Wiring
from tlma_ctrl.errors import HardwareError, InputError, python_warning
from tlma_ctrl.hardware.assembly import require_stated_motors
from tlma_ctrl.hardware.ports import PortName, Ports, on_ports, ports_with_defaults, require_one_each
from tlma_ctrl.spec.rig import Hardware, RigSpec

if TYPE_CHECKING:
    from tlma_ctrl.simulation.machine import Machine


@dataclass(frozen=True, kw_only=True)
class ConnectOptions:
    """How to reach a rig, and what to record."""

    port: Ports = None
    dry_run: bool = False
    faults: Iterable[str] = ()
    seed: int = 0  # of the faults
    stages: Mapping[str, object] | None = None
    new_rig: bool = False
    as_planned: bool = False  # take a plan's rig even if its config has changed
    log: PortName | None = None
    wire_log: PortName | None = None
    warn: Callable[[str], None] = python_warning


def serial_wiring(spec: RigSpec, given: Ports, stages: Mapping[str, object] | None = None) -> Wiring:
    controllers = on_ports(spec.controllers)
    if given and spec.controllers and not controllers:
        raise InputError("a port was given, but no controller of this rig is on one; leave it out")
    ports = ports_with_defaults(controllers, given)
    advice = "give --port, or set `port` in the config. To try without hardware, see --dry-run and `simulate`"
    require_one_each(controllers, ports, advice)
    require_stated_motors(spec)
    if stages and len(controllers) == len(spec.controllers):
        raise InputError("stages were given, but every controller of this rig is on a serial port; correct `protocol`")
    return Wiring.serial(ports, stages)


class Connection(Session):
    """A session that also knows what described its rig (`config`) and, in a dry run, the simulator (`machine`)."""

    config: "RigSource | Hardware | None" = None
    machine: "Machine | None" = None
    options = ConnectOptions()

    @classmethod
    def to(cls, config: "RigSource | Hardware | None", options: ConnectOptions) -> Self:
        """Prepare a connection to the rig of a config or a plan. No port is opened yet."""
        hardware = current_hardware(config, options.as_planned, options.dry_run, options.warn)
        machine = known = None
        if options.dry_run and not options.port:
            from tlma_ctrl.simulation.machine import simulated_machine, virtual_wiring

            faults = [options.faults] if isinstance(options.faults, str) else options.faults
            machine = simulated_machine(hardware.rig, hardware.start, faults, seed=options.seed)
            wiring = virtual_wiring(machine)
        elif options.dry_run or options.faults:
            raise InputError("give either --port or --dry-run; --fault goes with --dry-run or `simulate`")
        else:
            wiring = serial_wiring(hardware.rig, options.port, options.stages)
            known = KnownRigOptions(KnownRigStore(), hardware.config_path, options.new_rig)
        wire_log = None if options.wire_log is None else Path(options.wire_log)
        connection = cls(hardware.rig, wiring, wire_log, known, options.warn)
        connection.config, connection.machine, connection.options = config, machine, options
        return connection

    @classmethod
    def of(cls, rig: Rig) -> Self:
        """Return the connection that a rig from `open_rig` owns."""
        session = rig._session if isinstance(rig, Rig) else None
        if not isinstance(session, cls):
            raise InputError(f"expected a Rig, not a {type(rig).__name__}; get one from open_rig")
        return session

    def require_finished_setup(self) -> None:
        """Refuse to drive a real rig whose set-up was left half way. Looking at it and stopping it still work."""
        config = self.known.config if self.known else None
        if config and os.path.exists(progress := progress_file(config)):
            raise InputError(
                f"the set-up of {config.name} is not finished, so nothing was moved. Run `tlma-ctrl setup` to go on. "
                f"To give it up, put back a config that is known to be right, delete {progress.name}, and home the rig"
            )

    def open_rig(self, **header: Any) -> Rig:
        """Connect, and begin the run log that the options name. `header` goes into its first record."""
        self.require_finished_setup()
        log = None if self.options.log is None else Path(self.options.log)
        return self.open(log, dry_run=self.options.dry_run, **header)

    def require_no_collision(self) -> None:
        if self.machine and self.machine.truth.collisions:
            raise HardwareError(f"the simulator saw a collision: {', '.join(self.machine.truth.collisions)}")


def open_rig(
    config: RigSource,
    port: Ports = None,
    *,
    dry_run: bool = False,
    faults: Iterable[str] = (),
    log: str | os.PathLike[str] | None = None,
    stages: Mapping[str, object] | None = None,
    new_rig: bool = False,
    as_planned: bool = False,
) -> Rig:
    """Connect to the rig that a config or a plan, or the path of one, describes. End with `close()`, or use `with`.

    `port` is one port, or a mapping from controller names to ports; the config's own serve for the rest.
    `stages` maps axes to your own stage objects. `log` names a run log to write.
    With `dry_run` the rig is simulated, with `faults` as in `--fault`.
    `new_rig` confirms a config that contradicts what the hardware was last homed as; home it next.
    """
    options = ConnectOptions(
        port=port, dry_run=dry_run, faults=faults, log=log, stages=stages, new_rig=new_rig, as_planned=as_planned
    )
    connection = Connection.to(config, options)
    with ExitStack() as on_failure:  # a warning may be an error
        rig = on_failure.enter_context(connection.open_rig(command="python"))
        if listing := connection.guard.new_rig_listing:
            options.warn(listing)
        on_failure.pop_all()
    return rig
