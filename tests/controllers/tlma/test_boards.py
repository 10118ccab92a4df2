"""The spec's rules, on the Python board and on the compiled firmware alike, without the driver."""

import pytest

from firmware_protocol.frames import FrameDecoder, encode_frame
from firmware_protocol.messages import NO_AXIS, AxisStatus, Command, Fault, Hello, Reply, Request, Result
from simulators.transport.virtual import VirtualPort
from tests.controllers.boards import bed_with
from tests.firmware_protocol.spec_examples import EXCHANGE


class Host:
    """Axes 0 and 1 are carriages, 2400 and 7200 steps from home."""

    def __init__(self, bed):
        self.bed, self.seq, self._decoder = bed, 0, FrameDecoder()
        self._port = VirtualPort(bed.machine, "tlma1")
        self.wait(0.02)

    def wait(self, seconds):
        self.bed.machine.bank.advance(self.bed.machine.bank.now_s + seconds)

    def raw(self, body):
        self._port.write(encode_frame(body))
        self.wait(0.07 if body[2] == Command.SET_ID else 0.015)  # a chip's EEPROM is slow
        (reply,) = map(Reply.unpack, self._decoder.feed(self._port.read(0)))
        return reply

    def ask(self, command, *arguments, seq=None):
        self.seq += seq is None
        return self.raw(Request(self.seq if seq is None else seq, command, arguments).pack())

    def status(self, axis):
        return AxisStatus.unpack_all(self.ask(Command.STATUS, axis).data)[0]

    def do(self, command, *arguments):
        assert self.ask(command, *arguments).result == Result.OK

    def rest(self):
        while self.status(0).moving or self.status(1).moving:
            self.wait(0.05)

    def set_up(self):
        self.do(Command.HELLO)
        for axis in (0, 1):
            self.do(Command.CONFIGURE, axis, 8000, 40_000, 8000, 9600, 160, 0)
            self.do(Command.GUARD, axis, 0 if axis else NO_AXIS, 12_500_000, 0)

    def home(self):
        self.set_up()
        for axis in (0, 1):
            self.do(Command.HOME, axis, 11_000, 0)
            self.rest()


@pytest.fixture(params=["python", "firmware"])
def host(request):
    image = request.getfixturevalue("firmware").image if request.param == "firmware" else None
    bed = bed_with({"blank": True}, homed=False, firmware=image)
    yield Host(bed)
    assert not bed.machine.truth.collisions


def test_nothing_moves_before_hello_set_up_and_homing(host):
    assert host.ask(Command.HOME, 0, 100, 0).result == Result.STALE
    assert Hello.unpack(host.ask(Command.HELLO).data)[:2] == (1, 16)
    assert host.ask(Command.HOME, 0, 100, 0).result == Result.NOT_CONFIGURED
    host.set_up()
    assert host.ask(Command.MOVE, 0, 10).result == Result.NOT_HOMED
    assert host.ask(Command.HOME, 1, 100, 0).result == Result.TOO_CLOSE
    host.bed.assert_at(host.bed.start)


def test_malformed_requests(host):
    host.home()
    assert host.raw(b"\x00\x10\x63").result == host.raw(b"\x01\x10\x05\x00").result == Result.BAD_COMMAND
    host.seq = 0x1001
    assert host.ask(Command.MOVE, 16, 0).result == host.ask(Command.STATUS, 0, 16).result == Result.BAD_AXIS
    assert host.ask(Command.GUARD, 1, 1, 5, 0).result == Result.BAD_AXIS
    assert (
        host.ask(Command.CONFIGURE, 0, 0, 1, 1, 1, 1, 0).result
        == host.ask(Command.WATCHDOG, 49).result
        == Result.BAD_VALUE
    )
    assert host.ask(Command.MOVE, 1, 9601).result == host.ask(Command.MOVE, 1, -1).result == Result.OUT_OF_RANGE


def test_a_resend_runs_nothing_and_a_late_command_is_stale(host):
    host.home()
    host.do(Command.MOVE, 1, 4000)
    move_seq = host.seq
    assert host.ask(Command.MOVE, 1, 4000, seq=move_seq).result == Result.OK  # not BUSY
    host.do(Command.STOP)
    host.rest()
    assert host.ask(Command.MOVE, 1, 4000, seq=move_seq).result == Result.STALE
    assert host.status(1)[1:3] == (False, True) and 0 < host.status(1).position < 4000


def test_the_guard_refuses_whatever_could_collide(host):
    host.home()
    assert host.ask(Command.MOVE, 0, 1).result == Result.TOO_CLOSE
    host.do(Command.MOVE, 1, 2000)
    assert host.ask(Command.MOVE, 0, 2000).result == Result.TOO_CLOSE  # its neighbour may yet stall
    host.rest()
    assert host.ask(Command.MOVE, 0, 2001).result == Result.TOO_CLOSE
    host.do(Command.MOVE, 0, 2000)
    assert host.ask(Command.MOVE, 1, 1900).result == Result.TOO_CLOSE  # its neighbour is heading there
    host.rest()
    assert host.bed.true_layout.q_mm == pytest.approx([-75, -35])


