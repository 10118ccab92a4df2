"""Keeps the rig's fingerprint in the work offset G59, which all three firmwares store over a loss of power.

No move of ours depends on a work offset. A G59 that holds anything else is somebody's own, and is left alone.
"""

import re

from tlma_ctrl.controllers.adapter import is_rig_fingerprint
from tlma_ctrl.controllers.grbl.wire import Conversation

_HALF = 1 << 16  # X and Y take half of the bits each, which the firmware's floats print exactly


def read_fingerprint(board: Conversation) -> int | None:
    """Return the stored fingerprint, 0 if there is none yet, or None if there is no room for one."""
    match = re.search(r"\[G59:(\d+)\.0+,(\d+)\.0+(,0\.0+)+\]", "".join(board.query("$#")))
    number = int(match[1]) * _HALF + int(match[2]) if match else None
    return number if not number or is_rig_fingerprint(number) else None


def write_fingerprint(board: Conversation, fingerprint: int) -> None:
    """Store the fingerprint on an unlocked board. A build that refuses it goes without."""
    high, low = divmod(fingerprint, _HALF)
    # GRBL takes no axis words under the mark's G80. If `G10` is damaged into a move, L and P make that an error.
    acks = [board.command(line) for line in ("G0", f"G21G10L2P6X{high}Y{low}", "", "G80")]
    if all(ack and ack.kind == "ok" for ack in acks) and read_fingerprint(board) != fingerprint:
        board.complain("the rig's fingerprint did not arrive as it was sent")
