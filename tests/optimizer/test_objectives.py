"""Bands, unknown phases, weights and the worst user, judged by formulas written out here."""

import json
import re
import shutil
from dataclasses import replace

import numpy as np
import pytest

from tests.optimizer.rigs import QUICK_SWARM, also, asking, gap_of, travel_of, with_delays
from tests.support import CHANNELS, DATA, WAVELENGTH_MM, cli, cli_json, write_config
from tlma_ctrl import InputError, PathChannel, load_config, load_plan, make_plan, rate_travel_front, sum_rate
from tlma_ctrl.api.plans import problem_of, search_plan
from tlma_ctrl.channel.paths import random_channel
from tlma_ctrl.study.design import Case
from tlma_ctrl.study.paper import paper_config
from tlma_ctrl.study.run import case_keys
from tlma_ctrl.study.trial import run_trial
from tlma_ctrl.views.plan_picture import plan_figure

CHANNEL = with_delays(paper_config(0).channel, np.random.default_rng(0))
CONFIG = replace(paper_config(0), channel=CHANNEL)
THETA, BETA, DELAY_S = (np.array(each) for each in (CHANNEL.theta, CHANNEL.gain, CHANNEL.delay_s))
MUNICH = f"tx_power_dbm: 20, noise_power_dbm: -84.77, sionna: '{CHANNELS / 'munich_mixed_sionna.npz'}'"


def field(x_mm, offsets_hz=(0.0,), turns=0.0):
    """h, shaped [cases, antennas, users]."""
    offsets_hz = np.array(offsets_hz)[:, None, None, None]
    cycles = np.array(x_mm)[:, None, None] * THETA / WAVELENGTH_MM * (1 + offsets_hz / 10e9) + offsets_hz * DELAY_S
    return (BETA.conj() * np.exp(-2j * np.pi * (cycles + turns))).sum(axis=-1)


def mean_rates(h):
    errors = np.linalg.inv(np.eye(3) + 10**0.978 * h.conj().swapaxes(1, 2) @ h).diagonal(0, 1, 2).real
    return -np.log2(errors).mean(axis=0)


def over_band(layout, bandwidth_hz):
    return mean_rates(field(layout.antennas_mm, bandwidth_hz * ((np.arange(500) + 0.5) / 500 - 0.5)))


def over_phases(layout):
    return mean_rates(field(layout.antennas_mm, turns=np.random.default_rng(1).random((8000, 1, 3, 3))))


def write_paths(folder, keys="", rest="", column="delay_ns"):
    rows = [
        f"{user},{theta},{beta.real},{beta.imag},{1e9 * delay_s}"
        for user, *paths in zip(("ann", "bob", "cy"), THETA, BETA, DELAY_S, strict=True)
        for theta, beta, delay_s in zip(*paths, strict=True)
    ]
    (folder / "paths.csv").write_text("\n".join([f"user,theta,gain_re,gain_im,{column}", *rows]))
    return write_config(folder, f"channel: {{snr_db: 9.78, paths: paths.csv, {keys}}}\n", rest)


def test_the_default_objective_is_the_sum_rate():
    plan = make_plan(also(CONFIG, weights={1: 1}))
    assert (plan.objective, plan.objective_value, plan.objective_bound) == (None, plan.sum_rate, plan.upper_bound)


@pytest.mark.parametrize(
    ("keys", "judge"),
    [({"weights": {"1": 3, 3: 0.5}}, lambda rates: rates @ [3, 1, 0.5]), ({"objective": "worst-user"}, min)],
)
@pytest.mark.parametrize("bandwidth_hz", [None, 3e7])
def test_each_objective_is_what_it_says_and_is_proven(keys, judge, bandwidth_hz):
    plan, plain = make_plan(replace(asking(CONFIG, **keys), bandwidth_hz=bandwidth_hz)), make_plan(CONFIG)
    rates = over_band(plan.target, bandwidth_hz or 0)
    assert plan.objective.user_rates == pytest.approx(rates, rel=1e-3)
    assert plan.objective_value == pytest.approx(judge(rates), rel=1e-3) and gap_of(plan) <= 0.001
    assert plan.objective_value > 1.002 * judge(over_band(plain.target, bandwidth_hz or 0))
    assert (plan.sum_rate, plan.upper_bound) == (sum_rate(CONFIG, plan.target), None)


