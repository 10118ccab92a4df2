"""`set_up_rig`."""

import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

from tlma_ctrl.api.defaults import DEFAULT_CONFIG
from tlma_ctrl.config.model import Config
from tlma_ctrl.errors import InputError
from tlma_ctrl.hardware.ports import Ports
from tlma_ctrl.setup.backend import PortBackend, Say, guide_through
from tlma_ctrl.setup.dialogue import Dialogue


def set_up_rig(
    config: str | os.PathLike[str] = DEFAULT_CONFIG,
    port: Ports = None,
    *,
    stages: Mapping[str, object] | None = None,
    dry_run: bool = False,
    faults: Iterable[str] = (),
    ask: Callable[[str], str] | None = None,
    say: Say = print,
) -> Config:
    """Lead the user from unknown wiring to a homed rig, and write what is learnt into `config`. Returns that config.

    `ask` (default: `input`) and `say` carry the dialogue. Call it again to go on after a break.
    Raises HardwareError with the faults that the user quit at, and KeyboardInterrupt if they left otherwise.
    With `dry_run`, a simulated user sets up a copy of `config` on a simulated rig that has `faults`.
    """
    if dry_run and not port and not stages:
        from tlma_ctrl.setup.rehearsal import rehearse

        return rehearse(Path(config), [faults] if isinstance(faults, str) else faults, say)
    if dry_run or faults:
        raise InputError("give either --port or --dry-run; --fault goes with --dry-run or `simulate`")
    return guide_through(Path(config), Dialogue(ask or input, say), PortBackend(port, stages, say))
