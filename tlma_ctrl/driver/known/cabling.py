"""Which board drives which axis, now and when the rig was last homed."""

from collections.abc import Mapping

from tlma_ctrl.driver.known.boards import Board, same_board
from tlma_ctrl.errors import listed

Boards = Mapping[str, Board]  # by controller


def former_owners(now: Boards, then: Boards) -> dict[str, str]:
    """Return, for each controller whose board is recognised, the controller that this board was then."""
    owners = {}
    for name, board in now.items():
        matches = [old for old, before in then.items() if same_board(board, before)]
        if len(matches) == 1:
            owners[name] = matches[0]
    return owners


def rightful_owners(now: Boards, then: Boards) -> dict[str, str]:
    """Return, for each controller whose port holds a known board, the controller that this board belongs to."""
    by_axes = {frozenset(board.sockets): name for name, board in now.items()}
    was = {by_axes[axes]: board for board in then.values() if (axes := frozenset(board.sockets)) in by_axes}
    owners = former_owners(now, was)
    # Boards with no name at all still give themselves away by trading their settings.
    changed = [n for n in was if n not in owners and now[n].fingerprint and now[n].fingerprint != was[n].fingerprint]
    for name in changed:
        matches = [other for other in changed if was[other].fingerprint == now[name].fingerprint]
        if matches and same_board(now[name], was[matches[0]]) is None:
            owners[name] = next((other for other in matches if other not in owners.values()), matches[0])
    return owners


def cabling_changes(now: Boards, then: Boards) -> list[str]:
    """Describe the axes that another board, or another of its outputs, would now drive."""
    drove = {axis: name for name, board in then.items() for axis in board.sockets}
    owners = former_owners(now, then)
    changes: dict[str, list[str]] = {}
    for name, board in now.items():
        for axis in board.sockets:
            if axis in drove:
                elsewhere = owners.get(name, drove[axis]) != drove[axis]
                if change := _change(axis, board, then[drove[axis]], elsewhere):
                    changes.setdefault(change, []).append(axis)
    return [f"{listed(axes)}: {change}" for change, axes in changes.items()]


def _change(axis: str, now: Board, then: Board, board_was_another: bool) -> str | None:
    (unit, channel), (old_unit, old_channel) = now.sockets[axis], then.sockets[axis]
    if now.protocol != then.protocol:
        return f"the protocol was {then.protocol} and is now {now.protocol}"
    if unit in now.serials and old_unit in then.serials:
        same = now.serials[unit] == then.serials[old_unit]
    elif unit != old_unit:
        return f"the device was {old_unit} and is now {unit}"
    else:
        told = same_board(now, then)
        same = not board_was_another and (now.sockets.keys() == then.sockets.keys() if told is None else told)
    if not same:
        return f"the controller was {then.describe(old_unit)} and is now {now.describe(unit)}"
    return None if channel == old_channel else f"the channel was {old_channel} and is now {channel}"
