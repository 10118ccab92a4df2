"""What the user is told when a config and its hardware contradict each other, with the ways out."""

import shlex
from collections.abc import Mapping, Sequence

from tlma_ctrl.errors import listed

_CONFIRM = "`tlma-ctrl home --new-rig` (from Python, open_rig(..., new_rig=True) and then home())"


def swap_message(owners: Mapping[str, str], ports: Mapping[str, str], all_answered: bool) -> str:
    """`owners` says, for each controller whose port holds a board that is recognised, whose board that is."""
    lines = ["the ports have changed places since the rig was homed, so nothing was moved:"]
    lines += [
        f"the board on {ports.get(name, name)} is that of {owner!r}, not {name!r}"
        for name, owner in owners.items()
        if name != owner
    ]
    right = {owner: ports[name] for name, owner in owners.items() if name in ports}
    unknown = [name for name in ports if name not in right]
    displaced = [name for name in unknown if name in owners]
    free = [port for name, port in ports.items() if name not in owners and name not in unknown]
    right = dict(ports) | right | dict(zip(displaced, free, strict=False))
    if right != ports and len(set(right.values())) == len(right):
        words = [shlex.quote(f"{name}={port}") for name, port in right.items()]
        lines.append(f"Use: --port {' --port '.join(words)}")
        if len(unknown) > 1 and (displaced or not all_answered):
            lines.append(f"The ports of {listed(unknown)} are a guess, since their boards were not recognised")
    else:
        lines.append("Put the cables back")
    return "\n".join([*lines, f"If you have rewired the motors instead, confirm that with {_CONFIRM}"])


def change_message(changes: Sequence[str], pinning_lines: Sequence[str]) -> str:
    return "\n".join(
        [
            "the config contradicts what this hardware was last homed as, so nothing was moved:",
            *changes,
            *pinning_lines,
            f"Undo the edit. If the rig has really been rebuilt, confirm that with {_CONFIRM}",
        ]
    )


def another_rig_message(its_config: str | None) -> str:
    return (
        f"this hardware was last homed as {its_config}, and this config on other boards, so nothing was moved.\n"
        "The ports of two rigs may have changed places; `tlma-ctrl ports` lists them.\n"
        f"If this config is really meant for this hardware, confirm that with {_CONFIRM}"
    )


def damage_message(cause: str) -> str:
    return (
        f"what this rig was last homed as cannot be read: {cause}\n"
        f"Make sure that the config and the ports are right, then confirm that with {_CONFIRM}"
    )
