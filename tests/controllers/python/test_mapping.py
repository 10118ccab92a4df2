"""A wrong `stages` or config is refused before anything moves."""

import collections
import decimal
from types import SimpleNamespace

import numpy as np
import pytest

from tests.controllers.python.lab import CONFIG, LONG, Stage, write_lab
from tlma_ctrl import HardwareError, InputError, load_config


def without(stage, method, **others):
    methods = {name: getattr(stage, name) for name in ("start_move", "start_homing", "stop", "status")}
    return SimpleNamespace(**{name: each for name, each in methods.items() if name != method}, **others)


async def stop_later():
    pass


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda stages: None, "no stage objects were given for s1, s2.* Add --stages FILE"),
        (lambda stages: list(stages.values()), "must map axis names to objects.* it is a list"),
        (lambda stages: {n: s for n, s in stages.items() if n != "s2.e1"}, "has no object for s2.e1"),
        (lambda stages: collections.defaultdict(object), "has no object for s1, s2"),
        (lambda stages: stages | {"S1.E1": object()}, "'S1.E1', which is no axis of this array; did you mean 's1.e1'"),
        (lambda stages: stages | {3: object()}, "has 3, which is no axis"),
        (lambda stages: stages | {"s2": stages["s1"]}, "one object for both s1 and s2"),
        (lambda stages: stages | {"s2": Stage}, r"s2: `stages` has the class Stage.* write Stage\(...\)"),
        (lambda stages: stages | {"s2": "my.Stage"}, r"s2: its str has no method start_move\(position_mm\)"),
        (lambda stages: stages | {"s2": without(stages["s2"], "stop")}, r"s2: .* has no method stop\(\)"),
        (lambda stages: stages | {"s2": without(stages["s2"], "status", status=(0, 0, 1))}, "no method status"),
        (lambda stages: stages | {"s2": without(stages["s2"], "stop", stop=stop_later)}, "without `async`"),
        (
            lambda stages: stages | {"s2": without(stages["s2"], "stop", stop=lambda axis: None)},
            r"stop takes other arguments; it is called as stop\(\)",
        ),
    ],
)
def test_a_wrong_mapping_is_refused_and_no_stage_is_called(bench, spoil, message):
    with pytest.raises(InputError, match=message):
        bench.open(stages=spoil(bench.stages))
    assert not bench.bus.calls


def test_the_mapping_spans_controllers(bench, folder):
    wiring = "  a: {protocol: python, axes: [s1, s2]}\n  b: {protocol: python, axes: [s1.e1, s1.e2]}\n"
    wiring += "  board: {axes: {s2.e1: 0, s2.e2: 1}}\n"
    mixed = LONG[: LONG.index("  stages:")].replace("element: {tol", "element: {steps_per_mm: 400, tol") + wiring
    bench = type(bench)(write_lab(folder, mixed))
    with pytest.raises(InputError, match=r"one object for both s1 and s1\.e1"):
        bench.open(stages=bench.stages | {"s1.e1": bench.stages["s1"]})
    with pytest.raises(InputError, match="which the config gives to controller 'board'") as refusal:
        bench.open(stages=bench.stages | {"s2.e1": object()})
    assert str(refusal.value).count("s2.e1") == 1
    with bench.open() as rig:
        rig.home()
        rig.move_to(bench.target, concurrent=True)
    bench.assert_at(bench.target)


@pytest.mark.parametrize(
    "answer",
    [
        (float("nan"), False, True),
        (float("inf"), False, True),
        (10**400, False, True),
        None,
        12.5,
        (1.0, False),
        ("1.0", False, True),
        (False, True, 1.0),
        (1.0, "False", True),
        (1.0, None, True),
        (1.0, [].pop, True),
        (1.0, float("nan"), True),
        (1j, False, True),
        (np.zeros(2), False, True),
        {"position_mm": 1.0, "moving": False, "homed": True},
    ],
    ids=lambda answer: repr(answer)[:24].partition(" of")[0],
)
def test_a_status_that_makes_no_sense_names_the_stage_and_the_form(bench, answer):
    bench.stages["s2"].instead["status"] = lambda real: answer
    with pytest.raises(HardwareError, match=r"s2 failed: its status\(\) returned .*\(position_mm, moving, homed\)"):
        bench.open()


@pytest.mark.parametrize(
    "dress",
    [
        lambda mm, moving, homed: (np.float32(mm), np.bool_(moving), np.bool_(homed)),
        lambda mm, moving, homed: np.array([mm, moving, homed]),
        lambda mm, moving, homed: [decimal.Decimal(mm), 0x10 if moving else 0, 0x400 if homed else 0],
    ],
)
def test_what_libraries_return_is_understood(bench, dress):
    bench.stages["s2"].instead["status"] = lambda real: dress(*real())
    with bench.open() as rig:
        rig.move_to(bench.target)
    bench.assert_at(bench.target)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[s1, s2, s1.e1, s1.e2, s2.e1, s2.e2]", "{s1: 1, s2: 2, s1.e1: 3, s1.e2: 4, s2.e1: 5, s2.e2: 6}", "a list"),
        ("subarray: 0.1 mm", "subarray: 0.03 mm", "Clearance must cover"),
        ("subarray: {tol", "subarray: {pull_off: 1 mm, tol", "does not pull off"),
    ],
)
def test_config_rules(folder, old, new, message):
    with pytest.raises(InputError, match=rf"(?s)lab.yaml:\d.*{message}"):
        load_config(write_lab(folder, CONFIG.replace(old, new)))
