"""`measure`, `survey` and `adapt` from Python, judged by the simulator's truth."""

import csv
import itertools
import threading
from dataclasses import replace

import numpy as np
import pytest

from simulators.dipoles import load_voltages
from tests.radio.rooms import BETA, NO_SOURCE, SMALL, THETA, Receiver, field, rate, receivers
from tests.support import WAVELENGTH_MM, records, write_config
from tlma_ctrl import HardwareError, InputError, Layout, PathChannel, load_config, make_plan, open_rig
from tlma_ctrl.api.connect import Connection
from tlma_ctrl.api.measuring import adapt, measure, survey
from tlma_ctrl.api.plans import search_plan
from tlma_ctrl.channel.coupling import dipole_coupling
from tlma_ctrl.channel.receivers import Receivers
from tlma_ctrl.radio.contract import RadioError

OTHER_ROOM = BETA * [[0.2, 1j, -1], [1j, 0.3, 0.2]]


def dry_rig(folder, radio="{}", array=SMALL, more="", **options):
    return open_rig(write_config(folder, f"{NO_SOURCE}radio: {radio}\n{more}", array=array), dry_run=True, **options)


def true_antennas_mm(rig):
    machine = Connection.of(rig).machine
    assert machine.bank.at_rest and not machine.truth.collisions
    return Layout.from_rows(machine.truth.rows_mm).antennas_mm


def loss(folder, rig, gains=None, coupling=None):
    """Against the best layout for the true room behind the true receivers, by a longer search than adapt's."""
    config, antennas_mm = load_config("lab.yaml"), np.array(true_antennas_mm(rig))
    gains = receivers(len(antennas_mm)) if gains is None else gains
    room = PathChannel(THETA, BETA.conj(), wavelength_mm=WAVELENGTH_MM, snr_db=10)
    room.receivers = Receivers(gains, coupling)
    best = make_plan(replace(config, channel=room, optimizer=replace(config.optimizer, effort=0.25, seed=9)))
    heard = coupled(field(antennas_mm), 0, antennas_mm) if coupling else field(antennas_mm)
    return 1 - rate(gains[:, None] * heard) / best.sum_rate


def coupled(h, number, antennas_mm):
    return load_voltages(np.array(antennas_mm) / WAVELENGTH_MM, h)


def captures_in(path):
    with open(path, newline="") as file:
        return len({row["capture"] for row in csv.DictReader(file)})


def test_adapt_goes_from_an_unknown_room_to_the_best_layout(folder):
    stood_s, shares = [], []

    def only_at_a_standstill(h, number, antennas_mm):
        assert antennas_mm == pytest.approx(true_antennas_mm(rig), abs=1e-6)
        moved_s = max((each["t"] for each in records("run.jsonl") if each["event"] == "moved"), default=0)
        stood_s.append(Connection.of(rig).run_log.elapsed_s - moved_s)
        return h

    radio = Receiver(only_at_a_standstill)
    with dry_rig(folder, "{settle: 3 s, users: [b, a]}", log="run.jsonl") as rig:
        start_mm = true_antennas_mm(rig)
        result = adapt(rig, radio, concurrent=True, progress=shares.append)
        assert loss(folder, rig) < 0.003 and result.warnings == ()
        heard = [rate(receivers(6)[:, None] * field(x)) for x in (start_mm, true_antennas_mm(rig))]
        travel_mm = Connection.of(rig).machine.truth.travel_mm
    assert [result.start_measured_sum_rate, result.measured_sum_rate] == pytest.approx(heard, rel=0.01)
    assert result.sum_rate == pytest.approx(heard[1], rel=0.02) and result.plan.start.antennas_mm == start_mm
    assert min(stood_s) >= 3 and shares == sorted(shares) and shares[-1] == 1
    log = records("run.jsonl")
    assert log[-1]["displacement_mm"]["total"] == pytest.approx(sum(travel_mm.values()))
    assert [each["capture"] for each in log if each["event"] == "capture"] == list(range(1, len(radio.asked) + 1))
    shown = log[-2]
    assert shown["event"] == "adapted" and shown["users"] == ["b", "a"]
    assert pytest.approx(abs(field(shown["field"]["x_mm"])), abs=0.15) == 10 ** (
        np.array(shown["field"]["gain_db"]).T / 20
    )

    write_config(folder, "channel: {snr_db: 10, samples: survey.csv}\n", array=SMALL)
    again = make_plan(load_config("lab.yaml"))
    assert again.sum_rate == pytest.approx(result.sum_rate, rel=1e-5) and again.users == ("b", "a")
    assert again.target.antennas_mm == pytest.approx(result.plan.target.antennas_mm, abs=0.1)


