"""Writes the run log, and passes each record on to listeners such as the progress display."""

import errno
import json
import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from tlma_ctrl.controllers.transport.connection import Clock
from tlma_ctrl.errors import HardwareError, InputError
from tlma_ctrl.files.background import BackgroundWrites
from tlma_ctrl.files.output import create_unused
from tlma_ctrl.runlog.in_use import mark_in_use
from tlma_ctrl.runlog.records import RUN_LOG_VERSION

Record = dict[str, Any]


class RunLogWriter:
    """`write` never raises, so a full disk cannot get in the way of a stop. `require_written` reports it."""

    def __init__(self, clock: Clock) -> None:
        self.listeners: list[Callable[[Record], None]] = []
        self.path: Path | None = None
        self.disk = BackgroundWrites()
        self._clock, self._started_s = clock, clock.now()
        self._fd: int | None = None
        self._backlog: list[Record] | None = []
        self._failure: OSError | None = None

    @property
    def elapsed_s(self) -> float:
        return self._clock.now() - self._started_s

    def begin(self, path: Path | None, header: Record) -> None:
        """Write the header, then whatever happened while connecting. With no path, only listeners hear."""
        backlog, self._backlog = self._backlog or [], None
        if path is None:
            return
        try:
            self.path, self._fd = create_unused(path)
            mark_in_use(self._fd)
        except OSError as error:
            self._failure = error
        for record in ({"event": "start", "version": RUN_LOG_VERSION, **header}, *backlog):
            self._store(record, durable=False)
        if self._failure:
            raise InputError(f"cannot write the run log {path}: {self._failure.strerror}. Choose another with --log")

    def write(self, event: str, *, durable: bool = False, **fields: Any) -> Record:
        record = {"event": event, "t": round(self.elapsed_s, 4), **fields}
        if self._backlog is not None:
            self._backlog.append(record)
        self.disk.submit(partial(self._store, record, durable))
        for listener in self.listeners:
            listener(record)
        return record

    def _store(self, record: Record, durable: bool) -> None:
        if self._fd is None or self._failure:
            return
        data = (json.dumps(record) + "\n").encode()
        try:
            while data:
                data = data[os.write(self._fd, data) :]
            if durable:
                os.fsync(self._fd)
        except OSError as error:
            if data or error.errno != errno.EINVAL:  # pipes and devices cannot be synced
                self._failure = error

    def require_written(self) -> None:
        if self._failure:
            raise HardwareError(
                f"cannot write the run log {self.path}: {self._failure.strerror}. No further move was sent; "
                "free some space and run the command again"
            )

    def close(self) -> None:
        if self._fd is not None:
            os.close(self._fd)
            self._fd = None
