"""Our client against the simulated analysers, on loopback."""

import contextlib
import re
import sys
import time

import numpy as np
import pytest
import pyvisa
from pyvisa_py.sessions import Session
from pyvisa_py.tcpip import TCPIPSocketSession

from simulators.analyser.models import MODELS
from simulators.analyser.server import AnalyserServer
from tlma_ctrl.errors import InputError
from tlma_ctrl.radio.contract import RadioError
from tlma_ctrl.radio.vna.analyser import AnalyserRadio
from tlma_ctrl.radio.vna.bench.dialects import dialect_of
from tlma_ctrl.radio.vna.settings import AnalyserSettings

MAKES = ["pna", "ena", "cmt", "rs"]
SWITCH = "import pathlib\ndef select(antenna, user):\n    pathlib.Path('route').write_text(f'{antenna} {user}')\n"


def field(x_mm, user_port):
    return user_port * np.exp(0.1j * x_mm * user_port)


def is_data(message):
    return "SDAT" in message


class Lab:
    """Antennas 1 and 3 on ports 1 and 2, and two users on ports 3 and 4. One trace runs the other way."""

    def __init__(self, stack, model, traces=((1, 1), (1, 3), (1, 4), (3, 2), (2, 4)), **settings):
        self.stack, self.antennas_mm = stack, [0.0, 15.0, 30.0]
        self.analyser = MODELS[model](self.network, traces)
        self.analyser.settings |= settings
        self.server = stack.enter_context(AnalyserServer(self.analyser))

    def network(self, receiver, source, frequencies_hz):
        own, user = sorted((receiver, source))
        cable = np.exp(-2j * np.pi * (np.array(frequencies_hz) - 1e10) * 17e-9)  # any other point has another phase
        return field(self.antennas_mm[2 * own - 2], user) * cable

    def open(self, timeout_s=10.0, **changes):
        wiring = {"frequency_hz": 1e10, "antenna_ports": {1: 1, 3: 2}, "user_ports": {"a": 3, "b": 4}} | changes
        self.radio = AnalyserRadio(
            AnalyserSettings(**{"address": self.server.address} | wiring), lambda: None, timeout_s
        )
        self.stack.callback(self.radio.close)
        return self.radio

    def capture(self, check=lambda: None):
        self.antennas_mm = [x + 7 for x in self.antennas_mm]
        return self.radio.capture(self.antennas_mm, check)

    def assert_fresh_capture(self):
        first, unwired, last = self.capture()
        assert unwired is None
        expected = [[field(x, port) for port in (3, 4)] for x in self.antennas_mm[::2]]
        assert np.allclose([first, last], expected, rtol=0, atol=1e-8)

    def tamper_once(self, matches, change):
        waiting = [change]
        self.server.tamper = lambda message, reply: waiting.pop()(reply) if waiting and matches(message) else reply


@pytest.fixture
def lab(monkeypatch):
    monkeypatch.setattr("tlma_ctrl.radio.vna.bench.scpi._SHORT_WAIT_S", 0.3)
    with contextlib.ExitStack() as stack:
        yield lambda *arguments, **settings: Lab(stack, *arguments, **settings)


SET_UPS = [
    *((make, {}) for make in MAKES),
    *((make, {"averaging": "1", "averages": "4", "source": "EXT", "selected": "3"}) for make in MAKES),
    ("pna", {"mode": "HOLD", "format": "REAL,+64", "selected": "2", "type": "CW"}),
    ("pna", {"averaging": "1", "average mode": "POIN"}),
    ("rs", {"continuous": "0", "sweeps": "9", "format": "REAL,32", "type": "CW"}),
    ("ena", {"continuous": "0", "format": "REAL", "averaging": "1", "averaging trigger": "1"}),
    ("old-ena", {"averaging": "1", "averages": "3"}),
]


@pytest.mark.parametrize(("model", "settings"), SET_UPS)
def test_every_capture_is_fresh_and_the_set_up_is_put_back(lab, model, settings):
    bench = lab(model, **settings)
    bench.analyser.sweep_time_s = 0.004
    before = dict(bench.analyser.settings), [trace.name for trace in bench.analyser.traces]
    bench.analyser.parser.errors.append((-113, "left by another program"))
    radio = bench.open()
    for _ in range(3):
        bench.assert_fresh_capture()
    radio.close()
    assert (bench.analyser.settings, [trace.name for trace in bench.analyser.traces]) == before
    assert bench.analyser.parser.errors == [] and radio.users == ("a", "b")


