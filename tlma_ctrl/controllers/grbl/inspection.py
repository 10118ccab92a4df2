"""Finds out which firmware a board at rest runs, how it is set up, and what it has been homed as."""

import re
from typing import NamedTuple

from tlma_ctrl.controllers.grbl.codes import alarm_words
from tlma_ctrl.controllers.grbl.fingerprint import read_fingerprint
from tlma_ctrl.controllers.grbl.fluidnc_settings import FluidNcSetup
from tlma_ctrl.controllers.grbl.grbl_settings import GrblSetup
from tlma_ctrl.controllers.grbl.hal_settings import HalSetup
from tlma_ctrl.controllers.grbl.mark import Mark
from tlma_ctrl.controllers.grbl.replies import Status
from tlma_ctrl.controllers.grbl.settings import BoardSetup
from tlma_ctrl.controllers.grbl.wire import Conversation, Damaged
from tlma_ctrl.spec.rig import Controller, RigSpec

_HAL_NOT_HOMED = (None, 0, 11)
_HAL_ALARMS_THAT_BAR_HOMING = (10, 13, 16, 17, 20, 21)
_HAL_GREETS_WITHIN_S = 0.5  # of its USB port being opened, although nothing was reset


class BoardInspection(NamedTuple):
    setup: BoardSetup
    homed: frozenset[str]  # axis names
    homed_as: str | None  # another controller of the rig
    rig_fingerprint: int | None


def inspect_board(board: Conversation, spec: RigSpec, controller: Controller) -> BoardInspection:
    """Ask a board how it is set up, and change nothing. A greeting or an alarm meanwhile starts this again, once."""
    try:
        return _inspect(board, spec, controller)
    except Damaged:
        if board.alarm is None:
            raise
    board.await_silence()
    return _inspect(board, spec, controller)


def _status(board: Conversation, request: bytes | None = None) -> Status:
    if (status := board.status(request)) is None:
        raise Damaged(f"{board.link.title} keeps restarting or raising alarms. Check its supply and its switches")
    return status


def _kind(about: str) -> type[BoardSetup]:
    if re.search(r"^\[VER:[^:]*FluidNC", about, re.MULTILINE):
        return FluidNcSetup
    return HalSetup if re.search(r"^\[FIRMWARE:grblHAL", about, re.MULTILINE) else GrblSetup


def _inspect(board: Conversation, spec: RigSpec, controller: Controller) -> BoardInspection:
    began_s = board.link.clock.now()
    with board.forgiving():
        board.drain()
    board.alarm = None
    board.try_link()
    listing, status = board.query("$$"), _status(board)
    about = "\n".join(board.query("$I"))
    setup = _kind(about)(board.query, about, listing, status)
    setup.judge(spec, list(spec.axes_of(controller.name)))
    board.status_request, board.feed_hold = setup.status_request, setup.feed_hold
    if isinstance(setup, HalSetup):
        board.link.pause(began_s + _HAL_GREETS_WITHIN_S - board.link.clock.now())
        # A board that is not set up for homing leaves `H:` out of even its full report.
        status = _status(board, None if setup.inspection.problems else setup.homed_request)
        if status.state == "Alarm" and status.substate in _HAL_ALARMS_THAT_BAR_HOMING:
            setup.inspection.notes.append(f"an axis {alarm_words(setup.firmware, status.substate or 0)}")
    mark = Mark.from_modes("".join(board.query("$G")))
    owner = mark.owner(spec, controller.protocol)
    fingerprint = read_fingerprint(board)
    if owner not in (None, controller.name):
        return BoardInspection(setup, frozenset(), owner, fingerprint)
    return BoardInspection(setup, _homed(setup, mark if owner else None, status), None, fingerprint)


def _homed(setup: BoardSetup, mark: Mark | None, status: Status) -> frozenset[str]:
    if setup.inspection.problems:
        return frozenset()
    if mark and status.state == "Idle":
        if mark.frame in (0, setup.frame):
            # FluidNC keeps the mark when another program's homing fails, but that search ends behind home.
            return frozenset(
                name
                for name, each in setup.axes.items()
                if each.axis.channel in mark.channels and each.steps(status) >= -each.slack_steps
            )
        setup.inspection.notes.append("its scale, direction or travel was changed after homing, so it must home again")
    elif setup.stays_locked and status.state == "Alarm" and status.substate in _HAL_NOT_HOMED:
        # It takes no mark until its last axis is home, but nothing can have moved the first ones either.
        at_home = frozenset(
            name
            for name, each in setup.axes.items()
            if (status.homed_mask or 0) >> each.index & 1 and abs(each.steps(status)) <= each.slack_steps
        )
        return at_home if at_home != setup.axes.keys() else frozenset()
    return frozenset()
