"""Turns an SDR's samples into one gain per antenna and user, and answers the requests of tlma-ctrl.

Each user sends a steady tone at an offset of its own from the carrier. Its size and phase at an antenna are the gain.
"""

import importlib.util
import json
import sys
from collections.abc import Callable, Sequence

import numpy as np

SEARCH_HZ = 60e3  # how far a user's tone may lie from its offset, if that user has a clock of its own
CLIPPING = 0.95  # of full scale
FAINTEST_TONE = 5  # times the noise in one bin of the spectrum

# Returns new samples shaped [receivers, time] with a full scale of 1, their rate, and the first one's time or None.
Record = Callable[[], tuple[np.ndarray, float, float | None]]


def pilot_time(samples: np.ndarray, rate_hz: float, pilot_hz: float) -> float:
    """Return the time of one receiver's first sample, within the period of a pilot tone that reaches it by cable."""
    samples = samples * np.hanning(len(samples))
    pilot = samples @ np.exp(-2j * np.pi * pilot_hz * np.arange(len(samples)) / rate_hz)
    if abs(pilot) <= FAINTEST_TONE * np.median(np.abs(np.fft.fft(samples))):
        raise RuntimeError("the pilot tone is not heard; send one from the users' generator, or set REFERENCE")
    return np.angle(pilot) / (2 * np.pi * pilot_hz)


def tone_gains(record: Record, tones_hz: Sequence[float], reference: int | None) -> np.ndarray:
    """Record once, and return the gains shaped [receivers, users]."""
    samples, rate_hz, start_s = record()
    if max(np.abs(samples.real).max(), np.abs(samples.imag).max()) > CLIPPING:
        raise RuntimeError("the samples are clipped; lower GAIN_DB, or the users' power")
    window = np.hanning(samples.shape[1])
    samples = samples * window / window.sum()
    judged = samples if reference is None else samples[[reference]]
    spectrum, bins_hz = np.abs(np.fft.fft(judged)).max(axis=0), np.fft.fftfreq(len(window), 1 / rate_hz)
    times_s = (start_s or 0) + np.arange(len(window)) / rate_hz
    columns = []
    for user, tone_hz in enumerate(tones_hz, 1):
        if reference is not None or start_s is None:  # otherwise the users share our clock, and the tone is exact
            tone_hz = bins_hz[np.argmax(spectrum * (np.abs(bins_hz - tone_hz) < SEARCH_HZ))]
        wave = np.exp(-2j * np.pi * tone_hz * times_s)
        if np.abs(judged @ wave).max() <= FAINTEST_TONE * np.median(spectrum):
            raise RuntimeError(f"user {user} is not heard; check its tone, and lock its clock to ours or set REFERENCE")
        columns.append(samples @ wave)
    return np.transpose(columns)


def serve(
    tune: Callable[[float], Record], tones_hz: Sequence[float], wiring: dict[int, int], reference: int | None
) -> None:
    """Answer requests until the input ends. `wiring` gives the receiver of each wired antenna."""
    if min(wiring) < 1 or reference in wiring.values():
        sys.exit("in WIRING, antennas count from 1, and none of them may use the receiver of the REFERENCE")
    turns, select = [list(wiring)], None
    if len(set(wiring.values())) < len(wiring):  # antennas share a receiver, so they take turns through a switch
        if not importlib.util.find_spec("switch"):
            sys.exit("antennas in WIRING share a receiver; write a switch.py that defines select(antenna, user)")
        from switch import select

        turns = [[antenna] for antenna in wiring]
    record = levels = None
    for line in sys.stdin:
        request = json.loads(line)
        try:
            record = record or tune(request["frequency_hz"])  # only once: each tuning gives the receivers new phases
            rows = [None] * len(request["antennas_mm"])
            for antennas in turns:
                if select:
                    select(antennas[0], None)
                gains = tone_gains(record, tones_hz, reference)
                if reference is not None:  # its first levels keep a strong user stronger than a weak one
                    levels = np.abs(gains[reference]) if levels is None else levels
                    gains = gains / gains[reference] * levels
                for antenna in antennas:
                    rows[antenna - 1] = [[gain.real, gain.imag] for gain in gains[wiring[antenna]]]
            reply = {"h": rows}
        except Exception as error:
            reply = {"error": f"{type(error).__name__}: {error}"}
        print(json.dumps({"id": request["id"], **reply}), flush=True)
