"""Network ports against a server on loopback, pseudo-terminals, and Windows against a stand-in for pyserial's port."""

import contextlib
import os
import select
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest
import serial
from serial.rfc2217 import PortManager

from simulators.transport import terminal
from simulators.transport.virtual import VirtualClock
from tests.support import Bed, cli, wait_for
from tlma_ctrl import InputError, stop_rig
from tlma_ctrl.controllers.transport import serial_port
from tlma_ctrl.controllers.transport.serial_port import PortBusy, SerialPort, one_spelling
from tlma_ctrl.driver.session import Session
from tlma_ctrl.driver.stopping.holders import holding
from tlma_ctrl.driver.wiring import Wiring
from tlma_ctrl.spec.rig import Controller

pytestmark = pytest.mark.filterwarnings("ignore:set(Daemon|Name):DeprecationWarning")  # in pyserial's client


@contextlib.contextmanager
def served(bed, scheme):
    """The URL of a server that takes one client at a time, as a serial device server does."""
    cable, clock, done = bed.machine.cables[bed.board.spec.name], VirtualClock(bed.machine), threading.Event()

    def talk(client):
        telnet = None
        if scheme == "rfc2217":
            telnet = PortManager(serial.serial_for_url("loop://"), SimpleNamespace(write=client.sendall))
        while not done.is_set():
            readable = select.select([client], [], [], 0.002)[0]
            clock.sleep(time.monotonic() - started_s - clock.now())
            if readable:
                if not (data := client.recv(4096)):
                    return
                cable.write(b"".join(telnet.filter(data)) if telnet else data)
            client.sendall(b"".join(telnet.escape(cable.take())) if telnet else cable.take())

    def serve():
        while not done.is_set():
            if select.select([listener], [], [], 0.02)[0]:
                with listener.accept()[0] as client, contextlib.suppress(ConnectionError):
                    client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    talk(client)

    started_s = time.monotonic()
    with socket.create_server(("127.0.0.1", 0)) as listener, ThreadPoolExecutor(1) as pool:
        serving = pool.submit(serve)
        try:
            yield f"{scheme}://127.0.0.1:{listener.getsockname()[1]}"
        finally:
            done.set()
            serving.result()


def open_on(bed, url):
    return Session(bed.spec, Wiring.serial({bed.board.spec.name: url})).open()


@pytest.mark.parametrize(("scheme", "protocol"), [("rfc2217", "tlma"), ("socket", "zaber")])
def test_a_rig_behind_a_server(scheme, protocol):
    bed = Bed(protocol, speedup=50)
    with served(bed, scheme) as url:
        with open_on(bed, url) as rig:
            rig.move_to(bed.target, concurrent=True)
        cli("stop", "--port", url, "--protocol", protocol)
    bed.assert_at(bed.target)


def test_stop_goes_through_a_holder_that_keeps_a_port_which_cannot_be_shared():
    bed = Bed(motors={"subarray": {"speed_mm_s": 1}})
    with served(bed, "rfc2217") as url, open_on(bed, url) as rig, ThreadPoolExecutor(1) as pool:
        moving = pool.submit(rig.move_axis, "s2", 55)
        wait_for(lambda: not bed.machine.bank.at_rest)
        cli("stop", "--port", url, "--protocol", "tlma")
        assert bed.machine.bank.at_rest and isinstance(moving.exception(30), KeyboardInterrupt)


def test_one_read_takes_all_that_waits_on_a_socket():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        port = SerialPort(f"socket://127.0.0.1:{listener.getsockname()[1]}", 115200)
        with listener.accept()[0] as client, contextlib.closing(port):
            client.sendall(b"<Idle>\r\n<Home>\r\n")
            wait_for(lambda: port._serial.in_waiting)
            assert port.read(0) == b"<Idle>\r\n<Home>\r\n"


def test_a_server_that_is_not_there():
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # bound, so that nobody else listens there
        with pytest.raises(InputError, match="that its server runs"):
            SerialPort(f"rfc2217://127.0.0.1:{ours.getsockname()[1]}", 115200)


@pytest.mark.parametrize("url", ["rfc2217://", "rfc2217://127.0.0.1", "socket://127.0.0.1:x", "nonsense://1"])
def test_a_malformed_address(url):
    with pytest.raises(InputError, match="Check the address"):
        SerialPort(url, 115200)


def test_a_simulator_that_was_held_up_does_not_leap_past_a_watchdog(folder):
    machine, turns = Bed().machine, iter([True, False])
    terminal.serve(machine, {"tlma1": folder / "rig"}, ready=lambda: time.sleep(0.3), running=lambda: next(turns))
    assert 0.05 < machine.bank.now_s < 0.3


@pytest.fixture
def windows(monkeypatch):
    """Set `error` to what opening fails with, and `usb_id` to what is plugged into COM3."""
    state = SimpleNamespace(error=None, usb_id=None, lines=None)

    class Port:
        dtr = rts = True

        def open(self):
            if state.error:
                raise serial.SerialException(f"could not open port 'COM3': {state.error}")
            state.lines = {"dtr": self.dtr, "rts": self.rts}

    monkeypatch.setattr(serial_port, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(serial, "serial_for_url", lambda *_, **__: Port())
    monkeypatch.setattr(serial_port, "list_ports", lambda: [{"device": "COM3", "usb_id": state.usb_id}])
    return state


@pytest.mark.parametrize(
    ("usb_id", "dtr"),
    [("2341:0042", False), ("1a86:7523", False), ("10c4:ea60", False), (None, False), ("0483:5740", True)],
    ids=["Mega", "CH340", "ESP32 behind a CP2102", "RS-232", "native USB"],
)
def test_on_windows_no_board_is_reset_or_left_mute(windows, usb_id, dtr):
    windows.usb_id = usb_id
    SerialPort("com3", 115200)
    assert windows.lines == {"dtr": dtr, "rts": False}


BUSY_IN_GERMAN = "PermissionError(13, 'Zugriff verweigert', None, 5)"


def test_on_windows_errors_are_known_by_their_codes(windows):
    windows.error = BUSY_IN_GERMAN
    with pytest.raises(PortBusy):
        SerialPort("COM3", 115200)
    windows.error = "FileNotFoundError(2, 'Le fichier spécifié est introuvable.', None, 2)"
    with pytest.raises(InputError, match="does not exist"):
        SerialPort("COM3", 115200)


def test_on_windows_a_port_has_one_spelling_in_every_folder(windows, folder):
    assert one_spelling(r"\\.\com3") == one_spelling("COM3") == "COM3"


@pytest.mark.parametrize("unconfirmed", [{}, {"a": "it still moves"}])
def test_on_windows_stop_reports_what_the_holder_confirms(windows, unconfirmed):
    windows.error = BUSY_IN_GERMAN
    port = f"COM{os.getpid()}"
    with holding(None, [Controller("a", "tlma", port)], lambda: unconfirmed, print):
        assert stop_rig(port=port.lower(), protocol="tlma") == {"a": unconfirmed.get("a")}
