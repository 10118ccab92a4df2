"""The precautions that the operator's soak can run without, to show that it needs each of them."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any
from unittest.mock import patch

from tlma_ctrl.controllers.adapter import Adapter
from tlma_ctrl.driver import home_search
from tlma_ctrl.driver.home_search import HomeSearch
from tlma_ctrl.driver.known import messages
from tlma_ctrl.driver.known.guard import Guard


def _whole_switch_zone(search: HomeSearch) -> int:
    axis = search.cycle.axes[0]
    return min(axis.switch_zone_steps, search.adapter.rig.max_motor_steps(axis))


REMOVED: dict[str, Callable[[], AbstractContextManager[Any]]] = {
    "guard": lambda: patch.multiple(Guard, judge=lambda *_: None, judge_plugs=lambda _: None, remember=lambda _: None),
    "fingerprint": lambda: patch.object(Guard, "_fingerprints", lambda _: iter(())),
    "experiment-hints": lambda: patch.object(messages, "experiment_hints", lambda *_: []),
    "home-confirmation": lambda: patch.object(Adapter, "confirms_home", True),
    "switch-hold": lambda: patch.object(home_search, "HOLD_S", 0.0),
    "covered-ground": lambda: patch.object(HomeSearch, "_room_to_back_off", _whole_switch_zone),
}
