"""However the clock is stepped, the bank misses no instant that matters."""

import pytest

from tests.support import Bed


@pytest.mark.parametrize("ticks", [1, 7])
def test_a_collision_in_passing_is_seen_at_its_deepest(ticks):
    machine = Bed().machine
    bank, (s1, s2) = machine.bank, (machine.bank.motors[name] for name in ("s1", "s2"))
    machine.push({"s1": -50, "s2": -9})
    assert bank.next_event_s() == float("inf")
    # s1 runs at 10 mm/s, and s2 gains 10 mm/s each second: the gap of 1 mm shrinks by 5 mm, then opens again.
    bank.creep(s1, 30 * 80, 10 * 80)
    bank.run_to(s2, round(s2.count) + 65 * 80, 100 * 80, 10 * 80)
    for tick in range(1, ticks + 1):
        bank.advance(6 * tick / ticks)
    assert machine.truth.rows_mm[0] == pytest.approx([-20, 56])
    assert machine.truth.collisions["s1 hit what is above it"] == pytest.approx(4)


def test_a_halt_takes_effect_though_the_clock_stands_still():
    bank = Bed().machine.bank
    motor, heard = bank.motors["s1"], []
    motor.on_motion.append(lambda each: heard.append(each.moving))
    bank.creep(motor, 800, 80)
    bank.advance(1)
    motor.halt(bank.now_s)
    bank.advance(1)
    assert bank.at_rest and heard == [True, False]
