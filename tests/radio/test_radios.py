import os
import sys
import threading

import numpy as np
import pytest

from tests.radio.rooms import NO_SOURCE, SMALL, write_program
from tests.support import records, write_config
from tlma_ctrl import InputError, load_config, measure, open_rig
from tlma_ctrl.api.radios import open_radio
from tlma_ctrl.config.hardware import load_hardware
from tlma_ctrl.radio.capture import checked_capture
from tlma_ctrl.radio.contract import RadioError
from tlma_ctrl.radio.function import FunctionRadio
from tlma_ctrl.radio.program.process import ProgramRadio

AT_MM = [-20.0, 5.0, 30.0]
GOOD = np.array([[1j, 2], [3, 4j], [5, 6]])


def two_captures(folder, mishap, timeout_s=60, check=lambda: None):
    """The mishap befalls the first. However it goes, the program is gone afterwards."""
    write_program(folder, mishap)
    radio = ProgramRadio([sys.executable, "-S", "sounder.py"], folder, 1e10, timeout_s)
    try:
        return [checked_capture(radio.capture(AT_MM, check), AT_MM, 10) for _ in range(2)]
    finally:
        radio.close()
        if os.name == "posix" and (folder / "requests.jsonl").exists():
            with pytest.raises(ProcessLookupError):
                os.kill(int((folder / "pid").read_text()), 0)


@pytest.mark.parametrize(
    "quirk",
    [
        "print('\\r\\n')",
        "sys.stdout.buffer.write(b'\\xef\\xbb\\xbf')",
        "sys.stderr.write('chatter' * 100000)",
        "print('UHD 4.6 ready')",
        "print('OOD', end='')",
        'print(\'{"level": "info"}\\n[1, 2]\\nargs: {serial=1}\')',
        "sys.stdout.buffer.write(bytes(range(128, 256)))",
        "print('[' * 100000)",
        "reply.update(id=1.0, error=None, temperature=40)",
    ],
)
def test_a_program_is_asked_and_understood(tmp_path, quirk):
    first, _ = two_captures(tmp_path, quirk)
    assert records(tmp_path / "requests.jsonl")[1] == {"id": 2, "frequency_hz": 1e10, "antennas_mm": AT_MM}
    assert first.gains[1, 0] == pytest.approx(np.exp(1.25j) + 0.5 * np.exp(0.875j))


@pytest.mark.parametrize(
    ("mishap", "message"),
    [
        ("sys.exit('no USRP found')", "(?s)exit code 1.*no USRP found"),
        ("print('no device'); sys.exit(1)", "(?s)exit code 1.*on stdout was no reply: 'no device'"),
        ("print(reply)", "not a JSON object"),
        ("reply['h'] = [[[abs(g), 0] for g in row] for row in h]", "no phase: every one has an imaginary part of 0"),
        ("reply['h'] = [[[0, g.imag] for g in row] for row in h]", "no phase: every one has a real part of 0"),
        ("reply['h'] = [[[g.real] * 2 for g in row] for row in h]", "no phase: every one has re = im"),
        ("print('{\"id\": 1, \"h\": [[', end=''); sys.exit()", "not a JSON object"),
        ("[sys.stdout.write('0' * 99999) for _ in iter(int, 1)]", "too large"),
        ("[sys.stdout.write('\\n' * 99999) for _ in iter(int, 1)]", "too large"),
        ("reply = {'id': 1, 'error': 'PLL unlocked'}", "reports an error: PLL unlocked"),
        ("print(json.dumps(reply))", "an earlier request: id 1 in place of 2"),
        ("reply['id'] = True", "no number as its `id`"),
        ("del reply['h']", "no list `h`"),
        ("reply['h'][1][0][0] = float('nan')", "antenna 2 and user 1 is not finite"),
        ("reply['h'][1][0][0] = 10 ** 400", "not finite"),
        ("reply['h'][1][0][0] = 9.91e37", "the limit is 100 dB"),
        ("reply['h'][1][0][0] = '1'", "antenna 2 has"),
        ("reply['h'][2] = [0.1, 0.2]", "antenna 3 has"),
        ("reply['h'].pop()", "2 entries for 3 antennas"),
        ("reply['h'][0].pop()", "differ in their number of users"),
        ("reply['h'] = [None] * 3", "every gain is zero or not wired"),
    ],
)
def test_a_program_that_fails(tmp_path, mishap, message):
    with pytest.raises(RadioError, match=message):
        two_captures(tmp_path, mishap)


def test_stray_lines_are_shown_once_and_only_the_first_few(tmp_path):
    write_program(tmp_path, "print('ready\\nready'); [print('overflow', n) for n in range(50)]")
    with ProgramRadio([sys.executable, "-S", "sounder.py"], tmp_path, 1e10, 60) as radio:
        radio.capture(AT_MM, lambda: None)
        assert [text.split("'")[1] for text in radio.take_warnings()] == ["ready", "overflow 0", "overflow 1"]
        radio.capture(AT_MM, lambda: None)
        assert radio.take_warnings() == ()


