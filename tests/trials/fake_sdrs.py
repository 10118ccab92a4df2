"""Fake SDRs behind the real SoapySDR and libiio, for the sounder programs that `init` writes.

Both have what spoils a careless program: gain control that is on at first, a new phase at each tuning, a spike at 0 Hz,
samples left over from the last position, and a converter that clips.
"""

import contextlib
import os
import re
import socket
import struct
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from tlma_ctrl.setup.examples import write_example

TONES_HZ = np.array([150e3, 300e3])
PILOT_HZ = 75e3
DEBIAN_PYTHON = Path("/usr/lib/python3/dist-packages")
_HAS_TIME, _TIMEOUT, _STREAM_ERROR, _NOT_SUPPORTED = 4, -1, -2, -5
_PACKET_SAMPLES = 8000


class Sdr:
    """Two receivers. `heard()` gives each user's amplitude at each of them just now, at a gain of 30 dB."""

    def __init__(self, heard: Callable[[], Any], locked: bool, seed: int = 0, noise: float = 0.02) -> None:
        self.heard, self.noise, self.rng = heard, noise, np.random.default_rng(seed)
        self.tones_hz = TONES_HZ + (0 if locked else self.rng.uniform(-40e3, 40e3, 2))
        self.pilot = 0.2 if locked and isinstance(self, Pluto) else 0.0  # which is cabled to receiver 0
        self.rate_hz, self.frequency_hz, self.now_s, self.tunings = 30.72e6, 1e8, 1000.0, 0
        self.automatic, self.gains_db, self.phases = [True, True], np.zeros(2), np.ones(2, complex)

    def tune(self, receiver: float, frequency_hz: float) -> None:
        self.frequency_hz, self.tunings = min(frequency_hz, 6e9), self.tunings + 1
        self.phases[int(receiver)] = np.exp(2j * np.pi * self.rng.random())

    def set_automatic(self, receiver: float, automatic: float) -> None:
        self.automatic[int(receiver)] = bool(automatic)

    def set_gain(self, receiver: float, gain_db: float) -> None:
        self.gains_db[int(receiver)] = gain_db

    def idle(self) -> None:
        self.now_s += self.rng.uniform(0.1, 1)

    def samples(self, count: int, amplitudes: Any) -> Any:
        times_s = self.now_s + np.arange(count) / self.rate_hz
        self.now_s += count / self.rate_hz
        wave = amplitudes @ np.exp(2j * np.pi * np.outer(self.tones_hz, times_s))
        wave[0] += self.pilot * np.exp(2j * np.pi * PILOT_HZ * times_s)
        wave += self.noise * self.rng.standard_normal((2, 2 * count)).view(complex)
        gains = np.where(self.automatic, 0.2 / wave.std(axis=1), 10 ** ((self.gains_db - 30) / 20))
        return np.clip(((gains * self.phases)[:, None] * wave + 0.05).view(float), -1, 1).view(complex)

    def talk(self, stream: BinaryIO) -> None:
        raise NotImplementedError