@pytest.mark.parametrize(
    "array",
    [
        "length: 200 mm, subarrays: 2, elements_per_subarray: 2, alpha: 1",  # only the elements move
        "length: 8 lambda, subarrays: 2, elements_per_subarray: 2, subarray_length: 1 lambda",  # only the carriages
        "length: 150 mm, subarrays: 3, elements_per_subarray: 1, subarray_length: 30 mm, clearance: 2 mm",
        "length: 70 mm, subarrays: 2, elements_per_subarray: 2, subarray_length: 32 mm",  # no tracks overlap
    ],
)
def test_other_geometries_straight_after_homing(folder, array):
    with dry_rig(folder, array=f"array: {{frequency: 10 GHz, {array}}}\n") as rig:
        rig.home()
        adapt(rig, Receiver(noise=0.005), concurrent=True)
        assert loss(folder, rig) < 0.005


def test_stages_that_stop_short_of_the_rails_end_plan_from_their_own_survey(folder):
    motors = "motors: {s2: {travel: 70 mm}}\n"
    with open_rig(write_config(folder, NO_SOURCE + "radio:\n", motors, SMALL), dry_run=True) as rig:
        result = adapt(rig, Receiver(), concurrent=True)
    write_config(folder, "channel: {snr_db: 10, samples: survey.csv}\n", motors, SMALL)
    assert make_plan(load_config("lab.yaml")).sum_rate == pytest.approx(result.sum_rate, rel=1e-3)
    assert result.warnings == ()


def test_nothing_moves_after_ctrl_c_in_the_planning(folder, monkeypatch):
    def impatient(config, start, near, progress):
        def press_ctrl_c(share):
            raise KeyboardInterrupt

        return search_plan(config, start=start, near=near, progress=press_ctrl_c)

    monkeypatch.setattr("tlma_ctrl.api.measuring.search_plan", impatient)
    with dry_rig(folder) as rig:
        start_mm = true_antennas_mm(rig)
        with pytest.raises(KeyboardInterrupt, match="--resume"):
            adapt(rig, Receiver(), concurrent=True)
        assert true_antennas_mm(rig) == pytest.approx(start_mm)


def test_with_two_antennas_wired_the_plan_is_for_those(folder):
    radio = Receiver(spread_db=0)
    with dry_rig(folder) as rig:
        result = adapt(rig, lambda x: [row if m in (0, 5) else None for m, row in enumerate(radio(x))], concurrent=True)
        assert loss(folder, rig, np.array([1, 0, 0, 0, 0, 1j])) < 0.005
        assert result.measured_sum_rate == pytest.approx(rate(field(true_antennas_mm(rig))[::5]), rel=0.02)
    assert result.wired_sum_rate == pytest.approx(result.measured_sum_rate, rel=0.02)
    assert result.warnings == ("only 2 of 6 antennas are wired, and all rates count only those",)
    write_config(folder, "channel: {snr_db: 10, samples: survey.csv}\n", array=SMALL)
    again = make_plan(load_config("lab.yaml"))
    assert again.sum_rate == pytest.approx(result.sum_rate, rel=1e-3) and again.upper_bound is None


def turned(h, number, x):
    return h * np.exp(1j * number**2)


@pytest.mark.parametrize(
    ("radio", "expected", "unexpected"),
    [
        (Receiver(lambda h, n, x: field(x, BETA + (OTHER_ROOM - BETA) * n / 30)), "the room drifted", "antenna "),
        (Receiver(turned), "phase is not coherent", "drifted"),
        (Receiver(lambda h, n, x: field(x, OTHER_ROOM) if n > 11 else h), "changed since the survey", "drifted"),
        (Receiver(lambda h, n, x: h[::-1]), "order of the antennas", "drifted"),
        (Receiver(lambda h, n, x: h * np.tanh(np.abs(h)) / np.abs(h), noise=0.005), "saturated", "drifted"),
        (Receiver(lambda h, n, x: h / np.abs(h)), "gain control", "drifted"),
        (Receiver(lambda h, n, x: h + field(x, OTHER_ROOM) * (4 < n < 8)), "fits no steady field", "drifted"),
    ],
)
def test_a_warning_names_the_cause(folder, radio, expected, unexpected):
    with dry_rig(folder) as rig:
        warnings = " ".join(adapt(rig, radio, concurrent=True).warnings)
    assert expected in warnings and unexpected not in warnings


