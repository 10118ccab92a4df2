import numpy as np
import pytest

from simulators.room import Action, Room, RoomSpec

ALONG = np.linspace(-12, 12, 49)


def fields(actions, times_s, paths=8):
    room = Room(RoomSpec(2, paths, 15, 60, 1, actions))
    return [room.advance(time_s) or room.gains(ALONG) for time_s in times_s]


def test_a_path_is_a_spherical_wave():
    (field,) = fields([], [0], paths=1)
    # 1 / |h|^2 is in proportion to the squared distance, which is a parabola along the rail.
    size, slope, rest = np.polyfit(ALONG, np.abs(field[:, 0]) ** -2, 2)
    ways = np.sqrt(ALONG**2 + (slope * ALONG + rest) / size)
    unturned = field[:, 0] * ways * np.exp(2j * np.pi * ways)
    assert 15 <= ways[24] <= 60 and unturned == pytest.approx(unturned[0], rel=1e-5)


def test_a_walk_is_smooth_and_ends_in_a_pause_where_a_step_would():
    walk = Action("walk", 10, user=1, length_mm=2, duration_s=4)
    start, before, soon, midway, end, later = fields([walk], [0, 10, 10.002, 12, 14, 99])
    assert (start == before).all() and (end == later).all() and (start[:, 0] == end[:, 0]).all()
    assert 0 < np.abs(soon - start).max() < 0.02 < 0.5 < min(np.abs(midway - start).max(), np.abs(midway - end).max())
    assert fields([walk._replace(duration_s=0)], [10])[0] == pytest.approx(end)


def test_repeated_actions_do_not_depend_on_when_the_radio_listens():
    actions = [Action("walk", 1, length_mm=2, every_s=3), Action("silence", 5, 0, duration_s=1, every_s=10)]
    often = fields(actions, np.arange(0, 36, 0.5))
    assert fields(actions, [35.5])[0] == pytest.approx(often[-1])
    assert [number / 2 for number, field in enumerate(often) if not field[:, 0].any()][:3] == [5, 5.5, 15]
