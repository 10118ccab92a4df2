"""`--stages FILE`."""

import runpy
from collections.abc import Mapping
from pathlib import Path

from tlma_ctrl.errors import InputError


def load_stages(path: Path | None) -> Mapping[str, object] | None:
    if path is None:
        return None
    stages = runpy.run_path(str(path)).get("stages")
    if not isinstance(stages, Mapping):
        raise InputError(f"{path}: it must set `stages` to a mapping from axis names to stage objects")
    return stages
