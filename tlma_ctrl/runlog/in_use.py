"""Tells a log that is still being written from one whose program died. Windows has no such lock, and cannot tell."""

import sys
from contextlib import suppress
from pathlib import Path

if sys.platform != "win32":
    import fcntl


def mark_in_use(descriptor: int) -> None:
    """Until the descriptor is closed, or the program ends in any way."""
    if sys.platform != "win32":
        with suppress(OSError):
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


def is_in_use(path: Path) -> bool:
    with suppress(OSError):
        if sys.platform != "win32" and path.is_file():
            with path.open("rb") as file:
                try:
                    fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
                except BlockingIOError:
                    return True
    return False
