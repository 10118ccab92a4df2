"""The spec's rules, on the Python board and on the compiled firmware alike, without the driver."""

import pytest

from firmware_protocol.frames import FrameDecoder, encode_frame
from firmware_protocol.messages import NO_AXIS, AxisStatus, Command, Fault, Hello, Reply, Request, Result
from simulators.virtual import VirtualPort
from tests.support import Bed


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
        self.wait(0.015)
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
    bed = Bed(homed=False, firmware=image)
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
