"""The certified method's gaps and speed, and AO-PSO, differential evolution and Gibbs sampling beside it."""

import argparse
import sys
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from benchmarks.measure import cpu_timed, ray_traced_configs, run_process
from benchmarks.peers import evolve, gibbs
from tlma_ctrl.api.plans import search_plan
from tlma_ctrl.config.model import Config
from tlma_ctrl.optimizer.settings import OptimizerSettings
from tlma_ctrl.optimizer.threads import one_thread
from tlma_ctrl.planner.plan import Plan
from tlma_ctrl.study.paper import paper_config

_ONE_PLAN = """
import time
from tlma_ctrl.study.paper import paper_config
from tlma_ctrl.api.plans import search_plan
configs = [paper_config(seed, users=8, paths=6, scale={scale}) for seed in range(3)]
started = time.process_time()
gaps = [1 - found.plan.sum_rate / found.plan.upper_bound for found in map(search_plan, configs)]
print(f"{{(time.process_time() - started) / 3:.2f}} s, gap {{sum(gaps) / 3:.2%}}", end="")
"""


def planned(config: Config, **settings: Any) -> Plan:
    return search_plan(replace(config, optimizer=OptimizerSettings(**settings))).plan


METHODS: dict[str, Callable[[Config], float]] = {
    "fixed": lambda config: planned(config, max_travel_mm=0, effort=1e-3).fixed_sum_rate or 0.0,
    "ao-pso": lambda config: planned(config, method="ao-pso").sum_rate,
    "de": evolve,
    "gibbs": gibbs,
    "certified": lambda config: planned(config).sum_rate,
}


def _paper(draws: int) -> list[Config]:
    return [paper_config(seed) for seed in range(1000, 1000 + draws)]


def _settings() -> dict[str, list[Config]]:
    crowded = {f"{users} users": [paper_config(seed, users, 6) for seed in range(8)] for users in (6, 10)}
    return {"paper": _paper(100), "ray-traced": ray_traced_configs(), **crowded}


def _travel_mm(plan: Plan) -> float:
    return plan.displacement_mm["total"]


def _report(title: str, runs: Sequence[tuple[Plan, float]]) -> None:
    """Under min_rate or keep_rate, the gap is the travel's."""
    gaps = [
        _travel_mm(plan) / plan.least_travel_mm - 1
        if plan.least_travel_mm
        else 1 - plan.sum_rate / (plan.upper_bound or np.inf)
        for plan, _ in runs
    ]
    rates, travels_mm, seconds = np.array([(plan.sum_rate, _travel_mm(plan), took_s) for plan, took_s in runs]).T
    print(
        f"{title}, {len(runs)} channels: rate {rates.mean():.3f}, travel {travels_mm.mean():.1f} mm; "
        f"gap {np.mean(gaps):.3%} (most {max(gaps):.3%}); {seconds.mean():.3f} s (most {seconds.max():.2f} s)",
        flush=True,
    )


def speed(draws: int) -> None:
    """Every method in turn on each draw, so that a change in the machine's load hits all alike."""
    rows, thrifty = [], []
    for config in _paper(draws):
        swarm, swarm_s = cpu_timed(partial(planned, config, method="ao-pso"))
        others = [METHODS[name] for name in ("de", "gibbs", "certified")]
        others.append(lambda each: planned(each, gap=0.01).sum_rate)
        rows.append([(swarm.sum_rate, swarm_s), *(cpu_timed(partial(method, config)) for method in others)])
        min_rate = min(swarm.sum_rate, rows[-1][3][0])
        thrifty.append((_travel_mm(swarm), cpu_timed(partial(planned, config, min_rate=min_rate))))
    rates, seconds = np.array(rows).T
    for name, rate, took_s in zip(("ao-pso", "de", "gibbs", "certified", "gap 0.01"), rates, seconds, strict=True):
        print(
            f"{name}: rate {rate.mean():.3f}, least lead over AO-PSO {(rate - rates[0]).min():+.3f}; "
            f"{took_s.mean():.4f} s, {seconds[0].mean() / took_s.mean():.0f} times as fast"
        )
    swarm_mm = np.mean([travel_mm for travel_mm, _ in thrifty])
    _report(f"min_rate at AO-PSO's rate, for which it travels {swarm_mm:.1f} mm", [run for _, run in thrifty])


def proofs() -> None:
    settings = _settings()
    asked: list[tuple[str, int, dict[str, float]]] = [
        *((name, 100, {}) for name in settings),
        *((name, 100, {"gap": 0.0002}) for name in ("paper", "ray-traced")),
        ("6 users", 8, {"gap": 0.002}),
        *((name, 20, {"keep_rate": 0.99}) for name in ("paper", "ray-traced")),
        *((name, 20, {"max_travel_mm": 100.0}) for name in ("paper", "ray-traced")),
    ]
    for name, most, keys in asked:
        _report(f"{name} {keys}", [cpu_timed(partial(planned, config, **keys)) for config in settings[name][:most]])


def minute() -> None:
    for config in _settings()["10 users"][:3]:
        for effort in (1, 30):
            _report(f"10 users, effort {effort}", [cpu_timed(partial(planned, config, effort=effort))])


def scale() -> None:
    for times in (1, 2, 5, 10, 20):
        process = run_process([sys.executable, "-c", _ONE_PLAN.format(scale=times)])
        print(f"{12 * times} antennas, 8 users: {process.output}, {process.megabytes:.0f} MB", flush=True)


def rates(methods: Sequence[str]) -> None:
    for name, configs in _settings().items():
        means = [f"{method} {np.mean([METHODS[method](config) for config in configs]):.3f}" for method in methods]
        print(f"{name}, {len(configs)} channels: {', '.join(means)}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", default="speed", choices=("speed", "proofs", "minute", "scale", "rates"))
    parser.add_argument("--draws", type=int, default=20, help="for speed")
    parser.add_argument("--methods", nargs="+", default=list(METHODS), choices=list(METHODS), help="for rates")
    given = parser.parse_args()
    parts: dict[str, Callable[[], None]] = {
        "speed": partial(speed, given.draws),
        "proofs": proofs,
        "minute": minute,
        "scale": scale,
        "rates": partial(rates, given.methods),
    }
    planned(paper_config(0))  # so that no import is timed
    with one_thread():
        parts[given.part]()


if __name__ == "__main__":
    main()
