"""From the options that say how to reach a rig, to a `Hookup`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from tlma_ctrl.cli.output import warn

if TYPE_CHECKING:
    from tlma_ctrl.api.connect import Hookup


def make_hookup(ports: list[str] | None, stages_file: Path | None, dry_run: bool, **rest: Any) -> "Hookup":
    from tlma_ctrl.api.connect import Hookup
    from tlma_ctrl.api.stages_file import load_stages

    # A stages file opens real hardware, which a dry run must not.
    return Hookup(port=ports, stages=None if dry_run else load_stages(stages_file), dry_run=dry_run, warn=warn, **rest)
