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
        if SIGNALS.main_in_call:
            SIGNALS.owed[self.number] = self.previous
            SIGNALS.tell(self.number)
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
        for close in list(SIGNALS.rigs.values()):
            with suppress(BaseException):
                close(Interrupted.by(self.number.name))
        self._restore()
        os.kill(os.getpid(), self.number)


class _CrashHook:
    """Stands in for `sys.excepthook`. A script that has died waits for its workers, which must not drive on."""

    def __init__(self) -> None:
        self.previous, sys.excepthook = sys.excepthook, self

    def __call__(self, kind: Any, error: BaseException, traceback: Any) -> None:
        if not hasattr(sys, "ps1"):  # an interactive prompt lives on
            SIGNALS.crash = error
            for stops in list(SIGNALS.rigs):
                stops.request("the end of the program", known_to=threading.main_thread())
        self.previous(kind, error, traceback)


class _Listener:
    """The process's one listener. `rigs` maps each open rig's requests to the function that closes it."""

    def __init__(self) -> None:
        self.rigs: dict[StopRequests, Close] = {}
        self.main_in_call = False  # whether the main thread is inside one of our calls
        self.owed: dict[signal.Signals, object] = {}  # the signals that came meanwhile, with the program's handlers
        self.crash: BaseException | None = None
        self._has_workers = self._arranged = False
        self._lock = threading.RLock()
        self._heard, self._wake_up = socket.socketpair()
        self._heard.setblocking(False)
        self._wake_up.setblocking(False)
        self._programs_wake_up = -1
        self._arranged_for: object = None
        self._fatal: _Handler | None = None
        self._thread: threading.Thread | None = None

    def tell(self, number: int) -> None:
        handler = signal.getsignal(number)
        main_hears = getattr(handler, "previous", handler) is signal.default_int_handler
        for stops in list(self.rigs):
            stops.request(signal.Signals(number).name, known_to=threading.main_thread() if main_hears else None)

    def hear(self) -> None:
        """Pass the signals that have come on to the rigs, and to the program's own wake-up socket, as asyncio's."""
        with self._lock, suppress(OSError):
            numbers = self._heard.recv(4096)
            for number in filter(STOP_SIGNALS.__contains__, numbers):
                self.tell(number)
                handler = signal.getsignal(number)
                if isinstance(handler, _Handler) and handler.previous == signal.SIG_DFL and not self.main_in_call:
                    self._fatal = handler
            os.write(self._programs_wake_up, numbers)

    def _circumstances(self) -> object:
        return bool(self.rigs), self._has_workers, sys.excepthook, list(map(signal.getsignal, _ALL_SIGNALS))

    def _arrange(self, patience_s: float = _MAIN_THREAD_ANSWERS_WITHIN_S) -> bool:
        """Take or give back the hooks, and return whether that is done. Jupyter and asyncio set theirs as they go."""
        if is_main_thread() or self._arranged_for != self._circumstances():
            self._arranged_for, self._arranged = self._circumstances(), False
            run_on_main_thread(self._set_hooks, patience_s)
        return self._arranged

    def _set_hooks(self) -> None:
        take_jobs()
        wanted, ours = bool(self.rigs or self.main_in_call), self._wake_up.fileno()
        if (found := signal.set_wakeup_fd(ours if wanted else -1, warn_on_full_buffer=False)) != ours:
            self._programs_wake_up = found
        for number in STOP_SIGNALS:
            handler = signal.getsignal(number)
            # What is ignored stays so, as under nohup. But an idle Jupyter kernel ignores its interrupt button.
            muted = handler == signal.SIG_IGN and number == signal.SIGINT and self._has_workers
            if wanted and (handler == signal.SIG_DFL or muted):
                _Handler(number)
            elif not wanted and isinstance(handler, _Handler):
                handler.remove()
        if wanted and not isinstance(sys.excepthook, _CrashHook):
            _CrashHook()
        if not wanted:
            self._has_workers = False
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
            if self._has_workers and not self.main_in_call:
                self._arrange(patience_s=0)

    def watch(self, stops: StopRequests, close: Close, until: ExitStack) -> bool:
        """Let signals stop a rig, and `close` it before they end the program. Returns whether they can be heard."""
        with self._lock:
            if stops not in self.rigs:
                self.rigs[stops], self.crash = close, None
                stops.sources.append(self.hear)
                until.callback(self._forget, stops)
            if not self._thread:
                self._thread = threading.Thread(target=self._listen, name="tlma-ctrl signals", daemon=True)
                with suppress(RuntimeError):  # none can start once the interpreter ends; each check then listens
                    self._thread.start()
        return self._arrange()

    def _forget(self, stops: StopRequests) -> None:
        with self._lock:
            self.hear()
            self.rigs.pop(stops, None)
            if not self.rigs and not self._fatal:
                self._thread = None
        self._arrange()

    @contextmanager
    def held(self) -> Iterator[None]:
        """Keep signals from breaking into a call on the main thread, and deliver them at its end."""
        self._has_workers |= not is_main_thread() and not threading.current_thread().name.startswith("tlma-ctrl")
        if not is_main_thread() or self.main_in_call:
            self.hear()
            yield
            return
        failure = None
        try:
            with ExitStack() as stack:
                stack.callback(self._arrange)
                for number in STOP_SIGNALS:
                    if callable(handler := signal.getsignal(number)) and not isinstance(handler, _Handler):
                        stack.callback(_Handler(number).remove)
                stack.callback(setattr, self, "main_in_call", False)
                stack.callback(self.hear)
                self.main_in_call = True
                self.hear()
                yield
        except BaseException as error:
            failure = error
        owed, self.owed = self.owed, {}
        for number, programs_own in owed.items():
            if callable(programs_own) and programs_own is not signal.default_int_handler:
                programs_own(number, None)
        if owed and not isinstance(failure, KeyboardInterrupt):
            raise Interrupted.by(min(owed).name, failure) from failure
        if failure:
            raise failure

    def before_fork(self) -> None:
        """Hold signals back, or one for the child could reach the parent's rigs through the socket that they share."""
        _forking.mask = signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)

    def after_fork(self, in_child: bool = False) -> None:
        if in_child:
            self.rigs, self.main_in_call = {}, False
            self._arrange()
            _Listener.__init__(self)
        signal.pthread_sigmask(signal.SIG_SETMASK, _forking.mask)


SIGNALS, _forking = _Listener(), threading.local()
if sys.platform != "win32":
    os.register_at_fork(before=SIGNALS.before_fork, after_in_parent=SIGNALS.after_fork)
    os.register_at_fork(after_in_child=lambda: SIGNALS.after_fork(in_child=True))
