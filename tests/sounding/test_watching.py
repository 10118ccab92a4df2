"""One user's watch, fed with a near-field room through ideal antennas that stand wherever the test says."""

import numpy as np
import pytest

from simulators.room import Action, Room, RoomSpec
from tlma_ctrl.channel.belief import FieldBelief
from tlma_ctrl.channel.directions import Directions, TabulatedWaves
from tlma_ctrl.sounding.watching import UserWatch

DIRECTIONS, RAIL = Directions(24, 1), np.linspace(-12, 12, 73)
STEP = Action("walk", 0, length_mm=2)


class Watched:
    def __init__(self, seed=0, noise=1e-3, phase_jumps=False):
        self.room, self.rng = Room(RoomSpec(1, 8, 15, 400, 1, seed=seed)), np.random.default_rng(seed)
        self.noise, self.phase_jumps = noise, phase_jumps
        self.watch = UserWatch(FieldBelief(DIRECTIONS, RAIL, self.room.gains(RAIL)[:, 0], noise, phase_jumps))
        assert self.see(move=True) == []

    def see(self, action=None, factor=1, move=False):
        if action:
            self.room.begin(action)
        if move:
            self.places = np.linspace(-11, 11, 12) + self.rng.uniform(-1, 1, 12)
        turn = np.exp(2j * np.pi * self.rng.random() * self.phase_jumps)
        noise = self.rng.normal(0, np.sqrt(self.noise / 2), (12, 2)) @ [1, 1j]
        gains = factor * turn * self.room.gains(self.places)[:, 0] + noise
        return self.watch.see(DIRECTIONS.waves(self.places), gains, move)

    def error(self):
        """The share of the field's power along the rail that the belief has wrong."""
        believed, true = DIRECTIONS.waves(RAIL) @ self.watch.belief.mean, self.room.gains(RAIL)[:, 0]
        return 1 - abs(np.vdot(believed, true)) ** 2 / np.vdot(believed, believed).real / np.vdot(true, true).real


@pytest.mark.parametrize("noise", [1e-3, 0.1])
def test_noise_loudness_and_phase_are_no_change(noise):
    user = Watched(noise=noise)
    assert not any(user.see(factor=(1 + number % 3) * 1j**number) for number in range(1000))


@pytest.mark.parametrize("phase_jumps", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_a_step_is_confirmed_and_learnt_from_a_few_layouts(seed, phase_jumps):
    user = Watched(seed, phase_jumps=phase_jumps)
    assert user.see(STEP) == [] and user.watch.is_in_doubt and user.error() > 0.3
    assert user.see() == ["change"] and not user.watch.is_in_doubt
    assert not any(user.see(move=True) for _ in range(4))
    assert user.error() < (0.1 if phase_jumps else 0.05)


def test_a_transmitter_that_returns_with_another_phase_spoils_nothing():
    user = Watched()
    assert [user.see(factor=0), user.see(factor=0, move=True), user.see(factor=-1)] == [["silent"], [], ["heard"]]
    assert user.error() < 0.01


def test_a_shadow_of_one_capture_is_no_change():
    user = Watched()
    assert user.see(Action("shadow", 0, duration_s=1)) == [] and user.watch.is_in_doubt
    user.room.advance(1)
    assert user.see() == [] and not user.watch.is_in_doubt


def test_new_directions_are_told_from_a_step():
    def is_noticed(seed, action):
        user = Watched(seed)
        news = user.see(action) + user.see()
        for _ in range(3):
            news += user.see(move=True) + user.see()
        return "elsewhere" in news

    # Eight random directions often lie among the old eight, so a few must go unnoticed.
    assert sum(is_noticed(seed, Action("relocate", 0)) for seed in range(20)) >= 17
    assert not any(is_noticed(seed, STEP) for seed in range(20))


@pytest.mark.parametrize("captures_apart", [1, 3])
def test_a_user_who_keeps_moving_is_given_up_until_still(captures_apart):
    user = Watched()
    news = [each for number in range(30) for each in user.see(None if number % captures_apart else STEP)]
    assert news[-1] == "too fast" and news.count("too fast") == 1 and not user.watch.belief.mean.any()
    assert [each for _ in range(9) for each in user.see()][:2] == ["at rest", "change"]


def test_the_table_of_waves_is_close_to_their_sum():
    rng = np.random.default_rng(0)
    weights = rng.normal(size=(len(DIRECTIONS.cosines), 2, 3, 2)) @ [1, 1j]
    places = rng.uniform(-13, 13, 300)
    exact = np.tensordot(DIRECTIONS.waves(places), weights, 1)
    assert np.linalg.norm(TabulatedWaves(DIRECTIONS, weights).gains(places) - exact) < 0.005 * np.linalg.norm(exact)
