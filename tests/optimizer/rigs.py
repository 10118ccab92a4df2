"""Rigs and channels for the optimizer's tests."""

from dataclasses import replace

import numpy as np

from tlma_ctrl import Config, PathChannel, SampledChannel
from tlma_ctrl.geometry import Geometry
from tlma_ctrl.hardware.assembly import build_rig
from tlma_ctrl.optimizer.settings import OptimizerSettings, SwarmSettings
from tlma_ctrl.planner.steps import StepGrid

QUICK_SWARM = OptimizerSettings("ao-pso", swarm=SwarmSettings(particles=30, iterations=15, max_rounds=2))


def config_for(geometry, channel, motors=None, **optimizer):
    rig = build_rig(geometry, motors)
    return Config(rig, StepGrid(rig).snap(geometry.spread()), channel, OptimizerSettings(**optimizer))


def asking(config, **optimizer):
    return replace(config, optimizer=OptimizerSettings(**optimizer))


def on_both_layers(**motor):
    return {"subarray": motor, "element": motor}


def odd_geometry(rng, subarrays, elements, roomy=False):
    """Nothing in it is a whole number of cells."""
    spacing = rng.uniform(0.03, 0.8)
    if roomy:
        carriage = elements * spacing + rng.uniform(0.4, 1.2)
        length, clearances = subarrays * carriage + rng.uniform(0.5, 2), rng.uniform(0, 3, 2)
    else:
        carriage = elements * spacing + rng.choice([0, rng.uniform(0, 1.5)])
        length, clearances = subarrays * carriage + rng.choice([0, rng.uniform(0, 3), rng.uniform(0, 3)]), (0, 0)
    return Geometry(30, 30 * length, subarrays, elements, 30 * carriage, 30 * spacing, *clearances)


def wide_channel(rng, users):
    gains = rng.standard_normal((users, 4)) + 1j * rng.standard_normal((users, 4))
    return PathChannel(rng.uniform(-1, 1, (users, 4)), gains, wavelength_mm=30, snr_db=rng.uniform(-10, 25))


def with_delays(channel, rng, spread_s=20e-9):
    delay_s = [rng.exponential(spread_s, len(own)) for own in channel.theta]
    shared = {"wavelength_mm": channel.wavelength_mm, "snr_db": channel.snr_db, "users": channel.users}
    return PathChannel(channel.theta, channel.gain, delay_s=delay_s, **shared)


def sampled(channel, geometry):
    along_mm = np.arange(-geometry.length_mm / 2, geometry.length_mm / 2 + 7, 7)
    return SampledChannel(along_mm, channel.gains(along_mm), wavelength_mm=30, snr_db=channel.snr_db)


def also(config, **optimizer):
    return replace(config, optimizer=replace(config.optimizer, **optimizer))


def gap_of(plan):
    return 1 - plan.objective_value / plan.objective_bound


def travel_of(plan):
    return plan.displacement_mm["total"]
