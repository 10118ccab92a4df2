"""Connects to a rig, real or simulated."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tlma_ctrl.api.ports import PortName, Ports, on_ports, ports_with_defaults, require_one_each
from tlma_ctrl.controllers.assembly import require_stated_motors
from tlma_ctrl.driver.rig import Rig
from tlma_ctrl.driver.session import Session, Wiring
from tlma_ctrl.errors import HardwareError, InputError
from tlma_ctrl.hardware.spec import Hardware, RigSpec
from tlma_ctrl.planner.plan import Plan

if TYPE_CHECKING:
    from simulators.machine import Machine
    from tlma_ctrl.config.model import Config


@dataclass(frozen=True, kw_only=True)
class Hookup:
    """How to reach a rig, and what to record."""

    port: Ports = None
    dry_run: bool = False
    faults: Iterable[str] = ()
    seed: int = 0  # of the faults
    stages: Mapping[str, object] | None = None
    new_rig: bool = False
    log: PortName | None = None
    wire_log: PortName | None = None


def serial_wiring(rig: RigSpec, given: Ports, stages: Mapping[str, object] | None = None) -> Wiring:
    ports = ports_with_defaults(on_ports(rig.controllers), given)
    require_one_each(
        on_ports(rig.controllers),
        ports,
        "give --port, or set `port` in the config. To try without hardware, see --dry-run and `simulate`",
    )
    require_stated_motors(rig)
    return Wiring.serial(ports, stages)


class Run:
    """One connection and its run log. In a dry run, `machine` is the simulator."""

    def __init__(self, hardware: Hardware, hookup: Hookup) -> None:
        self.spec, self.hookup = hardware.rig, hookup
        self.machine: Machine | None = None
        if hookup.dry_run and not hookup.port:
            from tlma_ctrl.api.simulation import simulated_machine, virtual_wiring

            self.machine = simulated_machine(*hardware, hookup.faults, seed=hookup.seed)
            wiring = virtual_wiring(self.machine)
        elif hookup.dry_run or hookup.faults:
            raise InputError("give either --port or --dry-run; --fault goes with --dry-run or `simulate`")
        else:
            wiring = serial_wiring(self.spec, hookup.port, hookup.stages)
        self.session = Session(self.spec, wiring, None if hookup.wire_log is None else Path(hookup.wire_log))

    @contextmanager
    def open(self, **header: Any) -> Iterator[Rig]:
        """`header` goes into the run log's first record."""
        log = None if self.hookup.log is None else Path(self.hookup.log)
        with self.session.open(log, dry_run=self.hookup.dry_run, **header) as rig:
            yield rig

    def require_no_collision(self) -> None:
        if self.machine and self.machine.truth.collisions:
            raise HardwareError(f"the simulator saw a collision: {', '.join(self.machine.truth.collisions)}")


@contextmanager
def open_rig(
    config: "Config | Plan",
    port: Ports = None,
    *,
    dry_run: bool = False,
    faults: Iterable[str] = (),
    log: PortName | None = None,
    stages: Mapping[str, object] | None = None,
) -> Iterator[Rig]:
    """Connect to the rig that a config or a plan describes.

    `port` is one port, or a mapping from controller names to ports; the config's own serve for the rest.
    With `dry_run` the rig is simulated, with `faults` as in `--fault`. `log` names a run log to write.
    """
    hookup = Hookup(port=port, dry_run=dry_run, faults=faults, log=log, stages=stages)
    with Run(Hardware(config.rig, config.start), hookup).open(command="python") as rig:
        yield rig
