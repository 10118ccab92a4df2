"""The examples, through the real pylablib and PyMeasure. The devices behind them are fakes that speak their bytes."""

import contextlib
import os
import re
import select
import struct
import sys
import threading
import tty
from unittest.mock import MagicMock

import pytest
import serial

from tests.controllers.python.lab import LiveLab
from tests.support import ROOT, wait_for
from tlma_ctrl import HardwareError, InputError, Layout, load_config, open_rig
from tlma_ctrl.controllers.stages_file import load_stages

EXAMPLES = ROOT / "examples"
TARGET = Layout([-40.1234, 20.9876], [[7.5, 22.5]] * 2)


class FakeKdc101:
    """A serial port with a KDC101 and an MTS50-Z8 on it, after Thorlabs' APT protocol."""

    COUNTS_PER_MM = 34554.96

    def __init__(self, stage, serial_number, model=b"KDC101"):
        self.stage, self.serial_number, self.model, self.fault_bits = stage, serial_number, model, 0
        self.backlash_counts, self.homing, self.was_moving, self.unread = 1715, False, False, b""
        self.timeout = None

    def open(self, *_):
        pass

    close = setRTS = flush = flushInput = flushOutput = open

    def read(self, size):
        data, self.unread = self.unread[:size], self.unread[size:]
        return data

    def send(self, message, data):
        self.unread += struct.pack("<HHBB", message, len(data), 0x81, 0x50) + data

    def write(self, request):
        message, data = struct.unpack("<H", request[:2])[0], request[6:]
        position_mm, moving, homed = self.stage.status()
        counts = round(position_mm * self.COUNTS_PER_MM)
        if self.was_moving and not moving:  # it announces the end of a motion unasked
            self.send(0x0444 if self.homing else 0x0464, struct.pack("<HiiI", 1, counts, 0, 0))
            self.homing = False
        self.was_moving = moving
        if message == 0x0005:
            self.send(0x0006, struct.pack("<I8s72x", self.serial_number, self.model))
        elif message == 0x0411:
            self.send(0x0412, struct.pack("<Hi", 1, counts))
        elif message == 0x0429:
            motion_bit = 0x200 if self.homing else 0x10
            self.send(
                0x042A, struct.pack("<HI", 1, (motion_bit if moving else 0) | (0x400 if homed else 0) | self.fault_bits)
            )
        elif message == 0x043B:
            self.send(0x043C, struct.pack("<Hi", 1, self.backlash_counts))
        elif message == 0x043A:
            self.backlash_counts = struct.unpack("<Hi", data)[1]
        elif message == 0x0443:
            self.homing = True
            self.stage.start_homing()
        elif message == 0x0453:
            assert self.backlash_counts == 0, "the move would run past its target"
            self.stage.start_move(struct.unpack("<Hi", data)[1] / self.COUNTS_PER_MM)
        elif message == 0x0465:
            self.stage.stop()
        else:
            assert message == 0x0012, f"unknown message {message:#06x}"


class FakeEsp300:
    """Two axes on one pseudo-terminal. Their motors are off at power-on."""

    def __init__(self, stages):
        self.stages, self.powered, self.refused = {"1": stages["s1"], "2": stages["s2"]}, set(), []
        self.fd, self.client_fd = os.openpty()
        tty.setraw(self.client_fd)
        self.running, self.unit, self.limit_mm, self.errors = True, 2, 100, [6]  # an error of an earlier program

    def answer(self, line):
        if line == "TE?":
            return self.errors.pop(0) if self.errors else 0
        match = re.fullmatch(r"([12])([A-Z]{2}\??)([\d.]*)", line)
        axis, command, value = match.groups() if match else ("1", "", "")
        stage = self.stages[axis]
        if command == "TP":
            return f"{stage.status()[0]:.5f}"
        if command == "MD?":
            return int(not stage.status()[1])
        if command == "MO?":
            return int(axis in self.powered)
        if command == "SN?":
            return self.unit
        if command == "MO":
            self.powered.add(axis)
        elif command == "ST":
            stage.stop()
        elif command == "PA" and float(value) > self.limit_mm:
            self.errors.append(int(f"{axis}06"))
        elif command == "PA" and axis in self.powered:
            stage.start_move(float(value))
        elif (command, value) == ("OR", "4") and axis in self.powered:
            stage.start_homing()
        else:
            self.refused.append(line)
        return None

    def serve(self):
        heard = b""
        while self.running:
            if select.select([self.fd], [], [], 0.05)[0]:
                *lines, heard = (heard + os.read(self.fd, 256)).split(b"\r")
                for line in lines:
                    if (reply := self.answer(line.decode())) is not None:
                        os.write(self.fd, f"{reply}\r\n".encode())

    @contextlib.contextmanager
    def served(self):
        thread = threading.Thread(target=self.serve)
        thread.start()
        try:
            yield os.ttyname(self.client_fd)
        finally:
            self.running = False
            thread.join()
            os.close(self.fd)
            os.close(self.client_fd)


