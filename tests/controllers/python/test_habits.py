"""Real stages start late, keep stale flags, jitter and settle."""

import pytest

from tlma_ctrl import HardwareError, InputError, Layout


def homes(bench):
    return {axis.name: axis.home_mm for axis in bench.spec.axes}


@pytest.mark.parametrize("options", [{"start_delay_s": 0.6}, {"settle_s": 0.5}, {"start_delay_s": 0}])
def test_a_late_start_and_slow_settling_are_waited_for(bench, options):
    bench.options.update(options)
    with bench.open() as rig:
        rig.home()
        assert bench.truth_mm() == pytest.approx(homes(bench), abs=0.001)
        rig.move_to(bench.target, concurrent=True)
        assert bench.truth_mm() == pytest.approx(bench.target.by_axis(), abs=0.03)
    assert not bench.machine.truth.collisions


def test_a_stale_flag_at_a_count_of_zero_is_no_homing(bench):
    """s1 reads 0 and homed, though it is far out. If s2 set off on that, it would run into it."""
    with bench.open() as rig:
        rig.move_to(bench.target)
    bench.options["start_delay_s"] = 0.5
    bench.machine.bank.motors["s1"].rezero()
    arrivals = []
    with bench.open() as rig:
        bench.session.run_log.listeners.append(lambda r: r["event"] == "homed" and arrivals.append(bench.truth_mm()))
        rig.home()
    assert arrivals[0]["s1"] == pytest.approx(homes(bench)["s1"], abs=0.001)
    assert not bench.machine.truth.collisions


def test_a_stage_that_never_says_moving_is_followed_by_its_readings(bench):
    for stage in bench.stages.values():
        stage.instead["status"] = lambda real: (real()[0], False, real()[2])
    with bench.open() as rig:
        rig.home()
        rig.move_to(bench.target)
    bench.assert_at(bench.target)


def test_a_stop_that_comes_before_the_start_is_repeated(bench):
    bench.options["start_delay_s"] = 0.5
    with bench.open() as rig:
        bench.after(0.1, lambda: bench.session.stops.request("the test"))
        with pytest.raises(KeyboardInterrupt):
            rig.move_to(bench.target, concurrent=True)
        bench.assert_all_stopped_short()
        bench.assert_at(rig.layout())


def test_an_interrupted_homing_outweighs_the_flag_also_for_the_next_rig(bench):
    bench.stages["s1"].instead["status"] = lambda real: (*real()[:2], True)
    with bench.open() as rig:
        rig.move_to(bench.target)
        before_mm = bench.truth_mm()["s1"]
        bench.after(0.1, lambda: bench.session.stops.request("the test"))
        with pytest.raises(KeyboardInterrupt):
            rig.home()
    gone_mm = before_mm - bench.truth_mm()["s1"]
    assert bench.session.end["homing_mm"]["total"] == pytest.approx(gone_mm, abs=0.05) and 5 < gone_mm < 79
    with bench.open() as rig:
        assert rig.state == "unhomed"
        rig.home()
        assert rig.state == "ready"


def test_jitter_does_not_pile_up_as_displacement(bench):
    with bench.open() as rig:
        moved_mm = rig.move_to(bench.target)["total"]
        assert moved_mm == pytest.approx(sum(bench.machine.truth.travel_mm.values()), abs=0.2)
        for _ in range(30):
            assert rig.layout() == bench.target
            assert rig.move_to(bench.target)["total"] == 0
        assert rig.displacement_mm["total"] == moved_mm
    commands = bench.bus.count("s1", "start_move")
    with bench.open() as rig:
        assert rig.move_to(bench.target)["total"] == 0
    assert bench.bus.count("s1", "start_move") == commands


@pytest.mark.parametrize(
    ("method", "stand_in", "message"),
    [
        ("start_move", lambda real, mm: None, "s2 stopped .* its target was [^`]* Check that its motor is on"),
        ("start_move", lambda real, mm: real(mm - 0.1), r"s2 stopped .* raise its `tolerance` above 0\.[01]\d+ mm"),
        ("start_homing", lambda real: None, r"s2 ended its homing at .*, where status\(\) must give 0"),
    ],
)
def test_a_command_that_misses_is_a_fault(bench, method, stand_in, message):
    bench.stages["s2"].instead[method] = stand_in
    with pytest.raises(HardwareError, match=message), bench.open() as rig:
        rig.home()
        rig.move_to(bench.target)


def test_a_jog_before_homing_is_refused_with_the_way_out(bench):
    bench.machine.boards["stages"].power_cycle()
    with bench.open() as rig, pytest.raises(InputError, match=r"s1 is a Python stage.*`tlma-ctrl home s1`"):
        rig.jog("s1", 1)
    assert not bench.bus.count("s1", "start_move")


def test_a_target_at_the_edge_of_the_tolerance_is_no_fault(bench):
    for _ in range(6):
        rows = [[mm + 0.02 for mm in bench.machine.truth.rows_mm[0]], *bench.start.d_mm]
        with bench.open() as rig:
            rig.move_to(Layout.from_rows(rows))
            rig.move_axis("s1.e1", 8)


def test_slow_answers_make_no_stage_overdue(bench):
    bank = bench.machine.bank
    for stage in bench.stages.values():
        stage.before = lambda: bank.advance(bank.now_s + 0.4)
    with bench.open() as rig:
        rig.home(concurrent=True)
        rig.move_to(bench.start, concurrent=True)
        rig.move_to(bench.target, concurrent=True)
    bench.assert_at(bench.target)
