"""A capture, checked whichever radio it came from."""

import cmath
import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tlma_ctrl.channel.base import Complexes, Floats
from tlma_ctrl.errors import listed
from tlma_ctrl.files.text import quoted
from tlma_ctrl.limits import MAX_RECEIVED_SNR_DB, MAX_USERS
from tlma_ctrl.radio.contract import RadioError


@dataclass(frozen=True, eq=False)
class Capture:
    """One gain per user at each wired antenna."""

    antennas: tuple[int, ...]  # their numbers in rail order, from 1
    positions_mm: Floats
    gains: Complexes  # [antennas, users]
    elapsed_s: float | None = None  # as in the run log, so simulated in a dry run
    unix_time_s: float | None = None


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else value


def _row(antenna: int, row: Any) -> list[Any]:
    gains = [_plain(each) for each in row] if isinstance(row, list | tuple) else []
    if not 1 <= len(gains) <= MAX_USERS or not all(isinstance(each, numbers.Complex) for each in gains):
        raise RadioError(
            f"the radio's capture has the wrong shape: antenna {antenna} has {quoted(row)}, "
            f"and needs one complex gain for each of 1 to {MAX_USERS} users"
        )
    for user, gain in enumerate(gains, start=1):
        if not cmath.isfinite(gain):
            raise RadioError(
                f"the radio's gain for antenna {antenna} and user {user} is not finite (NaN or infinity); "
                "check that receiver. For an antenna that is not wired, give None, or null in JSON"
            )
    return gains


def _require_phase(gains: Complexes) -> None:
    """Refuse magnitudes sent as [re, im] pairs, and samples that lack I or Q, or have one of them twice."""
    if (gains == gains[0]).all():  # a made-up user straight ahead has one phase at every antenna
        return
    parts = {"an imaginary part of 0": gains.imag, "a real part of 0": gains.real, "re = im": gains.real - gains.imag}
    for words, part in parts.items():
        if not part.any():
            raise RadioError(
                f"the radio's gains have no phase: every one has {words}. "
                "Give the complex gain, not its magnitude, and check that the receiver delivers both I and Q"
            )


def checked_capture(raw: object, antennas_mm: Sequence[float], snr_db: float) -> Capture:
    rows = _plain(raw)
    if not isinstance(rows, list | tuple) or len(rows) != len(antennas_mm):
        found = f"{len(rows)} entries" if isinstance(rows, list | tuple) else quoted(rows)
        raise RadioError(
            f"the radio's capture has the wrong shape: it gave {found} for {len(antennas_mm)} antennas; "
            "shape it [antennas, users], in rail order"
        )
    wired = {number: _row(number, _plain(row)) for number, row in enumerate(rows, start=1) if row is not None}
    if len({len(row) for row in wired.values()}) > 1:
        raise RadioError("the radio's capture has the wrong shape: its antennas differ in their number of users")
    if not any(gain for row in wired.values() for gain in row):
        raise RadioError("the radio's capture is empty: every gain is zero or not wired; check the radio")
    if all(isinstance(gain, numbers.Real) for row in wired.values() for gain in row):
        raise RadioError("the radio's gains are real numbers, so their phase is missing; give complex ones")
    gains = np.array(list(wired.values()), dtype=complex)
    _require_phase(gains)
    if (received_db := snr_db + 20 * np.log10(np.abs(gains).max())) > MAX_RECEIVED_SNR_DB:
        raise RadioError(
            f"the radio's gains and the config's SNR give {received_db:.0f} dB at one antenna, "
            f"and the limit is {MAX_RECEIVED_SNR_DB} dB; scale the gains, or lower channel.snr_db"
        )
    return Capture(tuple(wired), np.array([antennas_mm[number - 1] for number in wired]), gains)


def require_alike(capture: Capture, first: Capture) -> None:
    if capture.gains.shape[1] != first.gains.shape[1]:
        raise RadioError(
            f"the radio's capture has changed its shape: it has {capture.gains.shape[1]} users, "
            f"and the first had {first.gains.shape[1]}"
        )
    if changed := sorted(set(capture.antennas) ^ set(first.antennas)):
        raise RadioError(
            f"the radio's capture has changed its shape: antenna {listed([str(each) for each in changed])} "
            "is wired in only one of this capture and the first; check its receiver"
        )
