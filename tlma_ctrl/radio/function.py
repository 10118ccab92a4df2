"""A Python callable as the radio."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from tlma_ctrl.radio.contract import Radio, RadioError, StopCheck
from tlma_ctrl.radio.waiting import Overdue, Worker

# Takes the antennas' positions in mm, as an array, and returns complex gains shaped [antennas, users].
RadioFunction = Callable[[Any], object]


class FunctionRadio(Radio):
    def __init__(self, function: RadioFunction, timeout_s: float) -> None:
        self._function, self._timeout_s, self._worker = function, timeout_s, Worker()

    def _call(self, antennas_mm: Sequence[float]) -> object:
        try:
            return self._function(np.array(antennas_mm))
        except (Exception, SystemExit) as error:
            raise RadioError(f"the radio function raised {type(error).__name__}: {error}") from error

    def capture(self, antennas_mm: Sequence[float], check: StopCheck) -> object:
        try:
            return self._worker.call(lambda: self._call(antennas_mm), self._timeout_s, check)
        except Overdue:
            raise RadioError(
                f"the radio function timed out: it did not return within {self._timeout_s:g} s. "
                "If it needs longer, raise radio.timeout in the config"
            ) from None

    def close(self) -> None:
        super().close()
        self._worker.close()
