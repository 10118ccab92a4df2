"""A measured rate has no bias from the noise, and an interval that holds the true one."""

import time

import numpy as np
import pytest

from tests.radio.rooms import NO_SOURCE, SMALL, Receiver, field, rate, receivers, write_program
from tests.support import WAVELENGTH_MM, cli_json, records, write_config
from tlma_ctrl import InputError, measure, open_rig
from tlma_ctrl.radio.capture import Capture
from tlma_ctrl.sounding.averaging import Repeats


def close_users(h, number, x):
    return np.exp(-2j * np.pi * np.outer(x, [0.1, 0.1105]) / WAVELENGTH_MM)


def measured(folder, radio, array=SMALL, **options):
    with open_rig(write_config(folder, NO_SOURCE + "radio: {}\n", array=array), dry_run=True) as rig:
        return measure(rig, radio, **options)


def test_two_close_users_are_averaged_until_the_rate_is_right(folder):
    radio = Receiver(close_users, noise=0.07)
    result, true = measured(folder, radio), rate(receivers(6)[:, None] * close_users(None, 0, radio.asked[0]))
    low, high = result.measured_sum_rate_interval
    assert np.mean([rate(each) for each in result.raw_gains]) > 1.08 * true
    assert result.measured_sum_rate == pytest.approx(true, rel=0.03) and low < true < high and result.warnings == ()


def test_where_averaging_cannot_make_it_right_a_warning_says_so(folder):
    result = measured(folder, Receiver(close_users, noise=0.3))
    assert len(result.raw_gains) == 200 and "uncertain by" in result.warnings[-1]


def test_a_good_radio_takes_two_captures_which_serve_any_snr(folder):
    radio, before_s = Receiver(lambda h, number, x: h * np.exp([2j * number, 5j * number]), noise=0.005), time.time()
    result, true = measured(folder, radio), receivers(6)[:, None] * field(radio.asked[0])
    assert len(radio.asked) == 2 and all(before_s - 0.01 < each < time.time() + 0.01 for each in result.unix_times_s)
    for snr_db in (-10, 10, 30):
        assert result.at_snr(snr_db).measured_sum_rate == pytest.approx(rate(true, 10 ** (snr_db / 10)), rel=0.005)


def test_receivers_that_change_phase_are_named_and_still_give_the_rate(folder):
    radio = Receiver(lambda h, number, x: h * receivers(6, 0, seed=number)[:, None], noise=0.005)
    result = measured(folder, radio)
    assert result.measured_sum_rate == pytest.approx(rate(receivers(6)[:, None] * field(radio.asked[0])), rel=0.005)
    assert len(result.warnings) == 1 and "phase" in result.warnings[0]


def test_one_capture_has_no_interval(folder):
    result = measured(folder, Receiver(), captures=1)
    assert result.measured_sum_rate_interval is None and result.measured_sum_rate == pytest.approx(rate(result.gains))
    with pytest.raises(InputError, match="captures: it must be a whole number"):
        measured(folder, Receiver(), captures=0)


@pytest.mark.parametrize(("antennas", "users", "count"), [(6, 2, 2), (6, 2, 20), (2, 3, 4), (1, 1, 3)])
def test_the_interval_holds_the_true_rate_19_times_in_20(antennas, users, count):
    rng, inside = np.random.default_rng(0), []
    for _ in range(80):
        true, *noise = rng.normal(size=(1 + count, antennas, users, 2)) @ [0.7, 0.7j]
        captures = [Capture(tuple(range(antennas)), np.zeros(antennas), true + 0.07 * each) for each in noise]
        low, high = Repeats(captures).rates(10).sum_rate_interval
        inside.append(low <= rate(true) <= high)
    assert 0.87 < np.mean(inside) < 1


def test_the_raw_gains_are_in_the_log_and_the_json(folder):
    write_program(folder)
    result = cli_json("measure", "--dry-run", "--real-radio", "--captures", "3", "--log", "run.jsonl")
    logged = [each["gains"] for each in records("run.jsonl") if each["event"] == "capture"]
    assert logged == result["raw_gains"] and len(logged) == result["captures"] == len(result["unix_times_s"]) == 3
    assert rate(np.array(logged[0]) @ [1, 1j]) == pytest.approx(result["measured_sum_rate"])
