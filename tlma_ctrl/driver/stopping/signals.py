"""Turns Ctrl-C, the other stop signals and a crash of the program into a stop of every open rig.

Python writes the number of each signal that it handles to its wake-up socket at once, whichever thread got the signal
and whatever the main thread is doing. While a rig is open that socket is ours, and a thread listens to it.
So the program's own handlers stay in place. Ours stand in only where it has none, and inside the main thread's calls.
"""

import os
import select
import signal
import socket
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from threading import current_thread, main_thread
from typing import Any

from tlma_ctrl.controllers.transport.stop_requests import StopRequests
from tlma_ctrl.driver.stopping.tap import Tap
from tlma_ctrl.errors import Interrupted
from tlma_ctrl.main_thread import run_on_main_thread, saved_action

STOP_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)]
_LOOK_EVERY_S = 0.02


class _Hook:
    """Stands in for the program's own signal handler or exception hook, which `run` gets as its first argument."""

    def __init__(self, programs_own: Any, run: Callable[..., None]) -> None:
        self.programs_own, self._run = programs_own, run

    def __call__(self, *arguments: Any) -> None:
        self._run(self.programs_own, *arguments)


def _programs_handler(number: int) -> Any:
    return getattr(handler := signal.getsignal(number), "programs_own", handler)


