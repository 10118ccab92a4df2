"""The model of coupled antennas against NEC-2 and the simulator, and plans on it."""

from dataclasses import replace

import numpy as np
import pytest

from simulators.dipoles import load_voltages
from tests.radio.rooms import SMALL, rate, receivers
from tests.support import WAVELENGTH_MM, assert_valid, cli, cli_json, write_config
from tests.trials.antennas import nec_currents
from tlma_ctrl import InputError, load_config, make_plan
from tlma_ctrl.api.plans import problem_of
from tlma_ctrl.channel.coupling import FittedCoupling, dipole_coupling
from tlma_ctrl.channel.receivers import Receivers

PLACES = np.array([0, 0.5, 1.1, 2.3, 2.8, 3.6])
THETAS = np.array([-0.5, -0.1, 0.3, 0.7])
FIELD = np.exp(-2j * np.pi * np.outer(PLACES, THETAS))
DIPOLES = "channel: {snr_db: 10, random: {users: 2, seed: 3}, coupling: dipoles}\n"


def test_the_dipole_model_agrees_with_nec(tool):
    tool("nec2c")
    solved = nec_currents(PLACES, THETAS) / nec_currents([0], [0])[0, 0]
    ours = Receivers(coupling=dipole_coupling).heard(PLACES, FIELD, 1)
    assert np.linalg.norm(ours - solved) < 0.01 * np.linalg.norm(solved) < np.linalg.norm(FIELD - solved) / 20


def test_the_closed_form_is_the_simulators_integral():
    assert Receivers(coupling=dipole_coupling).heard(PLACES, FIELD, 1) == pytest.approx(load_voltages(PLACES, FIELD))


@pytest.mark.parametrize("coupling", [None, dipole_coupling, FittedCoupling((0.2j, -0.1, 0.05), 1)])
def test_the_gradient_is_the_slope_of_the_rate(folder, coupling):
    config = load_config(write_config(folder, DIPOLES, array=SMALL))
    config.channel.receivers = Receivers(receivers(6) * [1, 1, 0, 1, 1, 1], coupling)
    problem = problem_of(config)
    nudges = 1e-4 * np.eye(len(problem.start))
    slopes = (problem.rates(problem.start + nudges) - problem.rates(problem.start - nudges)) / 2e-4
    assert problem.terms_and_gradients(problem.start)[1][0] == pytest.approx(slopes, abs=1e-6)


def true_rate(config, antennas_mm):
    return rate(load_voltages(np.array(antennas_mm) / WAVELENGTH_MM, config.channel.gains(antennas_mm)))


def test_a_plan_for_dipoles_beats_the_ideal_plan_and_chance_and_says_why_it_has_no_bound(folder):
    ideal = make_plan(load_config(write_config(folder, DIPOLES.replace("dipoles", "none"), array=SMALL)))
    config = load_config(write_config(folder, DIPOLES, array=SMALL))
    plan, problem = make_plan(config), problem_of(config)
    assert plan.sum_rate == pytest.approx(true_rate(config, plan.target.antennas_mm))
    assert plan.sum_rate > 1.005 * true_rate(config, ideal.target.antennas_mm)
    assert plan.sum_rate > problem.rates(problem.from_unit_cube(np.random.default_rng(0).random((20_000, 8)))).max()
    assert cli_json("plan")["upper_bound"] is None and "the antennas couple" in cli("plan").stdout


@pytest.mark.parametrize(
    ("keys", "holds"),
    [
        ("max_travel: 25 mm", lambda plan, best: 20 < plan.displacement_mm["total"] <= 25),
        ("keep_rate: 0.98", lambda plan, best: 0.979 < plan.sum_rate / best.sum_rate < 0.985),
        ("freeze: [elements, s1]", lambda plan, best: [move.axis for move in plan.moves] == ["s2"]),
        ("window: [-40 mm, 110 mm]", lambda plan, best: min(plan.target.antennas_mm) >= -40),
        ("spacing: 22 mm", lambda plan, best: np.diff(plan.target.antennas_mm).min() >= 22 - 1e-9),
        ("objective: worst-user", lambda plan, best: min(plan.user_rates) > min(best.user_rates)),
    ],
)
def test_the_optimizers_keys_hold_for_dipoles(folder, keys, holds):
    config = load_config(write_config(folder, f"{DIPOLES}optimizer: {{{keys}}}\n", array=SMALL))
    plan, best = make_plan(config), make_plan(replace(config, optimizer=type(config.optimizer)()))
    assert_valid(config.rig.geometry, plan.target.q_mm, plan.target.d_mm)
    assert holds(plan, best) and plan.sum_rate > plan.start_sum_rate and plan.least_travel_mm is None


def test_a_rate_out_of_reach_claims_no_bound(folder):
    with pytest.raises(InputError, match=r"best rate found is [\d.]+ bit/s/Hz\. Lower min_rate,"):
        make_plan(load_config(write_config(folder, DIPOLES + "optimizer: {min_rate: 40}\n", array=SMALL)))