def test_a_radio_that_answers_from_its_buffer_is_suspected(folder):
    radio = Receiver(lambda h, number, x: field(radio.asked[max(number - 2, 0)]))
    with dry_rig(folder) as rig:
        assert "lag behind the moves" in survey(rig, radio, concurrent=True).warnings[0]


@pytest.mark.parametrize(
    ("spoil", "noise", "cause", "most_captures"),
    [
        (lambda h, n, x: field(20 * np.arange(6)), 0, "must measure afresh", 3),
        (lambda h, n, x: field(20 * np.arange(6)), 0.02, "must measure afresh", 4),
        (lambda h, n, x: 0 * h, 0.02, "only noise", 8),
        (lambda h, n, x: h * receivers(6, 0, seed=n)[:, None], 0.02, "receiver's phase", 2),
        (lambda h, n, x: h * receivers(6, 0, seed=max(n, 2))[:, None], 0.02, "receiver's phase", 14),
        (lambda h, n, x: field(1e4 * np.sin(np.array(x) * 7)), 0.02, "fit no field", 14),
    ],
)
def test_with_no_usable_field_the_rig_goes_to_no_best_layout(folder, spoil, noise, cause, most_captures):
    radio = Receiver(spoil, noise)
    with dry_rig(folder, log="run.jsonl") as rig, pytest.raises(RadioError, match=cause) as refusal:
        adapt(rig, radio, concurrent=True)
    assert len(radio.asked) <= most_captures and "--resume" not in str(refusal.value)
    assert "plan" not in {each["event"] for each in records("run.jsonl")}


@pytest.mark.parametrize(
    ("key", "words"),
    [
        ("channel: {snr_db: 10, bandwidth: 20 MHz}", "measures one frequency"),
        ("channel: {snr_db: 10}\noptimizer: {weights: {carol: 2}}", "no user 'carol'"),
    ],
)
def test_keys_that_allow_no_plan_are_refused_before_the_sweep(folder, key, words):
    with open_rig(write_config(folder, f"{key}\nradio: {{}}\n", array=SMALL), dry_run=True) as rig:
        with pytest.raises(InputError, match=words):
            adapt(rig, Receiver())
        assert rig.displacement_mm["total"] == 0


def test_the_plan_allows_for_unequal_receivers(folder):
    with dry_rig(folder) as rig:
        result = adapt(rig, Receiver(spread_db=7), concurrent=True)
        assert loss(folder, rig, receivers(6, 7)) < 0.003 and result.warnings == ()
    assert result.survey.coupling_db is None and result.plan.upper_bound is None


@pytest.mark.parametrize("convention", [np.asarray, np.conj])
def test_the_coupling_is_learnt_and_planned_for(folder, convention):
    radio = Receiver(coupled)
    with dry_rig(folder) as rig:
        result = adapt(rig, lambda x: convention(radio(x)), concurrent=True)
        assert loss(folder, rig, coupling=dipole_coupling) < 0.003 and result.warnings == ()
    assert result.survey.coupling_db == pytest.approx(-11.6, abs=0.5) and len(radio.asked) <= 20
    assert result.sum_rate == pytest.approx(result.measured_sum_rate, rel=0.01)


def test_adapt_moves_again_while_that_promises_more(folder, monkeypatch):
    def poor_at_first(config, start, near, progress):
        settings = replace(config.optimizer, keep_rate=None if near else 0.95)
        return search_plan(replace(config, optimizer=settings), start=start, near=near)

    monkeypatch.setattr("tlma_ctrl.api.measuring.search_plan", poor_at_first)
    with dry_rig(folder) as rig:
        result = adapt(rig, Receiver(noise=0.002), concurrent=True)
        assert result.plan.target.antennas_mm == pytest.approx(true_antennas_mm(rig), abs=1e-6)
        assert loss(folder, rig) < 0.003 and captures_in("survey.csv") == result.survey.captures + 1
    measured = [each.measurement.measured_sum_rate for each in result.rounds]
    assert len(measured) == result.best_round == 2
    assert result.measured_sum_rate == pytest.approx(max(measured), rel=1e-3) and max(measured) > 1.03 * measured[0]