class _Listener:
    """The process's one listener. `rigs` maps each open rig's requests to the function that closes it."""

    def __init__(self) -> None:
        self.rigs: dict[StopRequests, Callable[[BaseException], None]] = {}
        self.crash: BaseException | None = None  # what the program has died of
        self._main_in_call = self._worker_drives = False
        self._owed: set[int] = set()  # the signals that came while the main thread was inside a call
        self._fatal: int | None = None  # a signal that ends the program once the rigs are closed
        self._lock = threading.RLock()
        self._heard, self._wake_up = socket.socketpair()
        self._heard.setblocking(False)
        self._wake_up.setblocking(False)
        self._programs_wake_up = -1
        self._thread: threading.Thread | None = None
        self._restorers: dict[int, Callable[[], object]] = {}  # for the signals that had no handler
        self._taps: list[Tap] = []
        self._handlers_seen: list[object] = []

    def _tell(self, cause: str, main_knows: bool) -> None:
        for stops in list(self.rigs):
            stops.request(cause, known_to=main_thread() if main_knows else None)

    def _on_signal(self, programs_own: Any, number: int, frame: object) -> None:
        if self._main_in_call:
            self._owed.add(number)
            self._tell(signal.Signals(number).name, programs_own is signal.default_int_handler)
        elif callable(programs_own):
            programs_own(number, frame)
        elif programs_own == signal.SIG_DFL and not self._thread and isinstance(signal.getsignal(number), _Hook):
            self._fatal = number  # a worker has closed the last rig, and could not yet take this handler away
            self._set_hooks()

    def _on_crash(self, programs_own: Any, kind: type, error: BaseException, traceback: object) -> None:
        """Stop the workers of a script that has died, since it waits for them. An interactive prompt lives on."""
        if not hasattr(sys, "ps1"):
            self.crash = error
            self._tell("the end of the program", main_knows=True)
        programs_own(kind, error, traceback)

    def hear(self) -> None:
        """Pass the signals that have come on to the rigs, and to the program's own wake-up socket, as asyncio's."""
        with self._lock:
            numbers = b""
            with suppress(OSError):
                os.write(self._programs_wake_up, numbers := self._heard.recv(4096))
            for number in {*numbers, *(tap.number for tap in self._taps if tap.has_fired())}.intersection(STOP_SIGNALS):
                handler = _programs_handler(number)
                self._tell(signal.Signals(number).name, handler is signal.default_int_handler)
                if handler == signal.SIG_DFL and not self._main_in_call:
                    self._fatal = number

    def _wants(self, number: int) -> bool:
        """Tell whether to hear a signal. An ignored one stays so, but for the button of an idle Jupyter kernel."""
        ignored = _programs_handler(number) in (signal.SIG_IGN, None)
        return bool(self.rigs) and (not ignored or (number == signal.SIGINT and self._worker_drives))

    def _tap(self, wanted: bool) -> None:
        while self._taps:
            self._taps.pop().remove()
        self._taps += map(Tap, filter(self._wants, STOP_SIGNALS if wanted and sys.platform != "win32" else ()))

    def _set_hooks(self) -> None:
        """Take the hooks or give them back, which only the main thread can."""
        with self._lock:
            self._tap(wanted=False)
            wanted, ours = bool(self.rigs or self._main_in_call), self._wake_up.fileno()
            if (found := signal.set_wakeup_fd(ours if wanted else -1, warn_on_full_buffer=False)) != ours:
                self._programs_wake_up = found
            if not wanted:
                with suppress(OSError, ValueError):  # the program may have closed it
                    signal.set_wakeup_fd(self._programs_wake_up)
            for number in () if self._main_in_call else STOP_SIGNALS:
                if isinstance(handler := signal.getsignal(number), _Hook) and not self._wants(number):
                    signal.signal(number, handler.programs_own)
                    self._restorers.pop(number, lambda: None)()
                elif self._wants(number) and handler in (signal.SIG_DFL, signal.SIG_IGN):
                    self._restorers[number] = saved_action(number)
                    signal.signal(number, _Hook(handler, self._on_signal))
            self._handlers_seen = list(map(signal.getsignal, STOP_SIGNALS))
            self._end_if_signalled()

    def _arrange(self) -> None:
        """Take the hooks or give them back, from any thread. Jupyter and asyncio replace them as they go."""
        if isinstance(hook := sys.excepthook, _Hook) != bool(self.rigs):
            sys.excepthook = hook.programs_own if isinstance(hook, _Hook) else _Hook(hook, self._on_crash)
        if not run_on_main_thread(self._set_hooks):
            with self._lock:
                if self._taps or self._handlers_seen != list(map(signal.getsignal, STOP_SIGNALS)):
                    self.hear()
                    self._tap(wanted=True)
                self._handlers_seen = list(map(signal.getsignal, STOP_SIGNALS))
                self._end_if_signalled()

    def _end_if_signalled(self) -> None:
        if self._fatal and not self.rigs and not self._main_in_call:
            number, self._fatal = self._fatal, None
            self._restorers.get(number, lambda: None)()
            os.kill(os.getpid(), number)

    def _listen(self) -> None:
        while self._thread is current_thread():
            select.select([self._heard], [], [], _LOOK_EVERY_S)
            self.hear()
            if number := self._fatal:
                for close in list(self.rigs.values()):
                    with suppress(Exception):
                        close(Interrupted.by(signal.Signals(number).name))
            if self._worker_drives and self._handlers_seen != list(map(signal.getsignal, STOP_SIGNALS)):
                self._arrange()

    def watch(self, stops: StopRequests, close: Callable[[BaseException], None], until: ExitStack) -> None:
        """Let signals stop a rig, and `close` it before they end the program, until the stack is closed."""
        with self._lock:
            if stops not in self.rigs:
                self.rigs[stops], self.crash = close, None
                stops.sources.append(self.hear)
                until.callback(self._forget, stops)
            thread = threading.Thread(target=self._listen, name="tlma-ctrl signals", daemon=True)
            self._thread, self._worker_drives = self._thread or thread, current_thread() is not main_thread()
        if self._thread is thread:
            with suppress(RuntimeError):  # none can start once the interpreter ends; each check then listens
                thread.start()
        self._arrange()

    def _forget(self, stops: StopRequests) -> None:
        with self._lock:
            self.hear()
            self.rigs.pop(stops, None)
            if not self.rigs:
                self._thread, self._handlers_seen = None, []
        self._arrange()

    @contextmanager
    def held(self) -> Iterator[None]:
        """Keep signals from breaking into a call on the main thread, and deliver them at its end."""
        if current_thread() is not main_thread() or self._main_in_call:
            self.hear()
            yield
            return
        failure: BaseException | None = None
        try:
            with ExitStack() as stack:
                stack.callback(self._arrange)
                stack.callback(setattr, self, "_main_in_call", False)
                with self._lock:
                    self._main_in_call = True
                    for number in STOP_SIGNALS:
                        if (handler := signal.getsignal(number)) not in (signal.SIG_IGN, None):
                            stack.callback(saved_action(number))
                            stack.callback(signal.signal, number, handler)
                            signal.signal(number, _Hook(handler, self._on_signal))
                self.hear()
                stack.callback(self.hear)
                yield
        except BaseException as error:
            failure = error
        owed, self._owed = self._owed, set()
        for number in sorted(owed):
            if callable(handler := _programs_handler(number)) and handler is not signal.default_int_handler:
                handler(number, None)
            elif not isinstance(failure, KeyboardInterrupt):
                failure, cause = Interrupted.by(signal.Signals(number).name, failure), failure
                failure.__cause__ = cause
        if failure:
            raise failure

    def before_fork(self) -> None:
        """Hold signals back, or one for the child could reach the parent's rigs through the socket that they share."""
        _forking.mask = signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)

    def after_fork(self, in_child: bool = False) -> None:
        if in_child:
            self.rigs, self._main_in_call, self._fatal, self._lock = {}, False, None, threading.RLock()
            self._arrange()
            _Listener.__init__(self)
        signal.pthread_sigmask(signal.SIG_SETMASK, _forking.mask)


SIGNALS, _forking = _Listener(), threading.local()
if sys.platform != "win32":
    os.register_at_fork(before=SIGNALS.before_fork, after_in_parent=SIGNALS.after_fork)
    os.register_at_fork(after_in_child=lambda: SIGNALS.after_fork(in_child=True))