class SoapyDevice(Sdr):
    """With `has_clock` it is like a USRP, whose two receivers start only at a set time."""

    has_clock, failure = True, 0
    _left_over: Any = np.zeros((2, 2))
    _old_packets = _remaining = 0

    def _activate(self, flags: float, start_ns: float, count: float) -> int:
        if bool(int(flags) & _HAS_TIME) != self.has_clock:
            return _STREAM_ERROR if self.has_clock else _NOT_SUPPORTED
        self.now_s = np.ceil(max(self.now_s, start_ns / 1e9) * self.rate_hz) / self.rate_hz
        self._remaining, self._old_packets, self._amplitudes = int(count) or sys.maxsize, 2, self.heard()
        return 0

    def _deactivate(self) -> None:
        self._remaining, self._left_over = 0, self._amplitudes
        self.idle()

    def _read(self, most: float, receivers: float) -> bytes:
        count, start_ns = min(int(most), _PACKET_SAMPLES, self._remaining), round(self.now_s * 1e9)
        if self.failure or not count:
            return struct.pack("d", self.failure or _TIMEOUT)
        self._remaining, self._old_packets = self._remaining - count, self._old_packets - 1
        samples = self.samples(count, self._left_over if self._old_packets >= 0 else self._amplitudes)
        header = struct.pack("3d", count, _HAS_TIME * self.has_clock, start_ns * self.has_clock)
        return header + bytes(samples[: int(receivers)].astype(np.complex64).tobytes())

    def talk(self, stream: BinaryIO) -> None:
        calls: dict[str, Callable[..., Any]] = {
            "set_rate": lambda rate_hz, *_: setattr(self, "rate_hz", 61.44e6 / round(61.44e6 / rate_hz)),
            "get_rate": lambda *_: self.rate_hz,
            "tune": lambda *values: self.tune(*values[:2]),
            "get_frequency": lambda *_: self.frequency_hz,
            "set_automatic": lambda *values: self.set_automatic(*values[:2]),
            "set_gain": lambda *values: self.set_gain(*values[:2]),
            "has_time": lambda *_: self.has_clock,
            "get_time": lambda *_: round(self.now_s * 1e9) * self.has_clock,
            "activate": self._activate,
            "deactivate": lambda *_: self._deactivate(),
            "read": lambda *values: self._read(*values[:2]),
        }
        for line in stream:
            name, *values = line.decode().split()
            reply = calls[name](*map(float, values))
            stream.write(reply if isinstance(reply, bytes) else struct.pack("d", reply or 0))
            stream.flush()


def _iio_channel(name: str, kind: str, attributes: str = "", index: int | None = None) -> str:
    scan = "" if index is None else f'<scan-element index="{index}" format="le:S12/16&gt;&gt;0"/>'
    listed = "".join(f'<attribute name="{each}"/>' for each in attributes.split())
    return f'<channel id="{name}" type="{kind}">{scan}{listed}</channel>'


def _iio_context() -> str:
    receiver = "gain_control_mode hardwaregain rf_bandwidth sampling_frequency"
    devices = {
        "ad9361-phy": _iio_channel("voltage0", "input", receiver)
        + _iio_channel("voltage1", "input", receiver)
        + _iio_channel("altvoltage0", "output", "frequency")
        + _iio_channel("out", "input", "voltage_filter_fir_en")
        + '<attribute name="filter_fir_config"/>',
        "cf-ad9361-lpc": "".join(_iio_channel(f"voltage{n}", "input", index=n) for n in range(4)),
        "cf-ad9361-dds-core-lpc": "".join(_iio_channel(f"voltage{n}", "output", index=n) for n in range(4)),
    }
    # libiio validates the description against the grammar that comes with it.
    grammar = {"context": "name", "device": "id name", "channel": "id type", "attribute": "name"}
    rules = "".join(
        f"<!ELEMENT {tag} ANY><!ATTLIST {tag} {' '.join(f'{key} CDATA #IMPLIED' for key in keys.split())}>"
        for tag, keys in (grammar | {"scan-element": "index format"}).items()
    )
    body = "".join(
        f'<device id="iio:device{n}" name="{name}">{devices[name]}</device>' for n, name in enumerate(devices)
    )
    return f'<?xml version="1.0"?><!DOCTYPE context [{rules}]><context name="network">{body}</context>'


