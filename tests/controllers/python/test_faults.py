"""Methods that raise, hang or return NaN, and the threads that call them."""

import sys
import threading
import time

import pytest

from tests.controllers.python.lab import CONFIG, NAMES, LiveLab, write_lab
from tests.support import wait_for
from tlma_ctrl import HardwareError, InputError, Layout, open_rig

FAR = Layout([-60, -19], [[16, 32], [16, 32]])


def broken(real, *arguments):
    raise OSError("cable\nloose")


def once_under_way(bench, name, method, stand_in):
    bench.after(0.06, lambda: bench.stages[name].instead.update({method: stand_in}))


def same_object(bus):
    return [pair for pair in bus.overlaps if pair[0] == pair[1]]


@pytest.mark.parametrize(
    ("stand_in", "message"),
    [
        (broken, "raised OSError: cable loose"),
        (lambda real: sys.exit(1), "raised SystemExit: 1"),
        (lambda real: (float("nan"), True, True), r"returned \(nan, True, True\)"),
    ],
)
def test_a_failed_status_names_the_stage_and_stops_all(bench, stand_in, message):
    with pytest.raises(HardwareError, match=rf"s2\.e2 failed: its status\(\) {message}"), bench.open() as rig:
        once_under_way(bench, "s2.e2", "status", stand_in)
        rig.move_to(bench.target, concurrent=True)
    assert all(bench.bus.count(name, "stop") for name in NAMES) and bench.session.end["status"] == "fault"
    bench.assert_all_stopped_short()


def test_a_start_that_raises_may_have_started_the_motor(bench):
    bench.stages["s1"].instead["start_move"] = lambda real, mm: broken(real(mm))
    with pytest.raises(HardwareError, match=r"s1 failed: its start_move\(80.0\) raised"), bench.open() as rig:
        rig.move_to(bench.target, concurrent=True)
    bench.assert_all_stopped_short()


def test_a_stop_that_raises_skips_no_other(bench):
    bench.stages["s1"].instead["stop"] = broken
    with pytest.raises(HardwareError, match=r"s1 failed: its stop\(\) raised"), bench.open() as rig:
        bench.after(0.06, lambda: bench.session.stops.request("the test"))
        rig.move_to(bench.target, concurrent=True)
    bench.assert_all_stopped_short("s1")


def test_a_hung_stage_holds_up_no_other_and_is_stopped_when_it_comes_back(bench, release):
    with bench.open() as rig:
        once_under_way(bench, "s1", "status", lambda real: release.wait() and real())
        with pytest.raises(HardwareError, match=r"s1 hangs: its status\(\) has not returned"):
            rig.move_to(bench.target, concurrent=True)
        bench.assert_all_stopped_short("s1")
        with pytest.raises(HardwareError, match="s1 hangs"):
            rig.stop()
    with pytest.raises(HardwareError, match="s1 hangs"):
        bench.open()
    assert not bench.bus.count("s1", "stop")
    release.set()
    wait_for(lambda: bench.bus.count("s1", "stop"))
    with bench.open() as rig:
        rig.move_to(bench.target)
    bench.assert_at(bench.target)
    assert not same_object(bench.bus)


def test_a_whole_port_that_hangs_holds_up_no_stage_elsewhere(bench, release):
    def hang_all_but_s2():
        for name in set(NAMES) - {"s2"}:
            bench.stages[name].instead = dict.fromkeys(("status", "stop"), lambda real: release.wait())

    with pytest.raises(HardwareError, match="hangs"), bench.open() as rig:
        bench.after(0.06, hang_all_but_s2)
        rig.move_to(bench.target, concurrent=True)
    bench.assert_all_stopped_short("s1")
    assert not same_object(bench.bus)


def test_a_stop_request_does_not_wait_until_a_stuck_call_counts_as_hung(bench):
    release = threading.Event()

    def stick(real):
        bench.session.stops.request("the test")
        assert release.wait(30)
        return real()

    bench.stages["s2"].instead["stop"] = lambda real: (real(), release.set())
    with bench.open() as rig:
        once_under_way(bench, "s1", "status", lambda real: real() if release.is_set() else stick(real))
        with pytest.raises(KeyboardInterrupt):
            rig.move_to(bench.target, concurrent=True)
        assert rig.state == "ready"
    bench.assert_all_stopped_short()
    assert not same_object(bench.bus)


def test_stages_that_share_a_port_are_called_in_turn_from_one_thread(folder):
    lab = LiveLab(
        write_lab(folder, CONFIG.replace("{tolerance: 0.02 mm, speed: 200", "{tolerance: 0.02 mm, speed: 20"))
    )
    for stage in lab.stages.values():
        stage.instead["stop"] = lambda real: (time.sleep(0.003), real())
    with open_rig("lab.yaml", stages=lab.stages) as first, open_rig("lab.yaml", stages=lab.stages) as second:
        stoppers = [
            threading.Thread(target=lambda: (wait_for(lambda: lab.bus.count("s2", "start_move")), second.stop()))
            for _ in range(3)
        ]
        for thread in stoppers:
            thread.start()
        with pytest.raises(KeyboardInterrupt):
            second.move_to(FAR)
        first.stop()
        for thread in stoppers:
            thread.join()
        assert lab.furthest_from_mm(second.layout()) < 0.05
    assert not lab.bus.overlaps and len(lab.bus.threads) == 1


def test_the_latest_rig_on_the_same_objects_drives_them(bench):
    first = bench.open()
    with bench.open() as second:
        with pytest.raises(InputError, match="a later open_rig has taken these stage objects over"):
            first.move_to(bench.target)
        second.move_to(bench.target)
    first.home()
    first.move_to(bench.start)
    first.close()
    bench.assert_at(bench.start)


def test_objects_that_are_being_moved_cannot_be_opened_again(bench):
    refusals = []

    def open_again(record):
        if record["event"] == "sample":
            with pytest.raises(InputError, match="another open rig is moving these stage objects") as refusal:
                bench.open()
            refusals.append(refusal)

    with bench.open() as rig:
        bench.session.run_log.listeners.append(open_again)
        rig.move_to(bench.target)
    assert refusals
    bench.assert_at(bench.target)