@pytest.mark.parametrize("trigger_averages", ["0", "1"])
@pytest.mark.parametrize("model", MAKES)
def test_a_capture_averages_just_the_sweeps_that_the_user_set(lab, model, trigger_averages):
    bench = lab(model, [(1, 3)], averaging="1", averages="5", **{"averaging trigger": trigger_averages})
    bench.open(antenna_ports={1: 1}, user_ports={"a": 3})
    values = iter(range(1, 100))
    bench.analyser.network = lambda *arguments: [complex(next(values))] * len(arguments[2])
    assert [bench.capture()[0] for _ in range(2)] == [pytest.approx([3]), pytest.approx([8])]


def test_a_switch_routes_each_antenna_and_is_closed(lab, folder):
    (folder / "switch.py").write_text(SWITCH + "def close():\n    pathlib.Path('route').write_text('closed')\n")
    bench = lab("cmt", [(1, 3), (1, 4)])
    radio = bench.open(antenna_ports={1: 1, 2: 1, 3: 1}, switch=folder / "switch.py")
    bench.analyser.network = lambda _, source, hz: [source + 1j * int((folder / "route").read_text()[0])] * len(hz)
    assert bench.capture() == [[3 + 1j * antenna, 4 + 1j * antenna] for antenna in (1, 2, 3)]
    assert (folder / "route").read_text() == "3 None"
    bench.analyser.network = bench.network
    radio.close()
    assert (folder / "route").read_text() == "closed"


def test_a_switch_on_both_sides(lab, folder):
    (folder / "the_labs_relays.py").write_text(SWITCH)
    (folder / "switch.py").write_text("from the_labs_relays import select\n")
    bench = lab("rs", [(2, 1)])
    bench.open(antenna_ports={1: 1, 2: 1}, user_ports={"5": 2, "7": 2}, switch=folder / "switch.py")
    bench.analyser.network = lambda *at: [complex(*map(int, (folder / "route").read_text().split()))] * len(at[2])
    assert bench.capture() == [[1 + 5j, 1 + 7j], [2 + 5j, 2 + 7j], None]


@pytest.mark.parametrize(
    ("source", "kind", "words"),
    [
        (None, InputError, "no such file"),
        ("def select(:\n", InputError, "switch.py:1: SyntaxError"),
        ("def choose(antenna, user): ...\n", InputError, "must define"),
        ("async def select(antenna, user): ...\n", InputError, "must define a plain function"),
        (
            "def select(antenna, user):\n    raise OSError('relay')\n",
            RadioError,
            r"switch.py:2: select.*OSError: relay",
        ),
        ("def select(antenna, user):\n    raise SystemExit(4)\n", RadioError, "SystemExit"),
        ("import time\ndef select(antenna, user):\n    time.sleep(3)\n", RadioError, "did not end within 0.5 s"),
    ],
)
def test_a_switch_that_fails(lab, folder, source, kind, words):
    if source:
        (folder / "switch.py").write_text(source)
    bench = lab("pna")
    with pytest.raises(kind, match=words):
        bench.open(0.5, switch=folder / "switch.py")
        bench.capture()
    assert bench.analyser.free_running


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda reply: b"\xff\x00<html>\n", "not with 22 numbers"),
        (lambda reply: reply[: reply.rindex(b",")] + b"\n", "not with 22 numbers"),
        (lambda reply: b"+1\n", "not with 22 numbers"),
        (lambda reply: b"1," * 3_000_000, "at most 65536 bytes"),
        (lambda reply: b",".join([b"9.91E37"] * 22) + b"\n", r"9.91E37\) for antenna 1 and user a"),
        (lambda reply: b",".join([b"-9.9E37"] * 22) + b"\n", "no finite number"),
        (lambda reply: b",".join([b"nan"] * 22) + b"\n", "no finite number"),
        (lambda reply: reply + reply, "answered SYST:ERR.*not with an error"),
        (lambda reply: None, "did not answer CALC1:DATA"),
        (lambda reply: reply[:40], "did not answer CALC1:DATA"),
        (lambda reply: time.sleep(0.7) or reply, "did not answer CALC1:DATA"),
    ],
    ids=["garbage", "short", "other", "flood", "NaN", "infinite", "word", "twice", "silent", "cut", "late"],
)
def test_a_bad_reply_is_refused_and_spoils_no_later_capture(lab, change, words):
    bench = lab("pna")
    before = dict(bench.analyser.settings)
    bench.open(0.5)
    bench.tamper_once(is_data, change)
    with pytest.raises(RadioError, match=words):
        bench.capture()
    assert bench.analyser.settings == before
    bench.assert_fresh_capture()
    bench.radio.close()
    assert bench.analyser.settings == before


