"""Each kind of faulty radio is named, from as few captures as can show it, and a clean one is left in peace."""

from functools import cache

import numpy as np
import pytest

from tests.radio.rooms import receivers
from tlma_ctrl.radio.capture import Capture
from tlma_ctrl.sounding.averaging import Repeats
from tlma_ctrl.sounding.faults import find_faults, may_hide_a_signal
from tlma_ctrl.sounding.waypoints import survey_waypoints
from tlma_ctrl.study.paper import paper_config


@cache
def layouts_mm():
    config = paper_config(0)
    waypoints = survey_waypoints(config.rig, [True] * 12, config.start)
    return np.array([layout.antennas_mm for layout in (config.start, *waypoints)])


def unchanged(h, rng):
    return h


def faults(seed, moves, before=unchanged, after=unchanged, users=3, paths=3, noise=0.022, spread_db=1, wired=range(12)):
    """`before` and `after` spoil each capture, before and after the noise is added."""
    room, rng = paper_config(seed, users, paths).channel, np.random.default_rng(seed)

    def capture(x_mm):
        h = before(receivers(12, spread_db, seed)[:, None] * room.gains(x_mm), rng)
        h = after(h + noise * (rng.normal(size=h.shape) + 1j * rng.normal(size=h.shape)), rng)
        return Capture(tuple(m + 1 for m in wired), x_mm[list(wired)], h[list(wired)])

    start = Repeats([capture(layouts_mm()[0]) for _ in range(2)])
    while may_hide_a_signal(start):
        start = Repeats([*start.captures, capture(layouts_mm()[0])])
    return find_faults(start, [capture(x) for x in layouts_mm()[1 : 1 + moves]], room.users, 10)


def levelled(h, rng):
    return h / np.linalg.norm(h, axis=1, keepdims=True) * 1.7


def clipped(h, rng):
    return h * np.minimum(1, 0.7 / np.abs(h))


def parts_clipped(h, rng):
    return h.real.clip(-0.6, 0.6) + 1j * h.imag.clip(-0.6, 0.6)


KINDS = {
    "noise alone": (0, {"before": lambda h, rng: 0 * h}, "only noise"),
    "noise on two antennas": (0, {"before": lambda h, rng: 0 * h, "wired": (0, 11)}, "only noise"),
    "quarter turns": (0, {"before": lambda h, rng: h * 1j ** rng.integers(4, size=(12, 1))}, "phase"),
    "any turns, one user": (0, {"before": lambda h, rng: h * 1j ** rng.uniform(0, 4, (12, 1)), "users": 1}, "phase"),
    "gain control": (0, {"before": levelled}, "AGC"),
    "gain control after the noise": (0, {"after": levelled, "users": 2}, "AGC"),
    "gain control, then cables": (2, {"before": lambda h, rng: levelled(h, rng) * receivers(12, 3)[:, None]}, "AGC"),
    "a converter that clips": (0, {"after": parts_clipped}, "saturated"),
    "a limiter": (0, {"after": clipped}, "saturated"),
    "a limiter before the noise": (11, {"before": clipped}, "saturated"),
    "clipping before the noise": (11, {"before": parts_clipped}, "saturated"),
    "a stuck switch": (0, {"before": lambda h, rng: h[[0] * 12]}, "switch"),
    "a stuck switch, one user": (0, {"before": lambda h, rng: h[[4] * 12], "users": 1}, "switch"),
    "a stuck address line": (0, {"before": lambda h, rng: h[np.arange(12) & ~2]}, "antennas 1, 3 "),
    "one wrong switch position": (11, {"before": lambda h, rng: h[[*range(11), 3]]}, "antennas 4, 12 "),
    "one user three times": (0, {"before": lambda h, rng: h[:, [0, 0, 0]] * [1, 1j, 0.8]}, "same channel"),
    "a silent user": (0, {"before": lambda h, rng: h * [1, 0, 1]}, "user 2 is weaker"),
    "path loss": (0, {"after": lambda h, rng: h * 1e-3}, "snr_db"),
}


@pytest.mark.parametrize("kind", KINDS)
def test_a_fault_is_named_and_no_other(kind):
    moves, radio, word = KINDS[kind]
    said = [[each.text for each in faults(seed, moves, **radio)] for seed in range(20)]
    assert sum(len(texts) == 1 and word in texts[0] for texts in said) >= 17


@pytest.mark.parametrize(
    "radio",
    [
        {},
        {"noise": 0.07},
        {"noise": 0, "spread_db": 0},
        {"paths": 1, "spread_db": 0, "users": 2},
        {"paths": 2, "spread_db": 0},
        {"users": 1, "paths": 2, "spread_db": 0},
        {"wired": (0, 11), "users": 2},
        {"before": lambda h, rng: h * np.exp(7j * rng.random(3))},
    ],
)
def test_a_clean_radio_is_left_in_peace(radio):
    found = [faults(seed, moves, **radio) for seed in range(50) for moves in (0, 1, 11)]
    assert not any(each.spoils_survey for some in found for each in some)
    assert max(sum(map(bool, found[moves::3])) for moves in range(3)) <= 1
