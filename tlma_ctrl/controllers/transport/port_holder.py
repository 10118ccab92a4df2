"""How `tlma-ctrl stop` reaches the tlma-ctrl that holds a port: by one file that asks, and one that answers."""

import contextlib
import hashlib
import os
import sys
import tempfile
from pathlib import Path


def _one_spelling(device: str) -> str:
    if "://" in device:
        return device.partition("?")[0]
    if sys.platform == "win32":  # COM3 is no path, and would be looked for in each shell's own folder
        return device.removeprefix("\\\\.\\").upper()
    return os.path.realpath(device)


def _take(file: Path) -> bool:
    try:
        file.unlink()
    except OSError:
        return False
    return True


class StopFiles:
    def __init__(self, device: str) -> None:
        digest = hashlib.sha256(os.fsencode(_one_spelling(device))).hexdigest()[:16]
        self._request = Path(tempfile.gettempdir(), f"tlma-ctrl-stop-{digest}")
        self._answer = Path(tempfile.gettempdir(), f"tlma-ctrl-stopped-{digest}")
        self._owes_answer = False

    def ask(self) -> bool:
        """Whether the request could be made."""
        _take(self._answer)
        try:
            self._request.touch()
        except OSError:
            return False
        return True

    @property
    def noticed(self) -> bool:
        return not self._request.exists()

    def take_answer(self) -> bool:
        """Whether the holder has confirmed standstill."""
        return _take(self._answer)

    def clear(self) -> None:
        """For a new holder: whatever is there was meant for an earlier one."""
        _take(self._request)
        _take(self._answer)

    def take_request(self) -> bool:
        asked = _take(self._request)
        self._owes_answer |= asked
        return asked

    def confirm_standstill(self) -> None:
        """Answers the request that was taken, if there was one."""
        if self._owes_answer:
            self._owes_answer = False
            with contextlib.suppress(OSError):
                self._answer.touch()