def test_a_queued_error_refuses_the_capture(lab):
    bench = lab("rs")
    bench.open()
    bench.tamper_once(
        re.compile("INIT1:IMM").match, lambda r: bench.analyser.parser.errors.append((7, "Overload")) or r
    )
    with pytest.raises(RadioError, match="reported 7 'Overload' during a sweep"):
        bench.capture()


def test_an_analyser_that_says_done_without_sweeping(lab):
    bench = lab("ena")
    bench.open()
    bench.assert_fresh_capture()
    bench.analyser.on("TRIGger:SINGle", lambda *_: None)
    with pytest.raises(RadioError, match="did not sweep"):
        bench.capture()


def test_a_long_average_outlasts_the_plain_time_out(lab):
    bench = lab("pna", averaging="1", averages="8")
    bench.analyser.sweep_time_s = 0.1
    bench.open(0.5)
    bench.assert_fresh_capture()


def test_a_stop_gets_through_during_a_sweep_and_the_set_up_is_put_back(lab):
    bench = lab("pna")
    before = dict(bench.analyser.settings)
    bench.open()
    bench.analyser.sweep_time_s = 0.5

    def check():
        if bench.analyser.sweeping:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        bench.capture(check)
    assert bench.analyser.settings == before and not any(map(is_data, bench.server.messages))


def test_an_analyser_that_is_switched_off(lab, caplog):
    bench = lab("ena")
    bench.open(0.5)
    bench.server.switch_off()
    with pytest.raises(RadioError, match="the analyser at TCPIP::127"):
        bench.capture()
    assert "TRIG:SOUR INT" in caplog.text
    with pytest.raises(RadioError, match=r"cannot reach.*radio.vna.address"):
        bench.open()


def test_a_sweep_that_is_edited_between_captures(lab):
    bench = lab("pna")
    bench.open()
    bench.analyser.settings |= {"start": "1e10", "stop": "1.02e10"}
    bench.assert_fresh_capture()
    bench.analyser.settings["start"] = "1.01e10"
    with pytest.raises(RadioError, match="no sweep point"):
        bench.capture()


@pytest.mark.parametrize("model", MAKES)
@pytest.mark.parametrize(
    ("settings", "changes", "words"),
    [
        ({}, {"user_ports": {"a": 3, "b": 5}}, "no trace of S15, S25; it shows S11, S13"),
        ({}, {"frequency_hz": 28e9}, "no sweep point at the array's 28 GHz; the nearest is 10.1 GHz"),
        ({"output": "0"}, {}, "source .* is switched off"),
        ({}, {"direction": "uplink"}, "no trace of S23"),
        ({"type": "POW"}, {}, "sweep of type POW"),
    ],
)
def test_a_set_up_that_cannot_work_is_refused_on_opening(lab, model, settings, changes, words):
    bench = lab(model, **settings)
    before = dict(bench.analyser.settings)
    with pytest.raises(InputError, match=words):
        bench.open(**changes)
    assert bench.analyser.settings == before


@pytest.mark.parametrize(("changes", "words"), [({"dialect": "ena"}, "-113"), ({"channel": 2}, "-114")])
def test_a_refused_query_is_explained_from_the_error_queue(lab, changes, words):
    with pytest.raises(RadioError, match=f"refused CALC.* with {words}"):
        lab("pna").open(0.5, **changes)


def test_an_unknown_model_hears_nothing_until_the_config_names_its_dialect(lab):
    bench = lab("rs")
    bench.analyser.identity = "LibreVNA,LibreVNA-GUI,0,1.6"
    with pytest.raises(InputError, match=r"LibreVNA.*radio.vna.dialect"):
        bench.open()
    assert bench.server.messages == ["*IDN?"]
    bench.open(dialect="rs")
    bench.assert_fresh_capture()


def test_memory_traces_and_a_pna_with_nothing_selected(lab):
    bench = lab("rs", [(1, 3), (1, 3), (1, 4), (2, 3), (2, 4)])
    bench.analyser.traces[0].name = "Mem6[Trc2]"
    bench.analyser.settings["selected"] = "0"
    bench.open()
    bench.assert_fresh_capture()
    assert not any("Mem6" in message for message in bench.server.messages)


@pytest.mark.parametrize(
    ("identity", "dialect"),
    [
        ("Keysight Technologies,E5080B,MY1,A.20.10", "pna"),
        ("Keysight Technologies,N5264B,MY1,A.13.95", "pna"),
        ("Keysight Technologies,N5290A,MY1,A.13.95", "pna"),
        ("Agilent Technologies,E8362C,MY1,A.09.42", "pna"),
        ("Keysight Technologies,E5063A,MY1,A.05.08", "ena"),
        ("Copper Mountain Technologies, C4220, 1, 1.0", "cmt"),
        ("Rohde&Schwarz,ZVA50-4Port,1,3.6", "rs"),
        ("Rohde-Schwarz,ZNBT8-16Port,1,2.70", "rs"),
        ("Rohde&Schwarz,SMW200A,1,4.7", None),
        ("Keysight Technologies,N9918A,MY1,A.10", None),
    ],
)
def test_identities(identity, dialect):
    assert dialect_of(identity) == dialect


