"""Runs the checks on a lab's rig, or on its simulation."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Literal, NamedTuple

from tlma_ctrl.api.connect import Connection, ConnectOptions
from tlma_ctrl.api.rig_files import RigSource
from tlma_ctrl.conformance.checks import CHECKS
from tlma_ctrl.conformance.trial import Trial, Undecided
from tlma_ctrl.driver.rig import Rig
from tlma_ctrl.driver.session import Session
from tlma_ctrl.errors import HardwareError, InputError
from tlma_ctrl.spec.rig import Hardware


class Verdict(NamedTuple):
    check: str
    outcome: Literal["passed", "undecided", "failed", "not run"]
    reason: str | None = None


class Connections:
    """One after another to the same rig. `options.log` is a folder here, which gets a run log of each."""

    def __init__(self, config: "RigSource | Hardware | None", options: ConnectOptions) -> None:
        self.first = Connection.to(config, options)
        self.first.require_finished_setup()
        self._count, self._stopped = 0, False

    def stop(self) -> dict[str, str]:
        """Refuse every later move. The connection that is open answers for the standstill itself."""
        self._stopped = True
        return {}

    def __call__(self) -> tuple[Session, Rig]:
        first, options = self.first, self.first.options
        self._count += 1
        log = None if options.log is None else Path(options.log, f"{self._count:02}.jsonl")
        wire_log = first.wire_log.path if first.wire_log else None
        session = Session(first.spec, first.wiring, wire_log, first.known, first.warn)
        session.stops.sources.append(lambda: session.stops.request("tlma-ctrl stop") if self._stopped else None)
        return session, session.open(log, dry_run=options.dry_run, command="conformance")


def _verdicts(connections: Connections) -> Iterator[Verdict]:
    trial, failed = Trial(connections.first.spec, connections), False
    for index, (name, check) in enumerate(CHECKS.items()):
        if failed:
            yield Verdict(name, "not run")
            continue
        try:
            check(trial)
            connections.first.require_no_collision()
        except Undecided as reason:
            yield Verdict(name, "undecided", str(reason))
        except (HardwareError, InputError) as error:
            if isinstance(error, InputError) and index == 0:  # the input is wrong, and nothing has moved
                raise
            failed = True
            yield Verdict(name, "failed", str(error))
        else:
            yield Verdict(name, "passed")


def run_conformance(
    config: "RigSource | Hardware | None",
    options: ConnectOptions,
    on_verdict: Callable[[Verdict], None] = lambda verdict: None,
) -> list[Verdict]:
    """Homes the rig and moves every axis over its whole range. After a failure, nothing more is moved."""
    connections = Connections(config, options)
    verdicts = []
    if not connections.first.spec.controllers:
        raise InputError("this rig has no motor to check")
    with ExitStack() as stack:
        if not options.dry_run:  # a stop must end the suite also if it comes between two connections
            stack.enter_context(connections.first.holding(connections.stop))
        for verdict in _verdicts(connections):
            verdicts.append(verdict)
            on_verdict(verdict)
    return verdicts
