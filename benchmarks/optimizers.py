"""AO-PSO, differential evolution and the certified method side by side, on one thread."""

import argparse
import sys
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import Bounds, differential_evolution
from threadpoolctl import threadpool_limits

from benchmarks.measure import ray_traced_configs, run_process, timed
from tlma_ctrl.api.plans import make_plan, problem_of
from tlma_ctrl.config.model import Config
from tlma_ctrl.optimizer.settings import OptimizerSettings
from tlma_ctrl.study.paper import paper_config

_ONE_PLAN = """
import time
from tlma_ctrl.study.paper import paper_config
from tlma_ctrl.api.plans import make_plan
configs = [paper_config(seed, users=8, paths=6, scale={scale}) for seed in range(5)]
started = time.perf_counter()
gaps = [1 - plan.sum_rate / plan.upper_bound for plan in map(make_plan, configs)]
print(f"{{(time.perf_counter() - started) / 5:.2f}} s, gap {{sum(gaps) / 5:.2%}}", end="")
"""


def evolve(config: Config) -> float:
    """Vectorised, with scipy's default population. Every point of the unit cube is a valid layout."""
    problem = problem_of(config)

    def loss(unit: Any) -> Any:
        return -problem.rates(problem.from_unit_cube(unit.T))

    result = differential_evolution(
        loss,
        Bounds(np.zeros_like(problem.start), np.ones_like(problem.start)),
        tol=1e-4,
        rng=0,
        polish=False,
        vectorized=True,
        updating="deferred",
    )
    return problem.rate(problem.buildable(problem.from_unit_cube(result.x)))


def compare(title: str, configs: Sequence[Config]) -> None:
    rows = []
    for config in configs:
        swarm, swarm_s = timed(partial(make_plan, replace(config, optimizer=OptimizerSettings("ao-pso"))))
        evolved, evolved_s = timed(partial(evolve, config))
        ours, ours_s = timed(partial(make_plan, config))
        matching = OptimizerSettings(min_rate=min(swarm.sum_rate, ours.sum_rate))
        thrifty, thrifty_s = timed(partial(make_plan, replace(config, optimizer=matching)))
        rates = [ours.fixed_sum_rate, swarm.sum_rate, evolved, ours.sum_rate, ours.upper_bound]
        travels = [swarm.displacement_mm["total"], thrifty.displacement_mm["total"]]
        rows.append([*rates, swarm_s, evolved_s, ours_s, thrifty_s, *travels])
    fixed, pso, de, rate, bound, pso_s, de_s, rate_s, thrift_s, pso_mm, thrift_mm = np.array(rows).T
    print(
        f"{title}, {len(rows)} channels\n"
        f"  mean rate: fixed {fixed.mean():.3f}, AO-PSO {pso.mean():.3f}, DE {de.mean():.3f}, "
        f"certified {rate.mean():.3f}, bound {bound.mean():.3f}\n"
        f"  gap to the bound {np.mean(1 - rate / bound):.3%}; "
        f"least lead over AO-PSO {(rate - pso).min():+.4f}\n"
        f"  mean time: AO-PSO {pso_s.mean():.2f} s, DE {de_s.mean():.2f} s, certified {rate_s.mean():.4f} s "
        f"(most {rate_s.max():.3f} s): "
        f"{pso_s.mean() / rate_s.mean():.0f} and {de_s.mean() / rate_s.mean():.0f} times faster\n"
        f"  at AO-PSO's rate: {thrift_mm.mean():.0f} mm against {pso_mm.mean():.0f} mm, "
        f"{1 - thrift_mm.mean() / pso_mm.mean():.1%} less, "
        f"in {thrift_s.mean():.2f} s (most {thrift_s.max():.2f} s)",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=100)
    draws = parser.parse_args().draws
    for scale in (1, 2, 5, 10, 20):
        process = run_process([sys.executable, "-c", _ONE_PLAN.format(scale=scale)])
        print(
            f"{12 * scale} antennas on {24 * scale} wavelengths, 8 users: {process.output}, {process.megabytes:.0f} MB"
        )
    make_plan(paper_config(0))  # imports scipy
    with threadpool_limits(1):
        compare("The paper's setting", [paper_config(seed) for seed in range(1000, 1000 + draws)])
        compare("Ray-traced", ray_traced_configs())
        for users in (6, 10):
            compare(f"{users} users of 6 paths", [paper_config(seed, users, 6) for seed in range(max(1, draws // 12))])


if __name__ == "__main__":
    main()
