"""Carries `tlma-ctrl stop` to each program that holds a rig, and carries the answer back.

A holder keeps a folder with a record of what it holds. A request is a new file in that folder. The holder adds one line
to it when it has noticed, and a second with the outcome.
"""

import io
import json
import os
import shutil
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from tlma_ctrl.controllers.transport.serial_port import one_spelling
from tlma_ctrl.runlog.in_use import is_in_use, mark_in_use
from tlma_ctrl.spec.rig import Controller

_RECORD = "held.json"
_LOOK_EVERY_S = 0.02
_NOTICED_WITHIN_S = 3.0
_STOPPED_WITHIN_S = 20.0


def _root() -> Path:
    """Return this user's folder of holders, which must not depend on the environment of a shell."""
    if sys.platform == "win32":
        root = Path.home() / "AppData" / "Local" / "tlma-ctrl" / "holders"
    else:
        root = Path(f"/tmp/tlma-ctrl-{os.getuid()}")
    root.mkdir(mode=0o700, parents=True, exist_ok=True)
    if sys.platform != "win32" and root.lstat().st_uid != os.getuid():
        raise PermissionError(f"{root} belongs to another user")
    return root


def keys_of(files: Iterable[Path | None], controllers: Iterable[Controller] = ()) -> set[str]:
    """Return the names by which a rig's holder is found: its files, its ports, and its controllers without one."""
    keys = {f"file {os.path.realpath(file)}" for file in files if file}
    return keys | {f"port {one_spelling(each.port)}" if each.port else f"stages {each.name}" for each in controllers}


def any_rig() -> str:
    """Return the key that every holder has, apart from those that were given a state folder of their own."""
    return f"any {os.environ.get('TLMA_CTRL_STATE', '')}"


@contextmanager
def holding(
    config: Path | None,
    controllers: Collection[Controller],
    stop: Callable[[], Mapping[str, str]],
    warn: Callable[[str], None],
) -> Iterator[Callable[[], bool]]:
    """Call `stop` for each request, on a thread of its own. Yields a function that tells whether one is waiting.

    `stop` returns, by controller, why standstill is not confirmed.
    """
    leaving, answered = threading.Event(), {_RECORD}

    def requests() -> set[str]:
        with suppress(OSError):
            return set(os.listdir(folder)) - answered
        return set()

    def listen() -> None:
        last_look = False
        while not last_look:
            last_look = leaving.wait(_LOOK_EVERY_S)
            for name in requests():
                with suppress(OSError), ExitStack() as stack:
                    stack.callback(answered.add, name)
                    try:
                        file = stack.enter_context(open(folder / name, "ab", buffering=0))
                        file.write(b"noticed\n")
                    finally:  # the stop matters more than its answer
                        unconfirmed = stop()
                    file.write(json.dumps(unconfirmed).encode() + b"\n")

    listener = threading.Thread(target=listen, name="tlma-ctrl stop", daemon=True)
    keys = sorted({any_rig(), *keys_of([config], controllers)})
    held = [[each.name, each.protocol, each.port and one_spelling(each.port), each.baud] for each in controllers]
    with ExitStack() as stack:
        try:
            folder = Path(tempfile.mkdtemp(dir=_root()))
            stack.callback(shutil.rmtree, folder, ignore_errors=True)
            file = stack.enter_context(open(folder / _RECORD, "wb", buffering=0))
            mark_in_use(file.fileno())
            file.write(json.dumps({"version": 1, "pid": os.getpid(), "keys": keys, "controllers": held}).encode())
            listener.start()
            stack.callback(listener.join, _STOPPED_WITHIN_S)
            stack.callback(leaving.set)
        except (OSError, RuntimeError) as error:
            warn(f"`tlma-ctrl stop` cannot reach this program: {error}")
        yield lambda: listener.is_alive() and bool(requests())


class Request:
    """One request to one holder. It stays behind if it is not answered, for a holder that wakes up later."""

    def __init__(self, folder: Path, pid: int, controllers: Iterable[list[str]], files: ExitStack) -> None:
        self.controllers = [Controller(name, kind, port=port, baud=int(baud)) for name, kind, port, baud in controllers]
        self._folder, self._pid, self._asked_s = folder, pid, time.monotonic()
        self._file = files.enter_context(io.FileIO(tempfile.mkstemp(dir=folder)[0]))

    def _lines(self, count: int, patience_s: float) -> list[bytes]:
        while True:
            over = time.monotonic() > self._asked_s + patience_s or not _is_alive(self._folder)
            self._file.seek(0)
            if len(lines := self._file.readall().split(b"\n")[:-1]) >= count or over:
                return lines
            time.sleep(_LOOK_EVERY_S / 4)

    def is_noticed_within(self, patience_s: float) -> bool:
        return bool(self._lines(1, patience_s))

    def answer(self) -> dict[str, str] | None:
        """Wait for the holder's unconfirmed controllers, or return None if it has ended. Raises TimeoutError."""
        lines = self._lines(2, _STOPPED_WITHIN_S if self.is_noticed_within(_NOTICED_WITHIN_S) else 0)
        if len(lines) < 2 and _is_alive(self._folder):
            raise TimeoutError(f"the program that holds it (process {self._pid}) has not answered; press Ctrl-C there")
        return json.loads(lines[1]) if len(lines) > 1 else None


def _is_alive(folder: Path) -> bool:
    if sys.platform == "win32":  # which has no such lock, but deletes no file that is open
        with suppress(OSError):
            (folder / _RECORD).unlink()
        return (folder / _RECORD).exists()
    return is_in_use(folder / _RECORD)


def ask_holders(keys: set[str], asked: dict[Path, Request], files: ExitStack) -> None:
    """Leave a request with each holder that has one of `keys` and is not among `asked`, and add it there."""
    with suppress(OSError):
        for folder in set(_root().iterdir()) - set(asked):
            with suppress(OSError, ValueError, KeyError):  # it may be coming or going
                record = json.loads((folder / _RECORD).read_bytes())
                if not _is_alive(folder):
                    shutil.rmtree(folder)
                elif keys.intersection(record["keys"]):
                    asked[folder] = Request(folder, record["pid"], record["controllers"], files)
