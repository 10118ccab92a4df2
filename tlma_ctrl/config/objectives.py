"""Builds the objective that a config asks for."""

from typing import Literal

import numpy as np

from tlma_ctrl.channel.band import band_cases
from tlma_ctrl.channel.base import Floats
from tlma_ctrl.channel.cases import Cases, one_case
from tlma_ctrl.channel.fading import phase_cases
from tlma_ctrl.channel.paths import PathChannel
from tlma_ctrl.config.model import Config
from tlma_ctrl.errors import InputError, suggest
from tlma_ctrl.files.text import quoted
from tlma_ctrl.optimizer.objective import Objective
from tlma_ctrl.optimizer.problem import reach_mm
from tlma_ctrl.optimizer.settings import OptimizerSettings
from tlma_ctrl.planner.objective_figures import objective_in_words

# What an objective is for. With unknown phases each use has draws of its own, so that none flatters the next.
Use = Literal["search", "polish", "check"]
_DRAWS: dict[Use, int] = {"search": 384, "polish": 2048, "check": 8192}
_FEWEST_DRAWS = 32
_CHECKING_FINENESS = 4


def user_weights(settings: OptimizerSettings, users: tuple[str, ...]) -> Floats:
    """Return each user's weight. A key is a user's name, or else its number from 1."""
    weights, named = np.ones(len(users)), dict[int, str]()
    numbers = {str(k + 1): k for k in range(len(users))} | {name: k for k, name in enumerate(users)}
    for key, weight in dict(settings.weights).items():
        if key not in numbers:
            raise InputError(f"optimizer.weights: the channel has no user {quoted(key)}{suggest(key, users)}")
        if named.setdefault(numbers[key], key) != key:
            raise InputError(
                f"optimizer.weights: {quoted(named[numbers[key]])} and {quoted(key)} are one user; keep one"
            )
        weights[numbers[key]] = weight
    if not weights.any():
        raise InputError("optimizer.weights: every user weighs 0; give at least one a weight above 0")
    return weights


def term_weights(settings: OptimizerSettings, users: tuple[str, ...]) -> Floats:
    """Return the weights [terms, users] of the sums whose least is maximised."""
    return np.eye(len(users)) if settings.objective == "worst-user" else user_weights(settings, users)[None]


def objective_label(config: Config) -> str:
    """Return in words what the config maximises."""
    is_weighted = any(weight != 1 for _, weight in config.optimizer.weights)
    return objective_in_words(config.optimizer.objective, is_weighted, config.bandwidth_hz, config.phases)


def is_plain_sum_rate(config: Config) -> bool:
    """Return whether the config asks for the plain sum-rate at the carrier."""
    return objective_label(config) == "sum-rate"


def _share_of_draws(config: Config) -> float:
    """Return the share of the draws that fits in memory. Many users, paths or antennas average much out themselves."""
    channel, geometry = config.channel, config.rig.geometry
    users, paths = len(channel.users), len(channel.waves.rad_per_mm) if isinstance(channel, PathChannel) else 1
    return min(1, 36 / users**2, 500 / paths, 150 / (users * geometry.length_mm / geometry.wavelength_mm))


def _cases(config: Config, use: Use, reach_mm: float) -> Cases:
    channel, bandwidth_hz = config.channel, config.bandwidth_hz
    if config.phases == "unknown":
        draws = max(_FEWEST_DRAWS, round(_DRAWS[use] * _share_of_draws(config)))
        return phase_cases(channel, draws, [config.optimizer.seed, list(_DRAWS).index(use)], reach_mm, bandwidth_hz)
    if bandwidth_hz:
        return band_cases(channel, bandwidth_hz, reach_mm, _CHECKING_FINENESS if use == "check" else 1)
    return one_case(channel, reach_mm)


def objective_of(config: Config, use: Use = "search") -> Objective:
    """Return the config's objective on its channel. Raises InputError if the channel cannot give it."""
    cases = _cases(config, use, reach_mm(config.rig.geometry))
    return Objective(cases, term_weights(config.optimizer, config.channel.users))
