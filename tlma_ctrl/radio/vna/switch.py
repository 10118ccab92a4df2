"""The lab's RF switch: a Python file that defines `select(antenna, user)`, and `close()` if it needs one."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from tlma_ctrl.errors import InputError, TlmaError
from tlma_ctrl.files.python_file import PythonFile
from tlma_ctrl.radio.contract import RadioError, StopCheck
from tlma_ctrl.radio.waiting import Overdue, Worker

_CLOSE_WAIT_S = 2.0


class Switch:
    def __init__(self, path: Path, timeout_s: float, check: StopCheck) -> None:
        if not path.is_file():
            raise InputError(f"{path}: no such file; check radio.vna.switch")
        self._path, self._timeout_s = path, timeout_s
        self._file = PythonFile(path, "_tlma_ctrl_switch")
        self._worker = Worker()
        self._names: dict[str, Any] = {}
        try:
            self._run(self._file.run, "loading it", check, InputError)
            self._names = dict(vars(self._file.module))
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
            raise failure(self._file.explain(error, f"{what} failed with ")) from error

    def select(self, antenna: int | None, user: str | None, check: StopCheck) -> None:
        self._run(lambda: self._names["select"](antenna, user), f"select({antenna!r}, {user!r})", check, RadioError)

    def close(self) -> None:
        if close := self._names.pop("close", None):
            with suppress(Exception, SystemExit):
                self._worker.call(close, _CLOSE_WAIT_S, lambda: None)
        self._worker.close()
