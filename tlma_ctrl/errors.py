"""The errors a user can meet. Each message names the cause and the fix."""

import difflib
import warnings
from collections.abc import Sequence
from typing import Any, Self


class TlmaError(Exception):
    """Base of every error that tlma-ctrl raises on purpose."""


class InputError(TlmaError, ValueError):
    """A file, argument or setting is wrong. Nothing has moved. Exit code 2."""


class HardwareError(TlmaError):
    """A controller, motor or link failed, or the rig is not fit to move. Exit code 3."""


class AxisFault(HardwareError):
    """One axis has failed. `cause` completes a sentence that begins with its name."""

    def __init__(self, axis: str, cause: str) -> None:
        super().__init__(f"{axis} {cause}")
        self.axis = axis


class Interrupted(KeyboardInterrupt):
    """A signal or `tlma-ctrl stop` ended the run. Exit code 130.

    It is a KeyboardInterrupt so that a retry loop around `except Exception` cannot undo a stop.
    If it ended `make_plan`, then `plan` is the best plan that had been found.
    """

    plan: Any = None

    @classmethod
    def by(cls, cause: str, failure: BaseException | None = None) -> Self:
        """Return one that names its cause, and whatever else went wrong meanwhile."""
        return cls(f"stopped by {cause}" + (f"\n{failure}" if failure else ""))


def fault_behind(error: BaseException) -> BaseException:
    """Return the hardware fault that came together with an interruption, or else `error` itself."""
    return error.__cause__ if isinstance(error, Interrupted) and isinstance(error.__cause__, HardwareError) else error


def suggest(word: str, choices: Sequence[str]) -> str:
    """Return the end of a message about a name that is not among `choices`."""
    close = difflib.get_close_matches(word.lower()[:80], choices, n=1, cutoff=0.6)
    return f"; did you mean {close[0]!r}?" if close else f"; choose from {', '.join(choices[:12]) or 'none'}"


def listed(names: Sequence[str], most: int = 8) -> str:
    return ", ".join(names if len(names) <= most else [*names[:most], "..."])


def python_warning(text: str) -> None:
    warnings.warn(text, stacklevel=2)