@pytest.mark.parametrize("coupling", ["none", "dipoles"])
def test_the_gradients_of_the_terms(coupling, tmp_path):
    keys = f"bandwidth: 50 MHz, coupling: {coupling}"
    problem = problem_of(load_config(write_paths(tmp_path, keys, "optimizer: {objective: worst-user}")))
    x, steps = problem.from_unit_cube(np.random.default_rng(0).random(16)), 1e-5 * np.eye(16)
    terms, gradients = problem.terms_and_gradients(x)
    assert terms == pytest.approx(problem.user_rates(x))
    assert np.allclose(gradients.T, (problem.user_rates(x + steps) - problem.user_rates(x - steps)) / 2e-5, atol=1e-6)


def test_unknown_phases_state_a_true_mean_and_no_bound():
    plan = make_plan(replace(asking(CONFIG, effort=0.3), phases="unknown"))
    assert plan.objective_value == pytest.approx(over_phases(plan.target).sum(), abs=0.06)
    assert over_phases(plan.target).sum() > 0.1 + max(
        over_phases(x).sum() for x in (plan.start, make_plan(CONFIG).target)
    )
    assert plan.objective_bound is plan.upper_bound is None and "draws" in plan.why_unproven


@pytest.mark.parametrize(
    "keys",
    [{"keep_rate": 0.998, "freeze": "s2"}, {"max_travel_mm": 60, "objective": "worst-user"}, vars(QUICK_SWARM)],
)
@pytest.mark.parametrize("world", [{"phases": "unknown"}, {"bandwidth_hz": 3e7}])
def test_they_combine_with_limits_and_methods(world, keys, monkeypatch):
    monkeypatch.setattr("tlma_ctrl.config.objectives._DRAWS", {"search": 48, "polish": 128, "check": 256})
    plan = search_plan(replace(asking(CONFIG, **keys | {"effort": 0.1}), **world)).plan
    assert travel_of(plan) <= (keys.get("max_travel_mm") or np.inf)
    if plan.moves or "method" not in keys:  # so small a swarm may find nothing that holds on other draws
        assert plan.objective_value > plan.objective.start_value
    if keys.get("keep_rate"):
        assert (
            plan.min_rate <= plan.objective_value < 1.002 * plan.min_rate and plan.target.q_mm[1] == plan.start.q_mm[1]
        )
        assert (plan.least_travel_mm is None) == ("phases" in world)


def test_the_front_follows_the_objective():
    front = rate_travel_front(asking(CONFIG, objective="worst-user"), 3)
    assert [point.sum_rate for point in front] == pytest.approx([over_band(point.layout, 0).min() for point in front])


def test_a_band_too_wide_for_the_frequencies_used_is_owned_up_to(monkeypatch):
    monkeypatch.setattr("tlma_ctrl.channel.band._MOST_FREQUENCIES", 3)
    with pytest.warns(UserWarning, match="changes faster across this band"):
        make_plan(replace(CONFIG, bandwidth_hz=1e8))


def test_many_paths_are_held_as_fewer_waves_with_the_same_gains():
    channel = random_channel(2, 1000, 0, wavelength_mm=WAVELENGTH_MM, snr_db=0)
    cases, along_mm = problem_of(replace(CONFIG, channel=channel)).objective.cases, np.linspace(-385, 385, 50)
    assert len(cases.rad_per_mm) < 100 and np.abs(cases.gains(along_mm)[:, 0] - channel.gains(along_mm)).max() < 1e-11


def test_plan_shows_and_stores_the_objective(folder):
    write_paths(folder, "bandwidth: 30 MHz", "optimizer: {weights: {bob: 2, 3: 1/2}, keep_rate: 0.99}")
    shown, plan = cli("plan", "--plot", "plan.pdf"), load_plan("plan.json")
    label = "weighted sum-rate, averaged over 30 MHz"
    assert f"-> {plan.objective_value:.4f} bit/s/Hz: the {label}" in shown.stdout and "warning" not in shown.output
    assert plan.objective_value == pytest.approx(over_band(plan.target, 3e7) @ [1, 2, 0.5], rel=1e-3)
    stored = json.loads((folder / "plan.json").read_text())
    assert stored["min_rate"] <= stored["objective_value"] == plan.objective_value <= stored["objective_bound"]
    assert label in plan_figure(plan, None).get_suptitle().lower().replace("mhz", "MHz")
    assert b"/Type3" not in (folder / "plan.pdf").read_bytes()


def test_plan_says_how_wide_a_band_its_gain_lasts(folder):
    write_paths(folder)
    shown = cli("plan").stdout
    plan, megahertz = load_plan("plan.json"), float(re.search(r"Over a band of ([\d.]+) MHz, half", shown)[1])
    gain = over_band(plan.target, 1e6 * megahertz).sum() - over_band(plan.start, 1e6 * megahertz).sum()
    assert gain == pytest.approx((plan.sum_rate - plan.start_sum_rate) / 2, rel=0.05)


