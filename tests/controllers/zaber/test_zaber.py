import pytest
from zaber_motion import DeviceDbSourceType, Library
from zaber_motion.ascii import Connection

from tests.controllers.boards import adapter_of, bed_with, intercept, interrupt_after
from tests.support import ROOT, Bed, records, simulator
from tests.trials.random_rigs import wire
from tlma_ctrl import HardwareError, InputError, load_config
from tlma_ctrl.controllers.zaber.wire import format_request, parse_reply
from tlma_ctrl.spec.rig import Controller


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
        home_mm = load_config(ROOT / "configs/zaber.yaml").rig.axes[0].home_mm
        assert records("trace.jsonl")[-1]["q_mm"][0] == pytest.approx(home_mm + 10, abs=1e-3)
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


def serials(bed):
    adapter = adapter_of(bed)
    problems = adapter.connect().problems
    return adapter.identify().serials, problems


def test_every_device_that_answers_gives_its_serial_also_when_one_is_missing():
    bed, other = Bed("zaber"), Bed("zaber", identity_seed=1)
    bed.board.devices[9] = bed.board.devices.pop(2)
    bed.board.devices[9].address = 9
    found, problems = serials(bed)
    assert found == {str(number): str(each.settings["system.serial"]) for number, each in bed.board.devices.items()}
    assert problems and len({*found.values(), *serials(other)[0].values()}) == 12


@pytest.mark.parametrize("version", [(6, 32), (7, 42)])
def test_a_parked_axis_stays_parked_until_it_is_homed(version):
    bed = bed_with({"parked": True}, "zaber")
    bed.board.version = version
    with bed.open() as rig:
        rig.switches()
        with pytest.raises(HardwareError, match="s1 is parked; homing unparks it"):
            rig.move_to(bed.target)
        assert all(device.axes[1].parked for device in bed.board.devices.values())
        rig.home()
        rig.move_to(bed.target)
    bed.assert_at(bed.target)
    assert "tools parking unpark" in bed.session.inspections["zaber1"].notes[0]


def test_a_closed_loop_stage_ends_a_microstep_off():
    bed = Bed("zaber", motors={"subarray": {"tolerance_mm": 0.0125}}, clearance_mm=0.1)
    with bed.open() as rig:
        rig.home()
        rig.move_axis("s2", 50)
    with bed.open() as rig:
        rig.move_axis("s1", 0)
    assert bed.true_layout.q_mm == pytest.approx([0, 50]) and not bed.machine.truth.collisions
    axis = bed.spec.by_name["s2"]
    assert abs(adapter_of(bed).read([axis])["s2"].steps - axis.steps(50)) == 1


@pytest.mark.parametrize(("flag", "cause"), [("FD", "driver disabled"), ("WM", "pushed while at rest")])
def test_a_flag_that_the_device_drops_by_itself_still_needs_a_homing(flag, cause):
    bed = Bed("zaber")
    raised = bed.board.devices[1].axes[1].flags
    raised.add(flag)
    with bed.open() as rig:
        raised.clear()
        with pytest.raises(HardwareError, match=cause):
            rig.move_to(bed.target)
        with pytest.raises(InputError, match=cause):
            rig.jog("s1", 1)
        bed.assert_at(bed.start)
        rig.home()
        rig.move_to(bed.target)
    bed.assert_at(bed.target)


def test_homing_with_the_driver_off_says_how_to_turn_it_on():
    bed = Bed("zaber")
    bed.board.devices[1].axes[1].flags.add("FD")
    with pytest.raises(HardwareError, match="`/1 1 driver enable`"), bed.open() as rig:
        rig.home()


def test_looking_only_asks():
    bed = bed_with({"parked": True}, "zaber", homed=False)
    bed.board.devices[1].axes[1].flags.add("FS")
    written = intercept(bed)
    with bed.open() as rig:
        rig.switches()
    commands = {b" ".join(data.partition(b":")[0].split()[3:5]) for data in written}
    assert {command for command in commands if not command.startswith(b"get ")} == {b"", b"warnings"}


def test_a_jog_before_homing_goes_towards_the_sensor_first_and_stops_there():
    bed = Bed("zaber", homed=False)
    bed.machine.push({"s1": -97})
    with bed.open() as rig:
        with pytest.raises(InputError, match="Jog it the other way"):
            rig.jog("s1", 1)
        assert (rig.jog("s1", -2), rig.jog("s1", 1)) == (-2, 1) and not rig.switches()["s1"]
        assert rig.jog("s1", -5) is None and rig.switches()["s1"] and rig.jog("s1", -5) == 0
        assert rig.jog("s1", 4) == 4
    assert bed.true_layout.q_mm[0] == pytest.approx(-96)
    assert not adapter_of(bed).read(bed.spec.axes[:1])["s1"].homed


def test_old_firmware_cannot_jog_before_homing():
    bed = Bed("zaber", homed=False)
    bed.board.version = (6, 32)
    with bed.open() as rig, pytest.raises(InputError, match=r"needs Zaber firmware 7\.25"):
        rig.jog("s1", -1)
    bed.assert_at(bed.start)


@pytest.mark.parametrize("homed", [False, True])
def test_an_interrupted_homing_logs_the_way_it_went(homed):
    bed = Bed("zaber", homed=homed)
    with bed.open() as rig, pytest.raises(KeyboardInterrupt):
        interrupt_after(bed, 0.2)
        rig.home(concurrent=True)
    travel_mm = bed.machine.truth.travel_mm
    assert bed.session.end["homing_mm"]["total"] == pytest.approx(sum(travel_mm.values()))
    assert min(travel_mm.values()) > 0  # both layers were under way


@pytest.mark.parametrize("concurrent", [False, True])
def test_replies_that_come_200_ms_late_beside_a_board_with_a_watchdog(concurrent):
    wiring = [*wire(["s1", "s1.e1", "s1.e2", "s2.e1"], "zaber"), *wire(["s2", "s2.e2"], "tlma")]
    bed = bed_with({"late_s": 0.2}, wiring=wiring, homed=False)
    with bed.open() as rig:
        rig.home(concurrent=concurrent)
        rig.move_to(bed.target, concurrent=concurrent)
    bed.assert_at(bed.target)
    assert bed.session.end["resends"] == 0


def test_replies_that_become_late_in_mid_move():
    bed = Bed("zaber")
    with bed.open() as rig:
        bed.when("sample", lambda: setattr(bed.board, "late_s", 0.2))
        rig.move_to(bed.target, concurrent=True)
    bed.assert_at(bed.target)


def test_damage_without_a_checksum_invents_no_setting():
    for seed in range(25):
        bed = Bed("zaber", ["noise=0.005"], seed=seed)
        for device in bed.board.devices.values():
            device.settings["comm.checksum"] = 0
        found, problems = serials(bed)
        assert not problems and found == serials(Bed("zaber"))[0]