def test_without_pyvisa(lab, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyvisa", None)
    with pytest.raises(InputError, match=r"tlma-ctrl\[vna\]"):
        lab("pna").open()


@pytest.mark.parametrize("model", MAKES)
def test_a_sweep_that_was_under_way_stays_out_of_the_first_average(lab, model):
    bench = lab(model, averaging="1", averages="2")
    bench.analyser.sweep_time_s = 0.15
    bench.open()
    bench.tamper_once(lambda message: "AVER:CLE" in message, lambda reply: time.sleep(0.2) or reply)
    bench.assert_fresh_capture()


def one_way(bench, dead_receivers):
    rng = np.random.default_rng(0)
    bench.analyser.network = lambda receiver, source, hz: (
        1e-5 * rng.normal(size=len(hz)) if receiver in dead_receivers else bench.network(receiver, source, hz)
    )


BOTH_WAYS = [pair for own in (1, 2) for user in (3, 4) for pair in ((own, user), (user, own))]


@pytest.mark.parametrize(
    ("dead", "direction", "used", "warning"),
    [
        ((), None, "S13", None),
        ((), "downlink", "S31", None),
        ((1, 2), None, "S31", r"downlink \(S31, S41, S32, S42\) is 1\d\d dB stronger .* The downlink is used"),
        ((3, 4), None, "S13", "The uplink is used"),
        ((1, 2), "downlink", "S31", None),
        ((1, 2), "uplink", "S13", r"downlink \(S31.* is 1\d\d dB stronger .* The uplink is used"),
    ],
)
def test_the_direction_that_is_read(lab, dead, direction, used, warning):
    bench = lab("pna", BOTH_WAYS)
    one_way(bench, dead)
    radio = bench.open(direction=direction)
    for _ in range(2):
        bench.capture() if int(used[1]) in dead else bench.assert_fresh_capture()
    warnings = radio.take_warnings()
    assert radio.conditions.traces[0] == used and len(warnings) == bool(warning)
    assert not warning or re.search(warning, warnings[0])


def test_what_was_really_measured_is_told(lab):
    bench = lab("ena", start="9.909e9", stop="10.109e9", power="-17.5")
    radio = bench.open()
    bench.capture()
    assert str(radio.conditions).startswith("S13, S14, S32, S24 at 10.009 GHz, source power -17.5 dBm (Agilent")
    assert "measured at 10.009 GHz" in "".join(radio.take_warnings())
    bench.analyser.settings["power"] = "0"
    bench.capture()
    assert ["set-up changed" in text for text in radio.take_warnings()] == [True]


@pytest.mark.parametrize("keeps_talking", [False, True])
def test_a_model_that_cannot_tell_its_power_is_asked_once(lab, keeps_talking):
    def refuse(*_):
        bench.analyser.parser.errors.append((-113, "Undefined header"))
        return "0" if keeps_talking else None

    bench = lab("pna")
    bench.analyser.on("SOURce#:POWer?", refuse)
    radio = bench.open()
    bench.assert_fresh_capture()
    assert radio.conditions.source_power_dbm is None and bench.server.messages.count("SOUR1:POW?") == 1


def test_an_rs_screen_stays_on(lab):
    bench = lab("rs")
    bench.open()
    assert bench.analyser.settings["screen"] == "1"


def test_copper_mountain_is_triggered_only_once_it_waits_for_that(lab):
    bench = lab("cmt", averaging="1", averages="2")
    bench.analyser.rearming_s = 0.1
    bench.open()
    bench.assert_fresh_capture()


def test_a_bus_that_cannot_clear_its_device(lab, monkeypatch):
    """As PyVISA-py's USB session, which inherits this answer."""
    bench = lab("pna")
    opened = []
    real_open = pyvisa.ResourceManager.open_resource
    monkeypatch.setattr(TCPIPSocketSession, "clear", lambda self: opened.append(self) or Session.clear(self))
    monkeypatch.setattr(
        pyvisa.ResourceManager, "open_resource", lambda self, _, **keys: real_open(self, bench.server.address, **keys)
    )
    bench.open(address="USB0::0x2A8D::0x0001::MY0::INSTR")
    bench.assert_fresh_capture()
    assert opened
