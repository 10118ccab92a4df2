"""Plan and drive two-layer movable antenna arrays. The names in `__all__` are the whole public API."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from tlma_ctrl.main_thread import take_jobs

if TYPE_CHECKING:
    from tlma_ctrl.api.connect import open_rig
    from tlma_ctrl.api.diagnose import check_rig
    from tlma_ctrl.api.measuring import adapt, measure, survey
    from tlma_ctrl.api.plans import make_plan, rate_travel_front
    from tlma_ctrl.api.radios import open_radio
    from tlma_ctrl.api.rates import sum_rate, user_rates
    from tlma_ctrl.api.reports import write_report
    from tlma_ctrl.api.rig_files import load_plan
    from tlma_ctrl.api.stop import stop_rig
    from tlma_ctrl.api.tracking import track
    from tlma_ctrl.channel.paths import PathChannel
    from tlma_ctrl.channel.sampled import SampledChannel
    from tlma_ctrl.config.load import load_config
    from tlma_ctrl.config.model import Config
    from tlma_ctrl.driver.rig import Rig
    from tlma_ctrl.errors import HardwareError, InputError, Interrupted, TlmaError
    from tlma_ctrl.geometry import Layout
    from tlma_ctrl.planner.plan import Plan
    from tlma_ctrl.radio.contract import RadioError
    from tlma_ctrl.setup.entry import set_up_rig
    from tlma_ctrl.study.compare.run import compare

__all__ = [
    "Config",
    "HardwareError",
    "InputError",
    "Interrupted",
    "Layout",
    "PathChannel",
    "Plan",
    "RadioError",
    "Rig",
    "SampledChannel",
    "TlmaError",
    "adapt",
    "check_rig",
    "compare",
    "load_config",
    "load_plan",
    "make_plan",
    "measure",
    "open_radio",
    "open_rig",
    "rate_travel_front",
    "set_up_rig",
    "stop_rig",
    "sum_rate",
    "survey",
    "track",
    "user_rates",
    "write_report",
]

# Loaded on first use, so that `--help` and the driver never wait for numpy or scipy.
_MODULES = {
    "Config": "config.model",
    "HardwareError": "errors",
    "InputError": "errors",
    "Interrupted": "errors",
    "Layout": "geometry",
    "PathChannel": "channel.paths",
    "Plan": "planner.plan",
    "RadioError": "radio.contract",
    "Rig": "driver.rig",
    "SampledChannel": "channel.sampled",
    "TlmaError": "errors",
    "adapt": "api.measuring",
    "check_rig": "api.diagnose",
    "compare": "study.compare.run",
    "load_config": "config.load",
    "load_plan": "api.rig_files",
    "make_plan": "api.plans",
    "measure": "api.measuring",
    "open_radio": "api.radios",
    "open_rig": "api.connect",
    "rate_travel_front": "api.plans",
    "set_up_rig": "setup.entry",
    "stop_rig": "api.stop",
    "sum_rate": "api.rates",
    "survey": "api.measuring",
    "track": "api.tracking",
    "user_rates": "api.rates",
    "write_report": "api.reports",
}

take_jobs()


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
