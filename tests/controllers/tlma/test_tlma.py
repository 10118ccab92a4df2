"""The adapter, through the driver."""

import pytest

from firmware_protocol.messages import Command
from firmware_protocol.toolchain import SOURCES
from simulators.tlma import board as tlma_board
from tests.controllers.boards import adapter_of, bed_with, intercept, interrupt_after
from tests.support import Bed
from tlma_ctrl import HardwareError, InputError
from tlma_ctrl.controllers.tlma import wire
from tlma_ctrl.controllers.transport.link import LinkDown

FAST = {"element": {"steps_per_mm": 100, "speed_mm_s": 40}}


@pytest.fixture(params=["python", "firmware"])
def image(request):
    return request.getfixturevalue("firmware").image if request.param == "firmware" else None


def identity(bed):
    adapter = adapter_of(bed)
    adapter.connect()
    return adapter.identify().serials


def restart(bed):
    bed.machine.bank.advance(bed.machine.bank.now_s + 0.01)
    bed.board.power_cycle()


def test_simulated_boards_differ_and_keep_their_ids(image):
    one, other = (Bed(firmware=image, identity_seed=seed) for seed in (1, 2))
    before = identity(one)
    restart(one)
    assert identity(one) == before == {"": f"{one.board.spec.identity + 1:016x}"} != identity(other)


def test_two_fresh_boards_get_different_ids_but_not_from_a_look(image):
    ids = []
    for _ in range(2):
        bed = bed_with({"blank": True}, firmware=image)
        adapter = adapter_of(bed)
        adapter.connect()
        adapter.read(bed.spec.axes)
        adapter.switches(bed.spec.axes)
        assert identity(bed) == {}
        adapter.connect()
        adapter.prepare()
        restart(bed)
        assert identity(bed) == adapter.identify().serials != {}
        ids.append(identity(bed))
    assert ids[0] != ids[1]


def test_a_board_with_protocol_1_does_all_but_jog():
    bed = bed_with({"version": 1}, homed=False)
    assert identity(bed) == {}
    with bed.open() as rig:
        with pytest.raises(InputError, match=r"protocol 1.*tlma-ctrl firmware flash"):
            rig.jog("s1", 1)
        bed.assert_at(bed.start)
        rig.home(concurrent=True)
        rig.move_to(bed.target, concurrent=True)
    bed.assert_at(bed.target)


def test_switches_and_a_jog_before_homing(image):
    bed = Bed(firmware=image, homed=False)
    bed.machine.push({"s1": -99.5})
    with bed.open() as rig:
        assert not any(rig.switches().values())
        assert rig.jog("s1", -3) == pytest.approx(-0.5) and rig.state == "unhomed"
        assert [name for name, closed in rig.switches().items() if closed] == ["s1"]
        assert rig.jog("s1", 0.25) == pytest.approx(0.25)
    assert bed.true_layout.q_mm[0] == pytest.approx(-99.75)


def test_axes_are_homed_one_program_at_a_time():
    bed = Bed(homed=False)
    for axis in bed.spec.axes:
        with bed.open() as rig:
            rig.home(axis.name)
    with bed.open() as rig:
        rig.move_to(bed.target)
    bed.assert_at(bed.target)


def test_concurrent_homing_keeps_within_the_boards_step_rate():
    bed = Bed(homed=False)
    bed.board.max_total_rate = 2 * max(round(a.homing_speed_mm_s * a.steps_per_mm) for a in bed.spec.axes)
    with bed.open() as rig:
        rig.home(concurrent=True)
        bed.assert_at(rig.layout())


@pytest.mark.parametrize("homed", [False, True])
def test_an_interrupted_homing_logs_the_way_it_went(homed):
    bed = Bed(homed=homed)
    with bed.open() as rig, pytest.raises(KeyboardInterrupt):
        interrupt_after(bed, 0.5)
        rig.home()
    assert bed.session.end["homing_mm"]["total"] == pytest.approx(sum(bed.machine.truth.travel_mm.values()))
    assert bed.session.end["homing_mm"]["total"] > 1


def test_resending_alone_keeps_the_bootloader_in_charge():
    """What the first release did after `firmware flash`: a HELLO every 64 ms for 3 s."""
    bed = Bed()
    restart(bed)
    cable, bank = bed.machine.cables["tlma1"], bed.machine.bank
    hello = bytes.fromhex("00 02 01 06 01 b3 83 84 89 00")
    for pause_s, answered in [*[(0.064, False)] * 47, (9.0, False), (9.2, False), (0.1, True)]:
        cable.write(hello)
        bank.advance(bank.now_s + pause_s)
        assert bool(cable.take()) == answered


@pytest.mark.parametrize(("understands_leave", "within_s"), [(True, 0.5), (False, 14)])
def test_a_board_that_restarted_unnoticed_is_reached(understands_leave, within_s):
    bed = Bed()
    bed.board.bootloader.understands_leave = understands_leave
    restart(bed)
    with bed.open() as rig:
        assert rig.state == "unhomed" and bed.machine.bank.now_s < within_s


def test_a_reset_during_a_move_is_named_and_the_next_command_works(image):
    bed = Bed(motors=FAST, firmware=image)
    bed.machine.push({"s1": -99, "s2": -59})
    with bed.open() as rig:
        rig.home()
        bed.machine.bank.advance(bed.machine.bank.now_s + 0.2)
        bed.machine.inject("reset@s2")
        with pytest.raises(HardwareError, match=r"the controller was reset\. All motors are stopped"):
            rig.move_axis("s2", 55)
    with bed.open() as rig:
        assert rig.state == "unhomed"


def test_a_greeting_holds_nothing_that_a_cnc_controller_acts_on():
    bed = Bed()
    written = intercept(bed, dropped=lambda _: True)
    with pytest.raises(LinkDown, match="does not answer"):
        adapter_of(bed).connect()
    assert written[-1].startswith(wire.LEAVE_BOOTLOADER)
    assert [byte for byte in b"".join(written) if byte >= 0x80 or byte in b"\x03\x18\x19!~\r\n"] == []


def test_keep_alive_feeds_the_watchdog_without_waiting():
    bed = Bed(motors={"subarray": {"speed_mm_s": 10}})
    adapter, axis, bank = adapter_of(bed), bed.spec.by_name["s2"], bed.machine.bank
    adapter.connect()
    adapter.prepare()
    adapter.start_move(axis, axis.steps(55))
    while not bank.at_rest:
        before_s = bank.now_s
        adapter.keep_alive()
        assert bank.now_s == before_s
        bank.advance(before_s + 0.05)
    assert adapter.read([axis])["s2"] == (axis.steps(55), False, True, None) and bank.now_s > 2
    assert [request.command for request in bed.board.executed] == [Command.MOVE]


def test_a_dry_run_is_no_faster_than_the_reference_firmware():
    header = (SOURCES / "core" / "board.h").read_text()
    for name in ("MAX_AXIS_RATE", "MAX_TOTAL_RATE"):
        assert f"#define {name} {getattr(tlma_board, name)}UL" in header
    bed = Bed(motors={"subarray": {"steps_per_mm": 2400, "speed_mm_s": 100}})
    with bed.open() as rig:
        rig.move_axis("s2", bed.start.q_mm[1] + 10)
    assert bed.machine.bank.now_s > 10 * 2400 / 12_000