def test_the_watchdog_brakes_and_latches(host):
    host.home()
    host.do(Command.MOVE, 1, 9600)
    host.wait(2)
    position, moving, homed, _, fault = host.status(1)
    assert (moving, homed, fault) == (False, True, Fault.WATCHDOG) and position < 4400
    assert host.bed.true_layout.q_mm[1] == pytest.approx(-60 + position / 80)
    assert host.ask(Command.MOVE, 1, 0).result == Result.FAULTED
    host.do(Command.CLEAR)
    host.do(Command.MOVE, 1, 0)


def test_homing_gives_up_at_its_travel_limit(host):
    host.set_up()
    host.do(Command.HOME, 0, 800, 0)
    host.rest()
    assert host.status(0)[2:] == (False, False, Fault.NO_SWITCH)
    assert host.bed.true_layout.q_mm[0] == pytest.approx(-80)


def test_a_restart_changes_the_boot_id_and_forgets_homing(host):
    host.home()
    before = host.ask(Command.HELLO).boot_id
    host.bed.board.power_cycle()
    host.wait(0.82)
    assert host.ask(Command.HELLO).boot_id != before and not host.status(0).homed


def test_the_specs_whole_exchange(host):
    assert len(EXCHANGE) == 14
    for name, request, documented in EXCHANGE:
        host.wait(0.4 if "later" in name else 0)
        reply, expected = host.raw(request), Reply.unpack(documented)
        assert reply[:3] == expected[:3], name
        # How far a moving axis has come depends on the timing.
        skipped = 4 if name == "STATUS" else 0
        assert reply.data[skipped:] == expected.data[skipped:], name
    assert host.bed.true_layout.q_mm[0] == pytest.approx(-100 + 1000 / 80)


def test_hello_forgets_the_stored_result_and_nothing_else(host):
    host.home()
    host.do(Command.MOVE, 1, 4000)
    assert host.ask(Command.HELLO, seq=host.seq).result == Result.OK
    assert host.ask(Command.MOVE, 1, 4000, seq=host.seq).result == Result.STALE
    assert host.status(1)[1:3] == (True, True)


def test_the_id_and_the_fingerprint_outlast_a_loss_of_power(host):
    host.set_up()
    assert Hello.unpack(host.ask(Command.HELLO).data)[4:] == (3, 0, 0)
    assert host.ask(Command.SET_ID, 0).result == host.ask(Command.SET_ID, 2**64 - 1).result == Result.BAD_VALUE
    host.do(Command.SET_ID, 2**63 + 5)
    host.do(Command.SET_FINGERPRINT, 0x54123456)
    host.do(Command.JOG, 0, 400, 800)
    assert host.ask(Command.SET_ID, 6).result == host.ask(Command.SET_FINGERPRINT, 6).result == Result.BUSY
    host.bed.board.power_cycle()
    host.wait(0.82)
    assert Hello.unpack(host.ask(Command.HELLO).data)[5:] == (2**63 + 5, 0x54123456)


def test_a_jog_is_short_slow_and_alone(host):
    host.do(Command.HELLO)
    assert host.ask(Command.JOG, 0, 10, 100).result == Result.NOT_CONFIGURED
    host.set_up()
    assert {host.ask(Command.JOG, 0, steps, 100).result for steps in (401, -401, -(2**31))} == {Result.OUT_OF_RANGE}
    assert {host.ask(Command.JOG, 0, 10, speed).result for speed in (0, 8001)} == {Result.BAD_VALUE}
    host.do(Command.JOG, 0, 400, 4000)
    assert host.ask(Command.JOG, 1, 10, 100).result == Result.BUSY
    host.rest()
    assert host.status(0) == (400, False, False, False, Fault.NONE)
    assert host.bed.true_layout.q_mm[0] == pytest.approx(-65)


@pytest.mark.parametrize("reversed_motor", [False, True])
def test_a_jog_ends_at_the_switch_whichever_way_the_motor_turns(host, reversed_motor):
    host.bed.machine.push({"s1": -99})
    if reversed_motor:
        host.bed.machine.inject("reversed@s1")
    host.set_up()
    towards_switch = 1 if reversed_motor else -1
    host.do(Command.JOG, 0, towards_switch * 400, 4000)
    host.rest()
    assert host.status(0) == (towards_switch * 80, False, False, True, Fault.NONE)
    host.do(Command.JOG, 0, -40, 4000)
    host.rest()
    assert host.bed.true_layout.q_mm[0] == pytest.approx(-100)


def test_a_jog_leaves_a_closed_switch_and_un_homes(host):
    host.home()
    host.do(Command.JOG, 1, 160, 4000)
    host.rest()
    assert host.status(1) == (160, False, False, False, Fault.NONE)


def test_an_axis_follows_its_neighbour_home_only_if_it_is_no_faster(host):
    host.set_up()
    host.do(Command.CONFIGURE, 1, 8000, 40_000, 8001, 9600, 160, 0)
    host.do(Command.HOME, 0, 11_000, 0)
    assert host.ask(Command.HOME, 1, 11_000, 0).result == Result.TOO_CLOSE
    host.do(Command.STOP)
    host.set_up()
    host.do(Command.HOME, 0, 1000, 0)
    host.do(Command.HOME, 1, 11_000, 0)
    host.rest()
    assert host.status(0).fault == Fault.NO_SWITCH and -1000 < host.status(1).position < 0  # it halted too