def test_sionnas_delays_give_a_band(tmp_path):
    config = load_config(write_config(tmp_path, f"channel: {{{MUNICH}, bandwidth: 20 MHz}}\n"))
    narrow, problem = make_plan(replace(config, bandwidth_hz=None)), problem_of(config)
    gain = problem.rate(problem.flatten(narrow.target)) - problem.rate(problem.start)
    assert 0 < gain < 0.5 * (narrow.sum_rate - narrow.start_sum_rate)


@pytest.mark.parametrize(
    ("keys", "rest", "said"),
    [
        ("bandwidth: 20 MHz, ignore: delay_ns", "", "channel.bandwidth: this channel is known at one frequency only"),
        ("bandwidth: 20", "", "channel.bandwidth: '20' has no unit"),
        ("bandwidth: 20 GHz", "", "channel.bandwidth, in Hz: it must be"),
        ("phases: random", "", "channel.phases"),
        ("", "optimizer: {objective: fair}", "optimizer.objective: it must be 'sum-rate' or 'worst-user'"),
        ("", "optimizer: {weights: {bobb: 2}}", "no user 'bobb'; did you mean 'bob'"),
        ("", "optimizer: {weights: {bob: 2, 2: 3}}", "'bob' and '2' are one user"),
        ("", "optimizer: {weights: {bob: -2}}", "lab.yaml:3: optimizer.weights: it must be a number of at least 0"),
        ("", "optimizer: {weights: [1, 2, 3]}", "optimizer.weights"),
        ("", "optimizer: {weights: {1: 0, 2: 0, 3: 0}}", "every user weighs 0"),
        ("", "optimizer: {weights: {1: 2}, objective: worst-user}", "remove one of the two"),
    ],
)
def test_what_does_not_combine_is_refused(keys, rest, said, folder):
    write_paths(folder, keys, rest)
    assert said in cli("plan", code=2).output


def test_bad_values_from_python_are_named():
    for change in ({"phases": "any"}, {"bandwidth_hz": "20 MHz"}, {"bandwidth_hz": -1}):
        with pytest.raises(InputError, match=r"phases|bandwidth"):
            make_plan(replace(CONFIG, **change))
    with pytest.raises(InputError, match="delay_s"):
        PathChannel(THETA, BETA, wavelength_mm=30, snr_db=0, delay_s=1e9 * DELAY_S)


@pytest.mark.parametrize("snr_db", [-30, -110])
def test_a_forgotten_link_budget_is_warned_of(snr_db, folder):
    write_config(folder, f"channel: {{snr_db: {snr_db}, random: {{}}}}\n")
    assert "link budget" in " ".join(cli_json("plan")["warnings"])


@pytest.mark.parametrize("version", ["v1", "v2"])
def test_released_plans_have_the_sum_rate_for_their_objective(version):
    plan = load_plan(DATA / "formats" / version / "plan.json")
    assert (plan.objective_value, plan.objective_bound) == (plan.sum_rate, plan.upper_bound)


def test_execute_warns_when_the_experiment_has_changed_since_the_plan(folder):
    def warned():
        return re.findall(r"warning: the (.*) in \S+ ha(?:s|ve) changed", cli("execute", "--dry-run").output)

    config = write_paths(folder, "ignore: delay_ns", "optimizer: {max_travel: 3 mm, seed: 1}\n")
    cli("plan")
    config.write_text(
        "# a comment\n" + config.read_text().replace("max_travel: 3 mm, seed: 1", "seed: 1, max_travel: 3 mm")
    )
    assert warned() == []
    shutil.copy(CHANNELS / "etoile_los.csv", "paths.csv")
    assert warned() == ["channel"]
    config.write_text(config.read_text().replace("3 mm", "4 mm"))
    assert warned() == ["channel and the optimizer"]


def test_a_study_follows_the_objective():
    case = Case("two-layer", "certified", CONFIG.rig.geometry)
    fair = replace(asking(CONFIG, objective="worst-user"), random_model=None)
    (measured,), best = run_trial(fair, case, 0), make_plan(fair)
    assert measured.objective_value == pytest.approx(best.objective_value, rel=0.005)
    assert measured.sum_rate >= 3 * measured.objective_value
    assert case_keys(fair, [case]) != case_keys(replace(fair, bandwidth_hz=1e7), [case])