class Pluto(Sdr):
    """The text protocol of iiod 0.24. While a buffer is open, four blocks queue up, and later samples are lost."""

    def _write(self, channel: str, attribute: str, value: str) -> None:
        if attribute == "sampling_frequency":
            self.rate_hz = float(value)
        elif attribute == "frequency":
            for receiver in (0, 1):
                self.tune(receiver, float(value))
        elif attribute == "gain_control_mode":
            self.set_automatic(int(channel[-1]), value != "manual")
        elif attribute == "hardwaregain":
            self.set_gain(int(channel[-1]), float(value))

    def _read(self, channel: str, attribute: str) -> str:
        if attribute == "gain_control_mode":
            return "slow_attack" if self.automatic[int(channel[-1])] else "manual"
        return f"{self.rate_hz:.0f}" if attribute == "sampling_frequency" else "0"

    def talk(self, stream: BinaryIO) -> None:
        queued: list[Any] = []
        for line in stream:
            command, *words = line.decode().split() or [""]
            reply = b"0\n"
            if command == "VERSION":
                reply = b"0.24.fake000\n"
            elif command in ("PRINT", "READ"):
                text = _iio_context() if command == "PRINT" else self._read(*words[-2:]) + "\0"
                reply = f"{len(text)}\n{text}\n".encode()
            elif command == "WRITE":
                self._write(words[-3], words[-2], stream.read(int(words[-1])).decode().strip("\0"))
                reply = f"{words[-1]}\n".encode()
            elif command == "OPEN":
                queued = []
            elif command == "READBUF":
                self.idle()
                queued += [self.heard()] * (5 - len(queued))
                counts = np.round(2047 * self.samples(int(words[1]) // 8, queued.pop(0)).T.copy().view(float))
                reply = f"{words[1]}\n0000000f\n".encode() + counts.astype("<i2").tobytes()
            elif command not in ("TIMEOUT", "CLOSE"):
                reply = b"-22\n" if command else b""
            stream.write(reply)
            stream.flush()


@contextlib.contextmanager
def served(device: Sdr) -> Iterator[str]:
    """Serve a fake on this computer, and yield the argument that names it to its sounder program."""

    def talk(client: socket.socket) -> None:
        with contextlib.suppress(OSError), client, client.makefile("rwb") as stream:
            device.talk(stream)  # type: ignore[arg-type]

    def accept() -> None:
        with contextlib.suppress(OSError):
            while True:
                threading.Thread(target=talk, args=(server.accept()[0],), daemon=True).start()

    on_network = isinstance(device, Pluto)
    with (
        tempfile.TemporaryDirectory() as folder,
        socket.socket(socket.AF_INET if on_network else socket.AF_UNIX) as server,
    ):
        server.bind(("127.0.0.1", 0) if on_network else f"{folder}/sdr")
        server.listen()
        threading.Thread(target=accept, daemon=True).start()
        try:
            yield f"ip:127.0.0.1:{server.getsockname()[1]}" if on_network else f"driver=fake,socket={folder}/sdr"
        finally:
            server.shutdown(socket.SHUT_RDWR)


def soapy_environment(folder: Path) -> dict[str, str]:
    """Build our module, and return the variables with which Debian's SoapySDR loads it and no other."""
    source, module = Path(__file__).with_name("soapy_relay.cpp"), folder / "modules" / "fake.so"
    module.parent.mkdir()
    subprocess.run(["g++", "-shared", "-fPIC", source, "-lSoapySDR", "-o", module], check=True)
    for binding in DEBIAN_PYTHON.glob("*SoapySDR*"):
        (folder / binding.name).symlink_to(binding)
    variables = {"SOAPY_SDR_ROOT": str(folder), "SOAPY_SDR_PLUGIN_PATH": str(module.parent), "PYTHONPATH": str(folder)}
    listing = [sys.executable, "-c", "import SoapySDR; print(*SoapySDR.listModules())"]
    if (found := subprocess.check_output(listing, env=os.environ | variables, text=True).strip()) != str(module):
        raise RuntimeError(f"SoapySDR would load other modules, which may search for hardware: {found}")
    return variables


def write_sounder(folder: Path, example: str, address: str, **constants: object) -> Path:
    """Write an example as `init` does, point it at a fake, and set the constants at the top of its program."""
    config, program = write_example(folder, example)[0], folder / f"{example}_sounder.py"
    command = f"command: ['{sys.executable}', {program.name}, '{address}']"
    config.write_text(re.sub("command: .*", lambda _: command, config.read_text()))
    for name, value in constants.items():
        text, found = re.subn(f"(?m)^{name} = .*", f"{name} = {value!r}", program.read_text())
        assert found == 1, name
        program.write_text(text)
    (folder / "switch.py").write_text("def select(antenna, user):\n    open('route', 'w').write(str(antenna))\n")
    return config
