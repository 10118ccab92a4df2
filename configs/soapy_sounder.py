"""Measures the channel with any SDR that SoapySDR drives, a USRP included. lab.yaml names the device."""

import sys

import numpy as np
import SoapySDR
from SoapySDR import SOAPY_SDR_CF32, SOAPY_SDR_END_BURST, SOAPY_SDR_HAS_TIME, SOAPY_SDR_RX
from tones import Record, serve

TONES_HZ = [150e3, 300e3]  # each user's offset from the carrier; keep them away from 0 and from each other's mirror
WIRING = {1: 0, 4: 1}  # antenna: receiver. Antennas that share a receiver need a switch.py with select(antenna, user)
REFERENCE = None  # the receiver of an antenna that stands still; None only if the users share this SDR's clock
GAIN_DB = 30
RATE_HZ = 1e6
DROPPED, KEPT = 32768, 8192  # samples; the first ones may be left over from the last position


def tune(frequency_hz: float) -> Record:
    device = SoapySDR.Device(sys.argv[1])
    receivers = list(range(1 + max(*WIRING.values(), REFERENCE or 0)))
    for receiver in receivers:
        device.setSampleRate(SOAPY_SDR_RX, receiver, RATE_HZ)
        device.setFrequency(SOAPY_SDR_RX, receiver, frequency_hz)
        if device.hasGainMode(SOAPY_SDR_RX, receiver):
            device.setGainMode(SOAPY_SDR_RX, receiver, False)
        device.setGain(SOAPY_SDR_RX, receiver, GAIN_DB)
    # A device rounds the rate, and may stop at the edge of its band without a word.
    rate_hz, tuned_hz = device.getSampleRate(SOAPY_SDR_RX, 0), device.getFrequency(SOAPY_SDR_RX, 0)
    if abs(tuned_hz - frequency_hz) > 1e3:
        raise RuntimeError(f"the SDR tuned to {tuned_hz / 1e9:g} GHz, not to {frequency_hz / 1e9:g} GHz")
    stream = device.setupStream(SOAPY_SDR_RX, SOAPY_SDR_CF32, receivers)

    def record() -> tuple[np.ndarray, float, float | None]:
        samples, filled = np.zeros((len(receivers), DROPPED + KEPT), np.complex64), 0
        # A USRP's receivers stay in step only if they start at a set time. A driver that cannot do that says so.
        start_ns, flags = device.getHardwareTime() + 50_000_000, SOAPY_SDR_HAS_TIME | SOAPY_SDR_END_BURST
        if not device.hasHardwareTime() or device.activateStream(stream, flags, start_ns, DROPPED + KEPT):
            device.activateStream(stream)
        try:
            while filled < DROPPED + KEPT:
                read = device.readStream(stream, list(samples[:, filled:]), DROPPED + KEPT - filled, timeoutUs=10**6)
                if read.ret <= 0:
                    raise RuntimeError(f"the stream failed with {SoapySDR.errToStr(read.ret)}; try a lower RATE_HZ")
                filled += read.ret
        finally:
            device.deactivateStream(stream)
        start_s = read.timeNs / 1e9 + (read.ret - KEPT) / rate_hz if read.flags & SOAPY_SDR_HAS_TIME else None
        return samples[:, DROPPED:], rate_hz, start_s

    return record


if len(sys.argv) != 2 or "driver=" not in sys.argv[1]:  # without a driver, SoapySDR would try every one
    sys.exit("name the device in radio.command, as in [python3, soapy_sounder.py, 'driver=uhd,serial=31A0B2C']")
serve(tune, TONES_HZ, WIRING, REFERENCE)
