"""What the user is told when a config and its hardware contradict each other, with the ways out."""

import shlex
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from tlma_ctrl.errors import listed
from tlma_ctrl.hardware.changes import experiment_hints, pinning_lines
from tlma_ctrl.spec.rig import RigSpec

_CONFIRM = "`tlma-ctrl home --new-rig` (from Python, open_rig(..., new_rig=True) and then home())"


class Contradiction(NamedTuple):
    facts: list[str]  # what `--new-rig` would accept
    refusal: str
    hints: Sequence[str] = ()  # the keys that do what the user probably wanted


def swapped_ports(owners: Mapping[str, str], ports: Mapping[str, str], all_answered: bool) -> Contradiction:
    """Describe a swap. `owners` says, for each controller whose port holds a known board, whose board that is."""
    facts = [
        f"the board on {ports.get(name, name)} is that of {owner!r}, not {name!r}"
        for name, owner in owners.items()
        if name != owner
    ]
    lines = ["the ports have changed places since the rig was homed, so nothing was moved:", *facts]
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
    lines.append(f"If you have rewired the motors instead, confirm that with {_CONFIRM}")
    return Contradiction(facts, "\n".join(lines))


def edited_config(changes: list[str], then: RigSpec, now: RigSpec) -> Contradiction:
    hints = experiment_hints(then, now)
    lines = [
        *hints,
        "the config contradicts what this hardware was last homed as, so nothing was moved:",
        *changes,
        *pinning_lines(then, now),
        f"Undo the edit. Only if the rig has really been rebuilt, confirm that with {_CONFIRM}",
    ]
    return Contradiction(changes, "\n".join(lines), hints)


def other_fingerprint(controllers: Sequence[str]) -> Contradiction:
    fact = (
        f"by the fingerprint kept on {listed([repr(name) for name in controllers])}, this rig was last homed with "
        "other sizes, motor settings or wiring than this config has"
    )
    lines = [
        f"{fact}, so nothing was moved.",
        "That was on another computer or under another account. Get the config that was used there.",
        "For an experiment, leave `array` as it is there, and set `optimizer.freeze`, `optimizer.window` or "
        "`optimizer.spacing`.",
        f"Only if the rig has really been rebuilt as this config says, confirm that with {_CONFIRM}",
    ]
    return Contradiction([fact], "\n".join(lines))


def another_rig(its_config: str | None) -> Contradiction:
    fact = f"this hardware was last homed as {its_config}, and this config on other boards"
    lines = [
        f"{fact}, so nothing was moved.",
        "The ports of two rigs may have changed places; `tlma-ctrl ports` lists them.",
        f"If this config is really meant for this hardware, confirm that with {_CONFIRM}",
    ]
    return Contradiction([fact], "\n".join(lines))


def damaged_record(cause: str) -> Contradiction:
    fact = f"what this rig was last homed as cannot be read: {cause}"
    advice = f"Make sure that the config and the ports are right, then confirm that with {_CONFIRM}"
    return Contradiction([fact], f"{fact}\n{advice}")


def first_sight(boards_agree: bool) -> str:
    if boards_agree:
        return "this computer has never seen this rig, but the fingerprint on its boards agrees with the config"
    return (
        "this computer has never seen this rig, and its boards keep no fingerprint of it, so the config is taken "
        "on trust. Make sure that it is the latest one"
    )


def new_rig_listing(contradictions: Sequence[Contradiction]) -> str:
    """Say what `--new-rig` is about to accept."""
    if not contradictions:
        return (
            "nothing has changed that needs confirming, so leave out --new-rig (new_rig=True). "
            "Left in a script, it would also accept a wrong edit"
        )
    facts = dict.fromkeys(f"  {fact}" for each in contradictions for fact in each.facts)
    hints = dict.fromkeys(f"If this is an experiment, {hint}." for each in contradictions for hint in each.hints)
    head = "--new-rig (new_rig=True) accepts that the rig itself has changed. If it has not, it can collide:"
    return "\n".join([head, *facts, *hints])
