"""Each objective's proven gap and time, beside differential evolution; and how honest plans on noisy scans are."""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from benchmarks.measure import CHANNELS, cpu_timed, ray_traced_configs
from benchmarks.peers import evolved
from tests.trials.scans import Scan, planned_on_noise
from tlma_ctrl.api.plans import problem_of, search_plan
from tlma_ctrl.channel.fading import phase_cases
from tlma_ctrl.channel.formats.sionna import read_sionna
from tlma_ctrl.channel.paths import PathChannel
from tlma_ctrl.config.model import Config
from tlma_ctrl.optimizer.draws import best_near
from tlma_ctrl.optimizer.objective import Objective
from tlma_ctrl.optimizer.problem import Problem, reach_mm
from tlma_ctrl.optimizer.run import optimize
from tlma_ctrl.optimizer.settings import OptimizerSettings
from tlma_ctrl.optimizer.threads import one_thread
from tlma_ctrl.study.paper import SNR_DB, WAVELENGTH_MM, paper_config

_DELAY_SPREAD_S = 20e-9
_SCANS = [
    Scan(3, 4, 10, 3, 0.5),
    Scan(3, 4, 20, 3, 1),
    Scan(6, 4, 10, 3, 0.5),
    Scan(6, 4, 10, 30, 1),
    Scan(6, 4, 30, 8, 1),
    Scan(6, 8, 10, 8, 1),
    Scan(6, 2.5, 20, 8, 1),
    Scan(24, 4, 10, 3, 0.5),
    Scan(24, 4, 20, 30, 1),
]


def _with_delays(config: Config, seed: int) -> Config:
    """Return the config with made-up delays, scaled so that each user's RMS spread is 20 ns."""
    channel, rng, delays_s = config.channel, np.random.default_rng(seed), []
    assert isinstance(channel, PathChannel)
    for gains in channel.gain:
        drawn = rng.exponential(size=len(gains))
        delays_s.append(drawn * _DELAY_SPREAD_S / np.sqrt(np.cov(drawn, aweights=np.abs(gains) ** 2, ddof=0)))
    delayed = PathChannel(channel.theta, channel.gain, wavelength_mm=WAVELENGTH_MM, snr_db=SNR_DB, delay_s=delays_s)
    return replace(config, channel=delayed)


def _munich() -> Config:
    """Return the Munich trace with its own delays."""
    path = CHANNELS / "munich_mixed_sionna.npz"
    paths, snr_db = read_sionna(path, 10e9), SNR_DB + 20 * np.log10(np.load(path)["scale"].item())
    channel = PathChannel(paths.theta, paths.gain, wavelength_mm=WAVELENGTH_MM, snr_db=snr_db, delay_s=paths.delay_s)
    return replace(paper_config(0), channel=channel)


def _worlds(draws: int) -> Iterator[tuple[str, list[Config]]]:
    yield "paper", [_with_delays(paper_config(1000 + seed), seed) for seed in range(draws)]
    yield "ray-traced", [_with_delays(config, seed) for seed, config in enumerate(ray_traced_configs())]


def _proofs_row(title: str, configs: list[Config], compared: int) -> None:
    runs = [cpu_timed(partial(search_plan, config)) for config in configs]
    values, seconds = np.array([(found.plan.objective_value, took_s) for found, took_s in runs]).T
    gaps = 1 - values / [found.plan.objective_bound for found, _ in runs]
    line = f"{title}, {len(configs)}: gap {gaps.max():.3%} at most; {seconds.mean():.2f} s (most {seconds.max():.2f})"
    if compared:
        problems = [problem_of(config) for config in configs[:compared]]
        peers = [cpu_timed(partial(evolved, problem)) for problem in problems]
        leads = values[:compared] / [problem.rate(x) for problem, (x, _) in zip(problems, peers, strict=True)] - 1
        line += (
            f"; lead over DE {leads.mean():.2%} (least {leads.min():.2%}), DE {np.mean([s for _, s in peers]):.1f} s"
        )
    print(line, flush=True)


def proofs(draws: int, compared: int) -> None:
    asked: dict[str, dict[str, Any]] = {
        "sum-rate": {},
        "weights 3, 1, 0.5": {"optimizer": OptimizerSettings(weights=(("1", 3), ("3", 0.5)))},
        "worst user": {"optimizer": OptimizerSettings(objective="worst-user")},
        "100 MHz": {"bandwidth_hz": 100e6},
    }
    for world, configs in _worlds(draws):
        for name, keys in asked.items():
            _proofs_row(f"{world}, {name}", [replace(config, **keys) for config in configs], compared)
    for megahertz in (20, 100):
        _proofs_row(f"Munich, {megahertz} MHz", [replace(_munich(), bandwidth_hz=megahertz * 1e6)], 0)


def _on_draws(config: Config, count: int, seed: int) -> Problem:
    cases = phase_cases(config.channel, count, [seed, count], reach_mm(config.rig.geometry))
    return problem_of(config).aiming_at(Objective(cases, np.ones((1, len(config.channel.users)))))


def phases(draws: int, compared: int) -> None:
    """The long search is the best of two on 1,024 draws each, polished on 8,192. All are judged on 32,768 others."""
    for world, configs in _worlds(draws):
        rows, peers = [], []
        for number, known in enumerate(configs[:draws]):
            config = replace(known, phases="unknown")
            found, took_s = cpu_timed(partial(search_plan, config))
            judge, plan = _on_draws(config, 32768, 100), found.plan
            searches = [optimize(_on_draws(config, 1024, seed), OptimizerSettings(effort=2)) for seed in (101, 102)]
            starts = [judge.flatten(each.layout) for each in searches]
            long = judge.rate(best_near(_on_draws(config, 8192, 104), config.optimizer, starts))
            rate, for_known = (judge.rate(judge.flatten(each.target)) for each in (plan, search_plan(known).plan))
            rows.append(
                (
                    1 - rate / long,
                    took_s,
                    abs(plan.objective_value / rate - 1),
                    rate,
                    for_known,
                    judge.rate(judge.start),
                )
            )
            if number < compared:
                x, peer_s = cpu_timed(partial(evolved, _on_draws(config, 64, 105)))
                peers.append((rate / judge.rate(x) - 1, peer_s))
        (short, took_s, _, *rates), most = np.mean(rows, axis=0), np.max(rows, axis=0)
        print(
            f"{world}, {len(rows)}: {short:.2%} short of the long search (most {most[0]:.2%}); {took_s:.2f} s (most "
            f"{most[1]:.2f}); stated within {most[2]:.2%}; rate, for known phases, not moving: {np.round(rates, 2)}",
            *(["; lead over DE {:.2%}, DE {:.1f} s".format(*np.mean(peers, axis=0))] if peers else []),
            flush=True,
        )


def scans(draws: int) -> None:
    for scan in _SCANS:
        inside, overstated = np.array([planned_on_noise(scan, seed) for seed in range(1000, 1000 + draws)]).T
        print(f"{scan}: holds {inside.mean():.0%}; overstated {overstated.mean():+.1%} (most {overstated.max():.0%})")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("proofs", "phases", "scans"))
    parser.add_argument("--draws", type=int, default=20)
    parser.add_argument("--compared", type=int, default=3, help="how many channels differential evolution gets too")
    given = parser.parse_args()
    search_plan(paper_config(0))  # so that no import is timed
    with one_thread():
        if given.part == "scans":
            scans(given.draws)
        else:
            (proofs if given.part == "proofs" else phases)(given.draws, given.compared)


if __name__ == "__main__":
    main()
