"""Keeps a slow disk from holding up the thread that watches the motors."""

import queue
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress


class BackgroundWrites:
    """Runs writes in order: on a thread of its own inside `running`, and at once outside it. They must not raise."""

    def __init__(self) -> None:
        self._writes: queue.SimpleQueue[Callable[[], None] | None] | None = None

    def submit(self, write: Callable[[], None]) -> None:
        if self._writes:
            self._writes.put(write)
        else:
            write()

    def wait(self, meanwhile: Callable[[], None], every_s: float) -> None:
        """Return once every write so far is done."""
        done = threading.Event()
        self.submit(done.set)
        while not done.wait(every_s):
            meanwhile()

    @contextmanager
    def running(self) -> Iterator[None]:
        writes = queue.SimpleQueue[Callable[[], None] | None]()

        def serve() -> None:
            while write := writes.get():
                write()

        thread = threading.Thread(target=serve, name="tlma-ctrl disk", daemon=True)
        with ExitStack() as stack:
            with suppress(RuntimeError):  # no thread can start once the interpreter ends
                thread.start()
                self._writes = writes
                stack.callback(setattr, self, "_writes", None)
                stack.callback(thread.join)
                stack.callback(writes.put, None)
            yield