@pytest.mark.parametrize("from_rig", [True, False])
def test_a_radio_that_is_kept_open_starts_its_program_once(folder, from_rig):
    config = write_program(folder)
    with open_rig(config, dry_run=True) as rig:
        with open_radio(rig, real_radio=True) if from_rig else open_radio(config) as radio:
            for _ in range(3):
                measure(rig, radio, captures=1)
        assert [each["id"] for each in records(folder / "requests.jsonl")] == [1, 2, 3]
        with pytest.raises(InputError, match="has been closed"):
            measure(rig, radio)


def test_a_dry_run_keeps_the_simulated_radio_open_and_starts_no_program(folder):
    with open_rig(write_program(folder), dry_run=True) as rig, open_radio(rig) as radio:
        first, second = (measure(rig, radio).measured_sum_rate for _ in range(2))
    assert first != second == pytest.approx(first, rel=0.05) and not (folder / "pid").exists()


def test_a_program_that_hangs_times_out_or_is_stopped(tmp_path):
    with pytest.raises(RadioError, match=r"did not answer within 0\.2 s"):
        two_captures(tmp_path, "time.sleep(600)", timeout_s=0.2)

    def stop_once_it_is_deaf():
        if (tmp_path / "deaf").exists():
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        deaf = "import signal; signal.signal(signal.SIGTERM, signal.SIG_IGN); open('deaf', 'w'); time.sleep(600)"
        two_captures(tmp_path, deaf, check=stop_once_it_is_deaf)


def test_a_function_that_fails_or_hangs():
    with pytest.raises(RadioError, match="raised ZeroDivisionError") as caught:
        FunctionRadio(lambda x: 1 / 0, 60).capture(AT_MM, lambda: None)
    assert isinstance(caught.value.__cause__, ZeroDivisionError)
    released = threading.Event()
    with pytest.raises(RadioError, match="did not return within"):
        FunctionRadio(lambda x: released.wait(), 0.05).capture(AT_MM, lambda: None)
    released.set()


@pytest.mark.parametrize(
    ("raw", "message"),
    [
        (GOOD.T, "2 entries for 3 antennas"),
        (GOOD[:, 0], "antenna 1 has"),
        (GOOD[..., None], "antenna 1 has"),
        (np.abs(GOOD), "phase is missing"),
        (np.abs(GOOD).astype(complex), "no phase"),
        (np.ma.masked_equal(GOOD, 3), "antenna 2 has"),
        (None, "it gave 'None'"),
        (GOOD * 0, "every gain is zero"),
    ],
)
def test_what_is_no_capture(raw, message):
    with pytest.raises(RadioError, match=message):
        checked_capture(raw, AT_MM, 10)


def test_an_antenna_that_is_not_wired_is_left_out():
    capture = checked_capture([GOOD[0].astype(np.complex64), None, (5, np.complex64(6))], AT_MM, 10)
    assert capture.antennas == (1, 3) and capture.positions_mm.tolist() == [-20, 30]
    assert capture.gains.tolist() == GOOD[::2].tolist()


@pytest.mark.parametrize(
    ("radio", "message"),
    [
        ("{command: python sounder.py}", "radio.command.*no shell"),
        ("{command: []}", "radio.command"),
        ("{comand: [x]}", "did you mean 'command'"),
        ("{settle: 50}", "radio.settle.*no unit"),
        ("{timeout: 0 s}", "radio.timeout"),
        ("{users: [a, A]}", "same name"),
        ("{users: ['=1+1']}", "is no name"),
        ("{command: [x], vna: {address: 'GPIB::16::INSTR', antennas: 1, users: {a: 2}}}", "either command or vna"),
        ("{vna: {address: 'GPIB::16::INSTR', antennas: {s9.e1: 1}, users: {a: 2}}}", "radio.vna.*no antenna"),
    ],
)
def test_a_faulty_section_is_refused_but_holds_up_no_homing(tmp_path, radio, message):
    path = write_config(tmp_path, f"{NO_SOURCE}radio: {radio}\n", array=SMALL)
    with pytest.raises(InputError, match=message):
        load_config(path)
    assert len(load_hardware(path).rig.axes) == 8


def test_times_have_units_and_a_config_needs_a_source_or_a_radio(tmp_path):
    radio = load_config(write_config(tmp_path, NO_SOURCE + "radio: {settle: 20 ms, timeout: 2 min}\n")).radio
    assert (radio.settle, radio.timeout) == (0.02, 120)
    with pytest.raises(InputError, match="or add a `radio` section"):
        load_config(write_config(tmp_path, NO_SOURCE))
