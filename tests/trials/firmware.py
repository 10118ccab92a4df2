"""The reference firmware, measured in emulated cycles."""

from typing import NamedTuple

from firmware_protocol.messages import Command, Result
from simulators.tlma.chip import CYCLES_PER_BYTE, CYCLES_PER_S
from tests.trials.chip_host import ChipHost

_CYCLES_PER_TICK = 1280


class Load(NamedTuple):
    steps_per_s: float
    requests: int
    replies: int
    host: ChipHost


def _cruising(image: bytes, axes: int, acceleration: int = 400_000) -> ChipHost:
    host = ChipHost(image)
    host.ready(axes, min(host.hello.max_axis_rate, host.hello.max_total_rate // axes), acceleration)
    for axis in range(axes):
        assert host.ask(Command.MOVE, axis, 2**29).result == Result.OK
    host.wait(0.2)
    return host


def under_load(image: bytes, axes: int, seconds: float = 1.0) -> Load:
    """All the step rate that the board offers, while requests arrive back to back."""
    host = _cruising(image, axes)
    counts, started = sum(host.probe.counts), host.probe.cycle
    sent = requests = 0
    while sent * CYCLES_PER_BYTE < seconds * CYCLES_PER_S:
        # Longer than its reply, so that the replies can keep up. It is refused, as the axis moves.
        sent += host.post(Command.CONFIGURE, 0, 1000, 1000, 1000, 1000, 10, 0)
        requests += 1
    host.wait(seconds + 0.02)
    steps_per_s = (sum(host.probe.counts) - counts) * CYCLES_PER_S / (host.probe.cycle - started)
    return Load(steps_per_s, requests, len(host.replies()), host)


def braking_delay_s(image: bytes, axes: int, offset_s: float = 0.0) -> float:
    """From a STOP's last byte to the first pulse of the last axis that is later than in a twin run with no STOP."""
    runs = []
    for command in (Command.STOP, Command.CLEAR):
        host = _cruising(image, axes, acceleration=80_000)
        host.wait(offset_s)
        host.post(command)
        runs.append(host.pulse_cycles(axes - 1, 0.03))
    late = next(stopped for stopped, twin in zip(*runs, strict=False) if stopped - twin > 0.9 * _CYCLES_PER_TICK)
    return float(late - host.probe.last_byte_in) / CYCLES_PER_S
