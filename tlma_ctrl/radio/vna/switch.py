"""The lab's RF switch: a Python file that defines `select(antenna, user)`, and `close()` if it needs one."""

import inspect
import runpy
import sys
import traceback
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from tlma_ctrl.errors import InputError, TlmaError
from tlma_ctrl.radio.contract import RadioError, StopCheck
from tlma_ctrl.radio.waiting import Overdue, Worker

_CLOSE_WAIT_S = 2.0


class Switch:
    def __init__(self, path: Path, timeout_s: float, check: StopCheck) -> None:
        if not path.is_file():
            raise InputError(f"{path}: no such file; check radio.vna.switch")
        self._path, self._timeout_s = path, timeout_s
        if (folder := str(path.resolve().parent)) not in sys.path:  # as for a script, so it can import its neighbours
            sys.path.insert(0, folder)
        self._worker = Worker()
        self._names: dict[str, Any] = {}
        try:
            self._names = self._run(lambda: runpy.run_path(str(path)), "loading it", check, InputError)
            self._require_select()
        except BaseException:
            self.close()
            raise

    def _require_select(self) -> None:
        select = self._names.get("select")
        if not callable(select) or inspect.iscoroutinefunction(select):
            raise InputError(f"{self._path}: it must define a plain function `select(antenna, user)`")

    def _run(self, call: Callable[[], Any], what: str, check: StopCheck, failure: type[TlmaError]) -> Any:
        try:
            return self._worker.call(call, self._timeout_s, check)
        except Overdue as error:
            raise RadioError(
                f"{self._path}: {what} did not end within {self._timeout_s:g} s; "
                "check the switch, or raise radio.timeout"
            ) from error
        except (Exception, SystemExit) as error:
            own = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(self._path)]
            place = f"{self._path}:{own[-1].lineno}" if own else self._path
            raise failure(f"{place}: {what} failed with {type(error).__name__}: {error}") from error

    def select(self, antenna: int | None, user: str | None, check: StopCheck) -> None:
        self._run(lambda: self._names["select"](antenna, user), f"select({antenna!r}, {user!r})", check, RadioError)

    def close(self) -> None:
        if close := self._names.pop("close", None):
            with suppress(Exception, SystemExit):
                self._worker.call(close, _CLOSE_WAIT_S, lambda: None)
        self._worker.close()
