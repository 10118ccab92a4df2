import pytest
from zaber_motion import DeviceDbSourceType, Library
from zaber_motion.ascii import Connection

from benchmarks.random_rigs import wire
from tests.support import ROOT, Bed, records, simulator
from tlma_ctrl import HardwareError, InputError
from tlma_ctrl.controllers.zaber.wire import format_request, parse_reply
from tlma_ctrl.hardware.spec import Controller


def test_bytes_that_the_vendors_client_sent_and_accepted():
    assert format_request(1, 1, 9, "move abs 10000") == b"/1 1 09 move abs 10000:B7\n"
    assert format_request(1, 1, 12, "") == b"/1 1 12:FB\n"
    assert parse_reply("@01 1 04 OK IDLE WR 01 WR:BF") == (1, 1, 4, True, False, "WR", "01 WR", True)
    assert parse_reply("@01 1 13 OK IDLE -- 10001:47") is parse_reply("!01 1 IDLE --") is None


def test_the_vendors_client_drives_our_simulator(folder):
    (folder / "empty.sqlite").touch()
    Library.disable_device_db_store()
    Library.set_device_db_source(DeviceDbSourceType.FILE, str(folder / "empty.sqlite"))
    with (
        simulator("--config", ROOT / "configs/zaber.yaml", "--link", "chain", "--unhomed", "--speed", 5),
        Connection.open_serial_port(str((folder / "chain").resolve()), direct=True) as connection,
    ):
        devices = connection.detect_devices(identify_devices=False)
        assert [device.device_address for device in devices] == list(range(1, 9))
        axis = devices[0].get_axis(1)
        assert not axis.is_homed()
        axis.home()
        axis.move_absolute(20_158)
        assert axis.is_homed() and axis.get_position() == 20_158
        assert records("trace.jsonl")[-1]["q_mm"][0] == pytest.approx(-359.751 + 10, abs=1e-3)
        axis.move_absolute(300_000, wait_until_idle=False, velocity=2000)
        assert axis.is_busy()
        axis.stop()
        assert not axis.is_busy() and 20_158 <= axis.get_position() < 300_000
        assert devices[4].get_axis(2).warnings.get_flags() == {"WR"}


def refused(bed, message):
    with pytest.raises(InputError, match=message), bed.open():
        pass
    bed.assert_at(bed.start)


def test_a_missing_device():
    bed = Bed("zaber")
    del bed.board.devices[2]
    refused(bed, r"device 2 \(s2\) is missing from the chain")


def test_a_swapped_device():
    axes = wire(["s1", "s2", "s1.e1", "s1.e2", "s2.e1", "s2.e2"], "zaber")[0][1]
    bed = Bed(wiring=[(Controller("a", "zaber", serials={"1": 77}), axes)])
    bed.board.devices[1].settings["system.serial"] = 78
    refused(bed, "serial number 78, not 77")


def test_a_scale_that_the_stage_contradicts():
    bed = Bed("zaber")
    bed.board.devices[1].axes[1].settings["limit.max"] //= 2
    refused(bed, "s1: the stage ends at 4800 microsteps.*Correct steps_per_mm")


def test_old_firmware_needs_its_stored_speed_to_agree():
    bed = Bed("zaber")
    bed.board.version = (6, 32)
    with bed.open() as rig:
        rig.move_to(bed.target)
        rig.move_to(bed.start)
    bed.board.devices[1].axes[1].settings["maxspeed"] = 99_999
    refused(bed, "Send `/1 1 set maxspeed 13107`")


def test_devices_that_send_no_checksum():
    bed = Bed("zaber")
    for device in bed.board.devices.values():
        device.settings["comm.checksum"] = 0
    with bed.open() as rig:
        rig.move_to(bed.target)
    bed.assert_at(bed.target)
    assert "no checksum" in bed.session.inspections["zaber1"].notes[0]


def test_a_stall_flag_outlives_the_program_until_homing():
    bed = Bed("zaber", ["stall"])
    for message in ("Zaber flag FS", "not homed"):
        with pytest.raises(HardwareError, match=message), bed.open() as rig:
            rig.move_to(bed.target)
