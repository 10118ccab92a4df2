"""Finds our simulators by their place, because a user's own simulators.py may have taken their name."""

import importlib
import importlib.util
import sys
from pathlib import Path
from types import ModuleType

_PLACE = Path(__file__).resolve().parents[2] / "simulators" / "__init__.py"
_PRIVATE_NAME = "_tlma_ctrl_simulators"


def _name_is_ours() -> bool:
    try:
        found = importlib.util.find_spec("simulators")
    except ValueError:  # a module of that name was made by hand
        return False
    return bool(found and found.origin and Path(found.origin).resolve() == _PLACE)


def _package_name() -> str:
    if _PRIVATE_NAME in sys.modules:
        return _PRIVATE_NAME
    if _name_is_ours():
        return "simulators"
    spec = importlib.util.spec_from_file_location(_PRIVATE_NAME, _PLACE)
    assert spec and spec.loader
    sys.modules[_PRIVATE_NAME] = package = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(package)
    return _PRIVATE_NAME


def simulator_module(name: str) -> ModuleType:
    """Return `simulators.NAME`. Import it plainly under `TYPE_CHECKING`, and through this otherwise."""
    return importlib.import_module(f"{_package_name()}.{name}")
