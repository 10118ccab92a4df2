"""The simulated analysers, driven by clients that others wrote. None of them searches for instruments."""

import numpy as np
import pytest
import skrf
from pymeasure.instruments.agilent.agilentE5062A import AgilentE5062A
from skrf.vi.vna.cmt.cobalt import Cobalt
from skrf.vi.vna.keysight import PNA
from skrf.vi.vna.nanovna import NanoVNAv2
from skrf.vi.vna.rohde_schwarz import ZNA

from simulators.analyser.litevna import LiteVna
from simulators.analyser.models import MODELS
from simulators.analyser.serial_server import SerialServer
from simulators.analyser.server import AnalyserServer

FREQUENCIES_HZ = np.linspace(0.99e10, 1.01e10, 11)


class Room:
    gain = 1 + 2j

    def __call__(self, receiver, source, frequencies_hz):
        return self.gain * np.array(frequencies_hz) / 1e10


@pytest.mark.parametrize(("model", "driver", "trace"), [("pna", PNA, "CH1_S21_1"), ("rs", ZNA, "Trc1")])
def test_scikit_rfs_drivers_for_named_traces(model, driver, trace):
    room = Room()
    with AnalyserServer(MODELS[model](room, [(2, 1)])) as server:
        client = driver(server.address)
        client.timeout, room.gain = 10_000, 3 - 1j
        network = client.ch1.get_active_trace()
        assert client.ch1.measurements == [(trace, "S21")] and server.analyser.parser.errors == []
    assert network.f == pytest.approx(FREQUENCIES_HZ) and network.s[:, 0, 0] == pytest.approx(room(2, 1, network.f))


def test_scikit_rfs_copper_mountain_driver():
    room = Room()
    with AnalyserServer(MODELS["cmt"](room, [(2, 1)])) as server:
        client = Cobalt(server.address)
        client.timeout, room.gain = 10_000, 3 - 1j
        client.ch1.sweep()
        network = client.ch1.get_active_trace_sdata()
        assert client.ch1.param_def.value == "S21" and client.read_next_error()[0] == 0
    assert network.f == pytest.approx(FREQUENCIES_HZ) and network.s[:, 0, 0] == pytest.approx(room(2, 1, network.f))


def test_pymeasures_ena_driver():
    with AnalyserServer(MODELS["old-ena"](Room(), [(2, 1)])) as server:
        ends = {"read_termination": "\n", "write_termination": "\n"}
        client = AgilentE5062A(server.address, visa_library="@py", timeout=10_000, **ends)
        client.trigger_source = "BUS"
        client.abort()
        client.trigger_single()
        client.wait_for_complete()
        assert client.ch_1.frequencies == pytest.approx(FREQUENCIES_HZ)
        assert client.ch_1.traces[1].parameter == "S21" and client.pop_err()[0] == 0


def first_value(analyser, query="CALC1:DATA? SDATA"):
    return float(analyser.answer(query).split(b",")[0]) / 0.99


def test_each_careless_client_reads_stale_data():
    room = Room()
    analyser = MODELS["pna"](room, [(2, 1)])
    analyser.sweep_time_s = 0
    analyser.answer("*OPC?")
    room.gain = 2
    assert first_value(analyser, "*WAI;CALC1:DATA? SDATA") == pytest.approx(1), "it did not trigger"
    analyser.sweep_time_s = 1000
    analyser.answer("SENS1:SWE:MODE SING")
    room.gain = 4
    assert first_value(analyser) == pytest.approx(2), "it did not wait"
    analyser.sweep_time_s = 0
    analyser.answer("SENS1:AVER:STAT ON;COUN 2;:SENS1:SWE:MODE SING;*OPC?")
    assert first_value(analyser) == pytest.approx(3), "it did not restart the average"
    analyser.answer("SENS1:AVER:CLE;:SENS1:SWE:MODE SING")
    room.gain = 8
    assert first_value(analyser, "*WAI;CALC1:DATA? SDATA") == pytest.approx(4), "data are latched at the trigger"


def test_a_bad_command_only_queues_an_error_and_a_preset_loses_the_calibration():
    analyser = MODELS["ena"](Room(), [(2, 1)])
    assert [analyser.answer(message) for message in ("CALC1:DATA? SDATA", "TRIG:SING", "*RST")] == [None] * 3
    assert analyser.answer("syst:err?;:SYSTem:ERRor?") == b'-113,"Undefined header";-211,"Trigger ignored"\n'
    assert analyser.settings["calibrated"] == "0" and analyser.answer("CALC:PAR:DEF?") == b"S11\n"


def test_scikit_rfs_driver_for_the_litevna(tmp_path):
    def network(receiver, source, frequencies_hz):
        return (0.1 + 0.2j) * np.array(frequencies_hz) / 1e9

    with SerialServer(LiteVna(network).answer, tmp_path / "port") as server:
        client = NanoVNAv2(f"ASRL{server.address}::INSTR")
        client.timeout, client.frequency = 10_000, skrf.Frequency(1, 2, 101, "GHz")
        assert "Firmware Version: 2.2" in client.device_info
        _, s21 = client.get_s11_s21()
    assert s21.s[:, 0, 0] == pytest.approx(network(2, 1, s21.f))
