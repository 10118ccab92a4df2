"""Turns Ctrl-C, the other stop signals and a crash of the program into a stop of every open rig.

Python writes the number of each signal that it handles to its wake-up socket at once, whichever thread got the signal
and whatever the main thread is doing. While a rig is open that socket is ours, and a thread listens to it.
So the program's own handlers stay in place. Ours stand in only where it has none, and while the main thread drives.
"""

import os
import select
import signal
import socket
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from types import FrameType
from typing import Any

from tlma_ctrl.controllers.transport.stop_requests import StopRequests
from tlma_ctrl.errors import Interrupted
from tlma_ctrl.main_thread import is_main_thread, run_on_main_thread, saved_action, take_jobs

STOP_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)]
_ALL_SIGNALS = signal.valid_signals()
_LOOK_EVERY_S = 0.02
_MAIN_THREAD_ANSWERS_WITHIN_S = 1.0

Close = Callable[[BaseException], None]


class _Handler:
    """Stands in for a signal's `previous` handler."""

    def __init__(self, number: signal.Signals) -> None:
        self.number, self._restore = number, saved_action(number)
        self.previous: Any = signal.getsignal(number)
        signal.signal(number, self)

    def __call__(self, number: int, frame: FrameType | None) -> None:
        if _listener.main_in_call:
            _listener.owed[self.number] = self.previous
            _listener.tell(self.number)
        elif callable(self.previous):
            self.previous(number, frame)
        elif self.previous == signal.SIG_DFL:
            self.end_program()

    def remove(self) -> None:
        current: object = signal.getsignal(self.number)
        if current is self:
            signal.signal(self.number, self.previous)
            self._restore()

    def end_program(self) -> None:
        """Close every rig, and let the signal do what it would have done."""
        for close in list(_listener.rigs.values()):
            with suppress(BaseException):
                close(Interrupted(f"stopped by {self.number.name}"))
        self._restore()
        os.kill(os.getpid(), self.number)


class _CrashHook:
    """Stands in for `sys.excepthook`. A script that has died waits for its workers, which must not drive on."""

    def __init__(self) -> None:
        self.previous, sys.excepthook = sys.excepthook, self

    def __call__(self, kind: Any, error: BaseException, traceback: Any) -> None:
        if not hasattr(sys, "ps1"):  # an interactive prompt lives on
            _listener.crash = error
            for stops in list(_listener.rigs):
                stops.request("the end of the program", known_to=threading.main_thread())
        self.previous(kind, error, traceback)


