"""Our clients of the NanoVNA, the LiteVNA and the LibreVNA against the simulated devices."""

import contextlib
import socket

import numpy as np
import pytest

from simulators.analyser.librevna import LibreVna
from simulators.analyser.litevna import LiteVna
from simulators.analyser.nanovna import NanoVna
from simulators.analyser.serial_server import SerialServer
from simulators.analyser.server import AnalyserServer
from tlma_ctrl.errors import InputError
from tlma_ctrl.radio.contract import RadioError
from tlma_ctrl.radio.vna.analyser import AnalyserRadio
from tlma_ctrl.radio.vna.settings import AnalyserSettings, host_and_port

DIALECTS = ["nanovna", "litevna", "librevna"]
FREQUENCY_HZ = 2.4e9


class Bench:
    """One antenna and one user. `on_the_way_in` and `on_the_way_out` may change what passes over the wire."""

    def __init__(self, stack, folder, dialect):
        self.stack, self.dialect, self.x_mm = stack, dialect, 0.0
        self.on_the_way_in = self.on_the_way_out = lambda data: data
        if dialect == "librevna":
            self.device = LibreVna(self.network, FREQUENCY_HZ)
            answer = self.device.answer
            self.device.answer = lambda line: self.on_the_way_out(answer(self.on_the_way_in(line)) or b"")
            self.server = stack.enter_context(AnalyserServer(self.device))
        else:
            self.device = {"nanovna": NanoVna, "litevna": LiteVna}[dialect](self.network)
            self.server = stack.enter_context(
                SerialServer(
                    lambda data: self.on_the_way_out(self.device.answer(self.on_the_way_in(data))), folder / "v"
                )
            )

    def network(self, receiver, source, frequencies_hz):
        return 0.01 * np.exp(0.1j * self.x_mm - 2j * np.pi * (np.array(frequencies_hz) - FREQUENCY_HZ) * 17e-9)

    def open(self, timeout_s=10.0, frequency_hz=FREQUENCY_HZ):
        settings = AnalyserSettings(
            address=self.server.address,
            dialect=self.dialect,
            frequency_hz=frequency_hz,
            antenna_ports={1: 2},
            user_ports={"a": 1},
        )
        self.radio = self.stack.enter_context(AnalyserRadio(settings, lambda: None, timeout_s))
        return self.radio

    def error_after_a_move(self, check=lambda: None):
        self.x_mm += 17
        ((gain,),) = self.radio.capture([self.x_mm], check)
        return abs(gain / self.network(2, 1, [FREQUENCY_HZ])[0] - (-1 if self.dialect == "nanovna" else 1))

    def front_panel(self):
        names = ("start_hz", "stop_hz", "points", "paused", "shows_own_sweep", "single", "running", "settings")
        return [str(getattr(self.device, name, None)) for name in names]


@pytest.fixture
def bench(tmp_path):
    with contextlib.ExitStack() as stack:
        yield lambda dialect: Bench(stack, tmp_path, dialect)


@pytest.mark.parametrize("dialect", DIALECTS)
def test_every_capture_is_fresh_and_the_sweep_is_left_as_it_was_found(bench, dialect):
    lab = bench(dialect)
    before = lab.front_panel()
    radio = lab.open()
    assert max(lab.error_after_a_move() for _ in range(3)) < 1e-5 and radio.take_warnings() == ()
    assert (radio.conditions.frequency_hz, radio.conditions.traces) == (FREQUENCY_HZ, ("S21",))
    assert radio.conditions.source_power_dbm == (-10 if dialect == "librevna" else None)
    assert lab.front_panel() != before
    radio.close()
    assert lab.front_panel() == before


def test_a_litevna_whose_queue_is_not_emptied_gives_the_last_position(bench):
    lab = bench("litevna")
    lab.open()
    lab.on_the_way_in = lambda data: data.replace(b"\x20\x30\x00", b"")
    assert lab.error_after_a_move() > 1


def test_a_litevnas_first_point_after_the_emptying_is_old(bench):
    lab = bench("litevna")
    lab.open()
    lab.on_the_way_out = lambda data: data[-32:] + data[:-32]
    assert lab.error_after_a_move() > 0.01


def test_a_librevna_that_is_not_stopped_first_starts_no_sweep(bench):
    lab = bench("librevna")
    lab.device.point_time_s = 60
    lab.open()
    assert lab.error_after_a_move() < 1e-5
    lab.on_the_way_in = lambda line: line.replace("VNA:ACQ:STOP", "")
    with pytest.raises(RadioError, match="did not sweep"):
        lab.error_after_a_move()


def test_a_nanovnas_data_are_old_after_a_scan(bench):
    lab = bench("nanovna")
    lab.open()
    before = lab.device.answer(b"data 1\r")
    lab.x_mm += 17
    assert lab.device.answer(b"data 1\r") == before
    assert lab.error_after_a_move() < 1e-5 and lab.device.answer(b"data 1\r") != before


@pytest.mark.parametrize(
    ("dialect", "limit_hz"), [("nanovna", 2.7e9), ("litevna", 6.3e9), ("v2", 4.4e9), ("librevna", 6e9)]
)
def test_a_frequency_beyond_the_device_is_refused(bench, dialect, limit_hz):
    lab = bench(dialect.replace("v2", "litevna"))
    if dialect == "v2":
        lab.device.registers[0xF3:0xF5] = [1, 3]
    before = lab.front_panel()
    with pytest.raises(InputError, match=f"to {limit_hz / 1e9:g} GHz, and the array is for"):
        lab.open(frequency_hz=limit_hz + 1e6)
    assert lab.front_panel() == before