@pytest.mark.parametrize(("keys", "goes_back"), [("max_travel: 60 mm", True), ("window: [-70 mm, 100 mm]", False)])
def test_if_all_else_measures_worse_the_rig_goes_back_to_a_start_that_is_allowed(folder, keys, goes_back):
    def blocked_after_the_survey(h, number, x):
        has_planned = "plan" in {each["event"] for each in records("run.jsonl")}
        return h / 2 if has_planned and not np.allclose(x, radio.asked[0]) else h

    radio = Receiver(blocked_after_the_survey)
    with dry_rig(folder, more=f"optimizer: {{{keys}}}\n", log="run.jsonl") as rig:
        result = adapt(rig, radio, rounds=2, concurrent=True)
        assert result.plan.target.antennas_mm == pytest.approx(true_antennas_mm(rig), abs=1e-6)
    assert (result.plan.target == result.plan.start) == (result.best_round == 0) == goes_back
    assert ("has gone back" in result.warnings[0]) == goes_back and "disagrees" in result.warnings[-1]
    assert "min_spacing" not in result.warnings[-1] and "optimizer.spacing" in result.warnings[-1]
    assert goes_back or min(result.plan.target.antennas_mm) >= -70


def test_a_failed_survey_keeps_its_captures_and_goes_on_from_them(folder):
    with dry_rig(folder) as rig:
        failing = Receiver(lambda h, number, x: h * (np.nan if number == 7 else 1))
        with pytest.raises(RadioError, match=r"(?s)not finite.*6 captures so far are kept in survey\.csv.*--resume"):
            adapt(rig, failing, concurrent=True)
        assert rig.state == "ready" and true_antennas_mm(rig) == pytest.approx(failing.asked[-1])
        kept = (folder / "survey.csv").read_bytes()
        with pytest.raises(RadioError, match="cannot be resumed: where it began"):
            adapt(rig, Receiver(lambda h, number, x: h * receivers(6, seed=5)[:, None]), resume=True)
        assert (folder / "survey.csv").read_bytes() == kept
        radio = Receiver()
        result = adapt(rig, radio, resume=True, concurrent=True)
        assert loss(folder, rig) < 0.003 and result.warnings == ()
    assert (folder / "survey.csv").read_bytes().startswith(kept)
    assert not any(np.allclose(old, new) for old, new in itertools.product(failing.asked[2:6], radio.asked))


def test_a_motor_fault_keeps_the_captures_too(folder):
    with (
        dry_rig(folder, faults=["stall=3@s2"]) as rig,
        pytest.raises(HardwareError, match=r"(?s)s2.*4 captures so far"),
    ):
        survey(rig, Receiver())
    assert captures_in("survey.csv") == 4


def test_a_stop_gets_through_while_the_radio_hangs(folder):
    released = threading.Event()

    def hang(h, number, x):
        if number == 4:
            threading.Thread(target=rig.stop).start()
            released.wait()
        return h

    radio = Receiver(hang)
    with dry_rig(folder) as rig:
        with pytest.raises(KeyboardInterrupt, match="3 captures so far"):
            survey(rig, radio)
        released.set()
        assert true_antennas_mm(rig) == pytest.approx(radio.asked[-1]) and len(radio.asked) == 4


def test_a_capture_that_changes_its_shape_is_refused(folder):
    with dry_rig(folder) as rig, pytest.raises(RadioError, match="has 1 users, and the first had 2"):
        survey(rig, Receiver(lambda h, number, x: h if number < 3 else h[:, :1]))


def test_the_simulated_radio_listens_at_the_true_positions(folder):
    source = "channel: {snr_db: 10, random: {seed: 1}}\nradio: {simulated: {snr_db: 200, gain_spread_db: 0}}\n"
    config = load_config(write_config(folder, source, array=SMALL))
    with open_rig(config, dry_run=True, faults=["slip@s1"]) as rig:
        rig.move_axis("s1", -115)
        result = measure(rig)
        assert result.antennas_mm != pytest.approx(true_antennas_mm(rig), abs=0.1)
        true = config.channel.gains(true_antennas_mm(rig))
    assert np.abs(result.gains) == pytest.approx(np.abs(true), abs=1e-6) and not np.allclose(result.gains, true)
    assert result.measured_sum_rate == pytest.approx(rate(true))


@pytest.mark.parametrize(
    ("simulated", "warning"), [("drift_per_minute: 300 %", "the room drifted"), ("phase_jumps: true", "not coherent")]
)
def test_the_simulated_radios_troubles_are_noticed(folder, simulated, warning):
    with dry_rig(folder, f"{{simulated: {{{simulated}}}}}") as rig:
        assert warning in survey(rig, concurrent=True).warnings[0]


def test_a_plan_brings_no_radio(folder):
    make_plan(load_config(write_config(folder, array=SMALL))).save("plan.json")
    with open_rig("plan.json", dry_run=True) as rig:
        with pytest.raises(InputError, match="pass `config`"):
            measure(rig, field)
        assert measure(rig, field, config="lab.yaml").measured_sum_rate == pytest.approx(
            rate(field(true_antennas_mm(rig)), 10**0.978)
        )
