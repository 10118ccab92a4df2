"""`tlma-ctrl stop` for controllers that have no port."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from tlma_ctrl.controllers.registry import FAMILIES
from tlma_ctrl.controllers.stages_file import load_stages
from tlma_ctrl.controllers.transport.connection import StageObjects, WallClock
from tlma_ctrl.controllers.transport.stop_relay import ask_holders_to_stop
from tlma_ctrl.controllers.transport.stop_requests import StopRequests
from tlma_ctrl.driver.controllers import stop_all
from tlma_ctrl.errors import TlmaError
from tlma_ctrl.spec.rig import Controller

_NOBODY_HOLDS_THEM = "no running tlma-ctrl holds these stages; to stop them from here, add --stages FILE"


def _through_holders(controller: Controller) -> str | None:
    try:
        return None if ask_holders_to_stop(controller.name) else _NOBODY_HOLDS_THEM
    except TlmaError as error:
        return str(error)


def _directly(controller: Controller, stages_file: Path) -> str | None:
    try:
        link = StageObjects(controller.name, load_stages(stages_file), WallClock(), StopRequests())
    except TlmaError as error:
        return str(error)
    return stop_all([FAMILIES[controller.protocol].adapter(link, controller, None)], link.clock).get(controller.name)


def stop_stages(controllers: Sequence[Controller], stages_file: Path | None) -> dict[str, str | None]:
    """Per controller: None once it stands still, or why that is not confirmed.

    The file is run only if nobody holds the stages, because it opens their devices.
    """
    with ThreadPoolExecutor(max(1, len(controllers))) as pool:
        problems = list(pool.map(_through_holders, controllers))
    if stages_file and set(problems) == {_NOBODY_HOLDS_THEM}:
        problems = [_directly(controllers[0], stages_file)] * len(controllers)
    return {controller.name: problem for controller, problem in zip(controllers, problems, strict=True)}
