"""Hears signals from outside the main thread, where Python allows no handler to be set.

`faulthandler.register` works in any thread, and writes to a file the moment its signal arrives. A thread waits on that.
"""

import ctypes
import faulthandler
import os
import select
import signal
import sys
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress

_LOOK_EVERY_S = 0.02

_get_handler = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int)(("PyOS_getsig", ctypes.pythonapi))
_set_handler = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int, ctypes.c_void_p)(("PyOS_setsig", ctypes.pythonapi))


class _Wire:
    """The tap on one signal."""

    def __init__(self, number: int) -> None:
        self.number, self.fatal = number, False
        self._heard, self._told = os.pipe()
        os.set_blocking(self._told, False)
        self._armed, self._handler = False, None

    def fileno(self) -> int:
        return self._heard

    def arm(self) -> None:
        """Again if need be: asyncio and Jupyter set their own handlers as they go, which removes the tap."""
        if self._armed and _get_handler(self.number) == self._handler:
            return
        self.disarm()
        wanted = signal.getsignal(self.number)
        # Ignored signals stay so, as under nohup. But an idle Jupyter kernel ignores its interrupt button.
        if wanted == signal.SIG_IGN and self.number != signal.SIGINT:
            return
        self.fatal = wanted == signal.SIG_DFL
        faulthandler.register(self.number, self._told, all_threads=False, chain=not self.fatal)
        signal.siginterrupt(self.number, True)  # or the main thread would sleep on through its KeyboardInterrupt
        self._armed, self._handler = True, _get_handler(self.number)

    def disarm(self) -> None:
        if self._armed:
            current, self._armed = _get_handler(self.number), False
            faulthandler.unregister(self.number)  # puts back the handler that it found, which may be out of date
            if current != self._handler:
                _set_handler(self.number, current)

    def drain(self) -> None:
        """One signal is many writes, which must not count as many signals."""
        while select.select([self], [], [], _LOOK_EVERY_S / 4)[0]:
            os.read(self._heard, 1 << 16)
        self.disarm()

    def close(self) -> None:
        self.disarm()
        os.close(self._heard)
        os.close(self._told)


class SignalTap:
    """Calls `heard` for each signal, `dying` before one that will end the process, and `tick` in between.

    The program's own handlers run as they would without it. On Windows it hears nothing, and only ticks.
    """

    def __init__(
        self,
        numbers: Sequence[int],
        heard: Callable[[int], None],
        dying: Callable[[int], None],
        tick: Callable[[], None],
    ) -> None:
        self._heard, self._dying, self._tick = heard, dying, tick
        self._wires = [] if sys.platform == "win32" else list(map(_Wire, numbers))
        self._lock, self._closed = threading.Lock(), False
        self._arm()
        if self._wires:
            os.register_at_fork(after_in_child=self._disarm)  # a child's signals are its own
        threading.Thread(target=self._listen, name="tlma-ctrl signals", daemon=True).start()

    def _arm(self) -> bool:
        with self._lock:
            for wire in [] if self._closed else self._wires:
                wire.arm()
            return not self._closed

    def _disarm(self) -> None:
        for wire in self._wires:
            wire.disarm()

    def close(self) -> None:
        with self._lock:
            self._closed = True
            self._disarm()

    def _listen(self) -> None:
        while self._arm():
            self._tick()
            if not self._wires:
                time.sleep(_LOOK_EVERY_S)
                continue
            for wire in select.select(self._wires, [], [], _LOOK_EVERY_S)[0]:
                self._heard(wire.number)
                if wire.fatal:
                    self._die(wire.number)
                with self._lock:
                    wire.drain()
        for wire in self._wires:
            wire.close()

    def _die(self, number: int) -> None:
        with suppress(Exception):
            self._dying(number)
        self.close()
        os.kill(os.getpid(), number)