class _Listener:
    """The process's one listener. `rigs` maps each open rig's requests to the function that closes it."""

    def __init__(self) -> None:
        self.rigs: dict[StopRequests, Close] = {}
        self.main_in_call = False  # whether the main thread is inside one of our calls
        self.owed: dict[signal.Signals, object] = {}  # the signals that came meanwhile, with the program's handlers
        self.crash: BaseException | None = None
        self.has_workers = False
        self.lock = threading.RLock()
        self._heard, self._wake_up = socket.socketpair()
        self._heard.setblocking(False)
        self._wake_up.setblocking(False)
        self._programs_wake_up = -1
        self._arranged_for: object = None
        self._arranged = False
        self._fatal: _Handler | None = None
        self._thread: threading.Thread | None = None

    def tell(self, number: int) -> None:
        handler = signal.getsignal(number)
        main_hears = getattr(handler, "previous", handler) is signal.default_int_handler
        for stops in list(self.rigs):
            stops.request(signal.Signals(number).name, known_to=threading.main_thread() if main_hears else None)

    def hear(self) -> None:
        """Pass the signals that have come on to the rigs, and to the program's own wake-up socket, as asyncio's."""
        with self.lock, suppress(OSError):
            numbers = self._heard.recv(4096)
            for number in filter(STOP_SIGNALS.__contains__, numbers):
                self.tell(number)
                handler = signal.getsignal(number)
                if isinstance(handler, _Handler) and handler.previous == signal.SIG_DFL and not self.main_in_call:
                    self._fatal = handler
            os.write(self._programs_wake_up, numbers)

    def _circumstances(self) -> object:
        return bool(self.rigs), self.has_workers, sys.excepthook, list(map(signal.getsignal, _ALL_SIGNALS))

    def arrange(self, patience_s: float = _MAIN_THREAD_ANSWERS_WITHIN_S) -> bool:
        """Take or give back the hooks, and return whether that is done. Jupyter and asyncio set theirs as they go."""
        if is_main_thread() or self._arranged_for != self._circumstances():
            self._arranged_for, self._arranged = self._circumstances(), False
            run_on_main_thread(self._arrange, patience_s)
        return self._arranged

    def _arrange(self) -> None:
        take_jobs()
        wanted, ours = bool(self.rigs or self.main_in_call), self._wake_up.fileno()
        if (found := signal.set_wakeup_fd(ours if wanted else -1, warn_on_full_buffer=False)) != ours:
            self._programs_wake_up = found
        for number in STOP_SIGNALS:
            handler = signal.getsignal(number)
            # What is ignored stays so, as under nohup. But an idle Jupyter kernel ignores its interrupt button.
            muted = handler == signal.SIG_IGN and number == signal.SIGINT and self.has_workers
            if wanted and (handler == signal.SIG_DFL or muted):
                _Handler(number)
            elif not wanted and isinstance(handler, _Handler):
                handler.remove()
        if wanted and not isinstance(sys.excepthook, _CrashHook):
            _CrashHook()
        if not wanted:
            self.has_workers = False
            with suppress(OSError, ValueError):  # the program may have closed it
                signal.set_wakeup_fd(self._programs_wake_up)
            if isinstance(sys.excepthook, _CrashHook):
                sys.excepthook = sys.excepthook.previous
        self._arranged_for, self._arranged = self._circumstances(), True

    def _listen(self) -> None:
        while self._thread is threading.current_thread():
            select.select([self._heard], [], [], _LOOK_EVERY_S)
            self.hear()
            if self._fatal:  # the main thread may be asleep, or busy in C code
                self._fatal.end_program()
                self._fatal = None
            if self.has_workers and not self.main_in_call:
                self.arrange(patience_s=0)

    def add(self, stops: StopRequests, close: Close) -> None:
        with self.lock:
            self.hear()
            self.rigs[stops], self.crash = close, None
            stops.sources.append(self.hear)
            if not self._thread:
                self._thread = threading.Thread(target=self._listen, name="tlma-ctrl signals", daemon=True)
                with suppress(RuntimeError):  # none can start once the interpreter ends; each check then listens
                    self._thread.start()

    def discard(self, stops: StopRequests) -> None:
        with self.lock:
            self.hear()
            self.rigs.pop(stops, None)
            if not self.rigs and not self._fatal:
                self._thread = None
        self.arrange()


_listener = _Listener()


def watch(stops: StopRequests, close: Close, until: ExitStack) -> bool:
    """Let signals stop a rig, and `close` it before they end the program. Returns whether they can be heard."""
    if stops not in _listener.rigs:
        _listener.add(stops, close)
        until.callback(_listener.discard, stops)
    return _listener.arrange()


def open_rigs() -> int:
    return len(_listener.rigs)


def crash() -> BaseException | None:
    """Return the exception that the program has died of, if it has."""
    return _listener.crash


@contextmanager
def held() -> Iterator[None]:
    """Keep signals from breaking into a call on the main thread, and deliver them at its end."""
    listener = _listener
    listener.has_workers |= not is_main_thread() and not threading.current_thread().name.startswith("tlma-ctrl")
    if not is_main_thread() or listener.main_in_call:
        listener.hear()
        yield
        return
    failure = None
    try:
        with ExitStack() as stack:
            stack.callback(listener.arrange)
            for number in STOP_SIGNALS:
                if callable(handler := signal.getsignal(number)) and not isinstance(handler, _Handler):
                    stack.callback(_Handler(number).remove)
            stack.callback(setattr, listener, "main_in_call", False)
            stack.callback(listener.hear)
            listener.main_in_call = True
            listener.hear()
            yield
    except BaseException as error:
        failure = error
    owed, listener.owed = listener.owed, {}
    for number, programs_own in owed.items():
        if callable(programs_own) and programs_own is not signal.default_int_handler:
            programs_own(number, None)
        if not isinstance(failure, KeyboardInterrupt):
            raise Interrupted(f"stopped by {number.name}" + (f"\n{failure}" if failure else "")) from failure
    if failure:
        raise failure


_masks: dict[int, set[int | signal.Signals]] = {}


def _before_fork() -> None:
    """Hold signals back, or one for the child could reach the parent's rigs through the socket that they share."""
    _masks[threading.get_ident()] = signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)


def _after_fork() -> None:
    signal.pthread_sigmask(signal.SIG_SETMASK, _masks.pop(threading.get_ident()))


def _in_forked_child() -> None:
    global _listener
    _listener.rigs, _listener.main_in_call = {}, False
    _listener.arrange()
    _listener = _Listener()
    _after_fork()


if sys.platform != "win32":
    os.register_at_fork(before=_before_fork, after_in_parent=_after_fork, after_in_child=_in_forked_child)
