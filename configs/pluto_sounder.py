"""Measures the channel with a Pluto that has both receivers enabled, or another AD9361. lab.yaml gives its address."""

import re
import sys

import adi
import numpy as np
from tones import Record, pilot_time, serve

TONES_HZ = [150e3, 300e3]  # each user's offset from the carrier; keep them away from 0 and from each other's mirror
WIRING = {1: 0, 2: 0, 3: 0, 4: 0}  # antenna: receiver. Those that share one need a switch.py with select(antenna, user)
REFERENCE = 1  # the receiver of an antenna that stands still; None only if the users share this SDR's clock
PILOT_HZ = 75e3  # needed without a REFERENCE, as samples carry no time: cabled to receiver 0, and a divisor of TONES_HZ
GAIN_DB = 30
RATE_HZ = 3_000_000
SAMPLES = 16384
FULL_SCALE = 2048  # its samples are counts of a 12-bit converter


def tune(frequency_hz: float) -> Record:
    sdr = adi.ad9361(uri=sys.argv[1])
    sdr.sample_rate = sdr.rx_rf_bandwidth = RATE_HZ
    sdr.rx_lo = round(frequency_hz)
    sdr.gain_control_mode_chan0 = sdr.gain_control_mode_chan1 = "manual"  # first, or the gains would be ignored
    sdr.rx_hardwaregain_chan0 = sdr.rx_hardwaregain_chan1 = GAIN_DB
    sdr.rx_enabled_channels, sdr.rx_buffer_size = [0, 1], SAMPLES
    rate_hz = sdr.sample_rate

    def record() -> tuple[np.ndarray, float, float | None]:
        try:
            samples = np.array(sdr.rx()) / FULL_SCALE
        finally:
            sdr.rx_destroy_buffer()  # a buffer that stays would fill with four blocks from this position
        return samples, rate_hz, pilot_time(samples[0], rate_hz, PILOT_HZ) if REFERENCE is None else None

    return record


if len(sys.argv) != 2 or not re.match(r"\w+:.", sys.argv[1]):  # without an address, libiio would search the network
    sys.exit("give the device's address in radio.command, as in [python3, pluto_sounder.py, 'ip:192.168.2.1']")
serve(tune, TONES_HZ, WIRING, REFERENCE)
