"""The last resort for hearing a signal, used only while the main thread cannot be asked to set our hooks.

That is so if it stays inside C code, or if a worker was first to import the package. `faulthandler.register` works on
any thread and writes to a file when its signal comes. But it replaces a registration of the program's own.
"""

import faulthandler
import os
import signal
from contextlib import suppress

from tlma_ctrl.main_thread import saved_action


class Tap:
    def __init__(self, number: int) -> None:
        self.number, self._handler = number, signal.getsignal(number)
        self._heard, self._told = os.pipe()
        os.set_blocking(self._heard, False)
        faulthandler.register(number, self._told, all_threads=False, chain=callable(self._handler))
        signal.siginterrupt(number, True)  # or the main thread would sleep on through its KeyboardInterrupt

    def has_fired(self) -> bool:
        with suppress(BlockingIOError):
            return bool(os.read(self._heard, 1 << 16))
        return False

    def remove(self) -> None:
        restore = saved_action(self.number)
        faulthandler.unregister(self.number)
        if signal.getsignal(self.number) != self._handler:  # what it has put back is out of date
            restore()
        os.close(self._heard)
        os.close(self._told)
