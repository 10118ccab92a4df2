"""Connects to a rig, real or simulated."""

import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

from tlma_ctrl.api.ports import PortName, Ports, on_ports, ports_with_defaults, require_one_each
from tlma_ctrl.api.rig_files import RigSource, current_hardware
from tlma_ctrl.commissioning.findings import findings_file
from tlma_ctrl.controllers.assembly import require_stated_motors
from tlma_ctrl.controllers.serial_port import PortBusy
from tlma_ctrl.driver.known.guard import Memory
from tlma_ctrl.driver.known.store import Folder
from tlma_ctrl.driver.rig import Rig
from tlma_ctrl.driver.session import Session
from tlma_ctrl.driver.wiring import Wiring
from tlma_ctrl.errors import HardwareError, InputError, python_warning
from tlma_ctrl.hardware.spec import Hardware, RigSpec

if TYPE_CHECKING:
    from simulators.machine import Machine

_RUNS: "WeakKeyDictionary[Rig, Run]" = WeakKeyDictionary()


@dataclass(frozen=True, kw_only=True)
class Hookup:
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


def serial_wiring(rig: RigSpec, given: Ports, stages: Mapping[str, object] | None = None) -> Wiring:
    controllers = on_ports(rig.controllers)
    if given and rig.controllers and not controllers:
        raise InputError("a port was given, but no controller of this rig is on one; leave it out")
    ports = ports_with_defaults(controllers, given)
    advice = "give --port, or set `port` in the config. To try without hardware, see --dry-run and `simulate`"
    require_one_each(controllers, ports, advice)
    require_stated_motors(rig)
    if stages and len(controllers) == len(rig.controllers):
        raise InputError("stages were given, but every controller of this rig is on a serial port; correct `protocol`")
    return Wiring.serial(ports, stages)


def _warn_of_unfinished_setup(config: Path | None, hookup: Hookup) -> None:
    if config and not hookup.new_rig and os.path.exists(progress := findings_file(config)):
        hookup.warn(
            f"the set-up of {config.name} is not finished, so its scales and homes may be rough. "
            f"Run `tlma-ctrl setup` again, or delete {progress.name}"
        )


class Run:
    """One connection and its run log. `config` is what described the rig. In a dry run, `machine` is the simulator."""

    def __init__(self, config: "RigSource | Hardware | None", hookup: Hookup) -> None:
        self.config, self.hookup = config, hookup
        self.hardware = current_hardware(config, hookup.as_planned, hookup.dry_run, hookup.warn)
        self.spec = self.hardware.rig
        self.machine: Machine | None = None
        memory = None
        if hookup.dry_run and not hookup.port:
            from tlma_ctrl.api.simulation import simulated_machine, virtual_wiring

            faults = [hookup.faults] if isinstance(hookup.faults, str) else hookup.faults
            self.machine = simulated_machine(self.spec, self.hardware.start, faults, seed=hookup.seed)
            self.wiring = virtual_wiring(self.machine)
        elif hookup.dry_run or hookup.faults:
            raise InputError("give either --port or --dry-run; --fault goes with --dry-run or `simulate`")
        else:
            self.wiring = serial_wiring(self.spec, hookup.port, hookup.stages)
            memory = Memory(Folder(), self.hardware.config_path, hookup.new_rig)
            _warn_of_unfinished_setup(self.hardware.config_path, hookup)
        wire_log = None if hookup.wire_log is None else Path(hookup.wire_log)
        self.session = Session(self.spec, self.wiring, wire_log, memory, hookup.warn)

    def open(self, **header: Any) -> Rig:
        """`header` goes into the run log's first record."""
        log = None if self.hookup.log is None else Path(self.hookup.log)
        try:
            rig = self.session.open(log, dry_run=self.hookup.dry_run, **header)
        except PortBusy as error:
            if any(each.state != "closed" and not run.machine for each, run in list(_RUNS.items())):
                raise PortBusy(f"{error}. It may be a rig that this program has open: call its close()") from error
            raise
        _RUNS[rig] = self
        return rig

    def require_no_collision(self) -> None:
        if self.machine and self.machine.truth.collisions:
            raise HardwareError(f"the simulator saw a collision: {', '.join(self.machine.truth.collisions)}")


def run_of(rig: Rig) -> Run:
    return _RUNS[rig]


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
    hookup = Hookup(
        port=port, dry_run=dry_run, faults=faults, log=log, stages=stages, new_rig=new_rig, as_planned=as_planned
    )
    return Run(config, hookup).open(command="python")
