"""`set_up_rig`, and the choice between real ports and a dry run."""

import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

from tlma_ctrl.api.connect import ConnectOptions
from tlma_ctrl.api.defaults import DEFAULT_CONFIG
from tlma_ctrl.config.load import load_config
from tlma_ctrl.config.model import Config
from tlma_ctrl.errors import InputError
from tlma_ctrl.hardware.ports import Ports
from tlma_ctrl.setup.backend import PortBackend
from tlma_ctrl.setup.dialogue import Dialogue, Say
from tlma_ctrl.setup.guide import guide_through, show_first_plan


def run_setup(path: Path, options: ConnectOptions, ask: Callable[[str], str], say: Say) -> Config:
    if options.dry_run and not options.port and not options.stages:
        from tlma_ctrl.setup.rehearsal import rehearse

        return rehearse(path, options, say)
    if options.dry_run or options.faults:
        raise InputError("give either --port or --dry-run; --fault goes with --dry-run or `simulate`")
    guide_through(path, Dialogue(ask, say), PortBackend(options))
    config = load_config(path)
    show_first_plan(config, say)
    return config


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
    faults = [faults] if isinstance(faults, str) else faults
    options = ConnectOptions(port=port, dry_run=dry_run, faults=faults, stages=stages, warn=say)
    return run_setup(Path(config), options, ask or input, say)