@pytest.mark.parametrize("dialect", DIALECTS)
@pytest.mark.parametrize(
    "damage",
    [lambda reply: b"", lambda reply: reply[:-9], lambda reply: reply[:60] + b"\xff?" + reply[60:]],
    ids=["silent", "cut", "garbled"],
)
def test_a_bad_reply_is_refused_and_spoils_no_later_capture(bench, dialect, damage):
    lab = bench(dialect)
    before, waiting = lab.front_panel(), [damage]
    lab.open(0.3)
    lab.on_the_way_out = lambda reply: waiting.pop()(reply) if waiting and len(reply) > 200 else reply
    with pytest.raises(RadioError, match="the analyser at"):
        lab.error_after_a_move()
    assert lab.front_panel() == before
    assert lab.error_after_a_move() < 1e-5


@pytest.mark.parametrize("dialect", DIALECTS)
def test_a_stop_gets_through_during_a_sweep(bench, dialect):
    lab = bench(dialect)
    before, sweeps = lab.front_panel(), []
    lab.open()
    lab.device.sweep_time_s, lab.device.network = 0.2, lambda *at: sweeps.append(at) or lab.network(*at)

    def check():
        if sweeps:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        lab.error_after_a_move(check)
    assert lab.front_panel() == before
    lab.device.sweep_time_s = 0
    assert lab.error_after_a_move() < 1e-5


@pytest.mark.parametrize("dialect", DIALECTS)
def test_a_device_that_is_unplugged(bench, dialect, caplog):
    lab = bench(dialect)
    lab.open(0.5)
    lab.server.switch_off()
    with pytest.raises(RadioError, match="cannot reach the analyser"):
        lab.error_after_a_move()
    assert "did not confirm" in caplog.text
    with pytest.raises((RadioError, InputError), match=r"radio\.vna\.address"):
        lab.open()


@pytest.mark.parametrize(("device", "dialect"), [("nanovna", "litevna"), ("litevna", "nanovna")])
def test_the_wrong_dialect(bench, device, dialect):
    lab = bench(device)
    before, lab.dialect = lab.front_panel(), dialect
    with pytest.raises(RadioError, match=r"radio\.vna\.dialect"):
        lab.open(0.3)
    assert lab.front_panel() == before


@pytest.mark.parametrize(
    ("commands", "words"),
    [({"scan": lambda start, stop, points: []}, "firmware 0.7.1"), ({"info": lambda: ["tinySA"]}, "no NanoVNA")],
)
def test_a_shell_that_cannot_serve(bench, commands, words):
    lab = bench("nanovna")
    lab.device.commands |= commands
    with pytest.raises(InputError, match=words):
        lab.open()


def test_a_litevna_that_overflows(bench):
    lab = bench("litevna")
    lab.open()
    lab.device.network = lambda *at: 400 * lab.network(*at)
    with pytest.raises(RadioError, match="overloaded"):
        lab.error_after_a_move()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda device: setattr(device, "identity", "LibreVNA,LibreVNA-GUI,1,1.5.1"), "1.6 or later"),
        (lambda device: device.settings.update({"DEVice:CONNect": "Not connected"}), "has no LibreVNA"),
        (lambda device: device.settings.update({"DEVice:MODE": "SA"}), "makes no frequency sweep"),
        (lambda device: device.settings.update({"VNA:ACQuisition:POINTS": "4"}), "no sweep point at"),
        (lambda device: device.settings.update({"DEVice:STAtus:ADCOVERload": "TRUE"}), "overloaded"),
        (lambda device: device.settings.update({"DEVice:STAtus:UNLOcked": "TRUE"}), "not locked"),
        (lambda device: device.parser.on("VNA:STIMulus:LVL?", lambda *_: None), "refused VNA:STIM:LVL"),
        (
            lambda device: (
                setattr(device.traces["S21"], "paused", True),
                setattr(device.traces["S12"], "hold", "Max"),
            ),
            "no trace of S21; it shows S11, S22 live",
        ),
    ],
)
def test_a_librevna_that_is_not_ready_is_refused_on_opening(bench, change, words):
    lab = bench("librevna")
    change(lab.device)
    before = lab.front_panel()
    with pytest.raises((InputError, RadioError), match=words):
        lab.open()
    assert lab.front_panel() == before


def test_a_stopped_librevna_at_zero_span_with_an_inverted_point(bench):
    lab = bench("librevna")
    lab.device.settings |= dict.fromkeys(["VNA:FREQuency:START", "VNA:FREQuency:STOP"], "2400000000")
    lab.device.network, lab.device.running = lambda *at: lab.network(*at) * np.array([-1] + [1] * 10), False
    with lab.open():
        assert lab.error_after_a_move() < 1e-5
    assert not lab.device.running and not lab.device.single


def test_another_program_takes_the_librevna(bench):
    lab = bench("librevna")
    lab.open()
    with socket.create_connection(host_and_port(lab.server.address)) as other:
        other.sendall(b"*IDN?\n")
        assert other.recv(100).startswith(b"LibreVNA")
        with pytest.raises(RadioError, match="no other program has connected"):
            lab.error_after_a_move()
