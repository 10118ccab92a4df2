"""Carries `tlma-ctrl stop` to a program that holds a controller with no port, and carries its answer back.

A request is a new folder. Each holder that sees it puts an empty file there, stops, and then writes the outcome.
"""

import contextlib
import getpass
import hashlib
import os
import tempfile
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path

from tlma_ctrl.errors import HardwareError, TlmaError

_LOOK_EVERY_S = 0.02
_HEARD_WITHIN_S = 0.5
_STOPPED_WITHIN_S = 15.0
_STILL = "still"


def _letterbox(controller: str) -> Path:
    user = ""
    with contextlib.suppress(KeyError, OSError):  # an account need not have a name
        user = getpass.getuser()
    digest = hashlib.sha256(os.fsencode(f"{user}/{controller}")).hexdigest()[:16]
    return Path(tempfile.gettempdir(), f"tlma-ctrl-stop-stages-{digest}")


def _requests(letterbox: Path) -> set[Path]:
    try:
        return set(letterbox.iterdir())
    except OSError:
        return set()


def _answer(request: Path, stop: Callable[[], None]) -> None:
    with contextlib.ExitStack() as stack:
        file = None
        with contextlib.suppress(OSError):  # the stop matters more than its answer
            file = stack.enter_context((request / uuid.uuid4().hex).open("xb", buffering=0))
        try:
            stop()
            outcome = _STILL
        except TlmaError as error:
            outcome = str(error)
        if file:
            with contextlib.suppress(OSError):
                file.write(f"{outcome}\n".encode(errors="replace"))


@contextlib.contextmanager
def answering_stops(controller: str, stop: Callable[[], None]) -> Iterator[None]:
    """Meanwhile, each request calls `stop` on a thread of its own. That returns at standstill, or raises."""
    letterbox, leaving = _letterbox(controller), threading.Event()
    seen = _requests(letterbox)  # meant for an earlier holder

    def listen() -> None:
        while True:
            last_look = leaving.wait(_LOOK_EVERY_S)
            for request in _requests(letterbox) - seen:
                seen.add(request)
                _answer(request, stop)
            if last_look:
                return

    listener = threading.Thread(target=listen, name="tlma-ctrl stop", daemon=True)
    listener.start()
    try:
        yield
    finally:
        leaving.set()
        if listener is not threading.current_thread():
            listener.join(_STOPPED_WITHIN_S)


def _outcomes(request: Path) -> list[str]:
    asked_s = time.monotonic()
    while True:
        answers = [file.read_text("utf-8", "replace") for file in request.iterdir()]
        waited_s = time.monotonic() - asked_s
        if waited_s > _HEARD_WITHIN_S and all(answer.endswith("\n") for answer in answers):
            return [answer.strip() for answer in answers]
        if waited_s > _STOPPED_WITHIN_S:
            raise HardwareError("the program that holds it heard the request, but has not confirmed the stop")
        time.sleep(_LOOK_EVERY_S)


def ask_holders_to_stop(controller: str) -> bool:
    """Whether any program of this user holds a controller of that name. Raises unless they all stand still."""
    letterbox = _letterbox(controller)
    try:
        letterbox.mkdir(mode=0o700, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=letterbox, ignore_cleanup_errors=True) as request:
            outcomes = _outcomes(Path(request))
    except OSError as error:
        raise HardwareError(f"cannot leave a request in {letterbox}: {error.strerror}") from error
    if problems := [outcome for outcome in outcomes if outcome != _STILL]:
        raise HardwareError(problems[0])
    return bool(outcomes)