@pytest.fixture
def lab(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    return LiveLab(EXAMPLES / "lab.yaml", homed=False, speedup=100)


def home_stop_and_move(rig, lab):
    assert rig.state == "unhomed"
    rig.home()
    lab.machine.bank.speedup = 1
    stopper = threading.Thread(target=lambda: (wait_for(lambda: not lab.machine.bank.at_rest), rig.stop()))
    stopper.start()
    with pytest.raises(KeyboardInterrupt):
        rig.move_to(TARGET)
    stopper.join()
    assert lab.furthest_from_mm(rig.layout()) < 0.01 < 10 < lab.furthest_from_mm(TARGET)
    lab.machine.bank.speedup = 100
    rig.move_to(TARGET, concurrent=True)
    assert lab.furthest_from_mm(TARGET) <= 0.005


@pytest.mark.parametrize("name", ["kinesis_stages.py", "esp300_stages.py"])
def test_each_is_under_thirty_lines(name):
    assert len((EXAMPLES / name).read_text().splitlines()) < 30


@pytest.fixture
def ports(lab, monkeypatch):
    # Only pylablib's cameras and windows use these, and they are heavy.
    monkeypatch.setitem(sys.modules, "numba", MagicMock())
    monkeypatch.setitem(sys.modules, "PyQt5", None)
    ports = {f"/dev/ttyUSB{i}": FakeKdc101(lab.stages[f"s{i + 1}"], 27_000_001 + i) for i in range(2)}
    monkeypatch.setattr(serial, "serial_for_url", lambda port, **_: ports[port])
    return ports


def test_kinesis_through_pylablib(lab, ports):
    stages = load_stages(EXAMPLES / "kinesis_stages.py")
    assert [stage.serial_number for stage in stages.values()] == [27_000_001, 27_000_002]
    with open_rig(load_config(EXAMPLES / "lab.yaml"), stages=stages) as rig:
        home_stop_and_move(rig, lab)
        ports["/dev/ttyUSB0"].fault_bits = 1 << 14
        with pytest.raises(HardwareError, match="the controller reports motion_error"):
            rig.move_axis("s1", -45)


def test_a_kinesis_controller_of_unknown_scale_is_refused(ports):
    ports["/dev/ttyUSB1"].model = b"KBD101"
    with pytest.raises(InputError, match=r"add \('KBD101', 'MTS50-Z8'\) to COUNTS_PER_MM"):
        load_stages(EXAMPLES / "kinesis_stages.py")


@pytest.mark.filterwarnings("ignore:It is not known whether this device support SCPI")
def test_esp300_through_pymeasure(lab, tmp_path, monkeypatch):
    monkeypatch.setenv("PYVISA_LIBRARY", "@py")
    esp = FakeEsp300(lab.stages)
    with esp.served() as port:
        example = tmp_path / "esp300_stages.py"
        example.write_text((EXAMPLES / example.name).read_text().replace("/dev/ttyUSB0", port))
        stages = load_stages(example)
        with open_rig(load_config(EXAMPLES / "lab.yaml"), stages=stages) as rig:
            home_stop_and_move(rig, lab)
            esp.limit_mm = 1
            with pytest.raises(HardwareError, match=r"refused PA7\.5000 with error 106"):
                rig.move_axis("s1", -45)
        with open_rig(load_config(EXAMPLES / "lab.yaml"), stages=stages) as rig:
            esp.powered.clear()
            with pytest.raises(HardwareError, match="not homed"):
                rig.move_axis("s1", -45)
        stages["s1"].axis.controller.adapter.close()
        esp.unit = 4
        with pytest.raises(InputError, match="axis 1 counts in inches"):
            load_stages(example)
    assert not esp.refused
