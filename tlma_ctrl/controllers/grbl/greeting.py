"""The first exchange with a board, which may be starting, deaf after an alarm, or too old."""

import re

from tlma_ctrl.controllers.grbl.replies import Status
from tlma_ctrl.controllers.grbl.wire import Conversation
from tlma_ctrl.controllers.transport.link import BOOT_TIMEOUT_S
from tlma_ctrl.errors import InputError

# FluidNC tries to join its network before it listens.
_SILENT_START_S, _ANNOUNCED_START_S, _ASK_EVERY_S = 10.0, 40.0, 0.25
_STARTING = re.compile(r"rst:0x|ESP-ROM|^ets |\[MSG:INFO")
_OLD_REPORT = re.compile(r"<\w+,[MW]Pos:")


def _said(board: Conversation, pattern: re.Pattern[str]) -> bool:
    return any(map(pattern.search, board.answer))


def _ask(board: Conversation, patience_s: float, interval_s: float = 0.0) -> Status | None:
    give_up_s = board.link.clock.now() + patience_s
    while True:
        status = board.insist(0.0, interval_s)
        if not status and _said(board, _OLD_REPORT):
            raise InputError(
                f"{board.link.title} runs GRBL 0.9 or older, which cannot jog. "
                "Flash GRBL 1.1, after noting its `$$` settings"
            )
        if status and status.state != "Starting":
            return status
        if board.link.clock.now() > give_up_s:
            return None
        if status:
            board.link.pause(_ASK_EVERY_S)


def first_status(board: Conversation) -> Status | None:
    """Return a board's first report, or None if no firmware of this family answers."""
    board.link.wait_out_bootloader()
    status = _ask(board, BOOT_TIMEOUT_S)
    # Only a reset ends GRBL's silence after a hard limit. A FluidNC that is starting must get none:
    # it would lift the lock that a bad config file is about to set.
    if not status and not _said(board, _STARTING):
        status = board.reset()
    if not status and not board.link.bytes_heard:
        status = _ask(board, _SILENT_START_S, _ASK_EVERY_S)
    if not status and _said(board, _STARTING):
        status = _ask(board, _ANNOUNCED_START_S, _ASK_EVERY_S)
    return status
