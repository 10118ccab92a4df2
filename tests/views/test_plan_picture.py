import subprocess
import sys

import numpy as np
import pytest

from tests.support import DATA, WAVELENGTH_MM
from tlma_ctrl import load_plan
from tlma_ctrl.channel.paths import PathChannel
from tlma_ctrl.channel.sampled import SampledChannel
from tlma_ctrl.views.directions import power_by_direction
from tlma_ctrl.views.notebook import plan_png
from tlma_ctrl.views.plan_picture import plan_figure

PLAN = DATA / "formats" / "v1" / "plan.json"
THETAS = [0.5, -0.5, 0.93]
PATHS = PathChannel([[theta] for theta in THETAS], [[1], [2j], [0.5]], wavelength_mm=WAVELENGTH_MM, snr_db=10)


def measured(channel):
    along_mm = np.linspace(-360, 360, 200)
    return SampledChannel(along_mm, channel.gains(along_mm), wavelength_mm=WAVELENGTH_MM, snr_db=10)


@pytest.mark.parametrize("channel", [PATHS, measured(PATHS)], ids=["paths", "samples"])
def test_the_picture_shows_each_user_at_its_direction_and_power(channel):
    (panel,) = [axes for axes in plan_figure(load_plan(PLAN), channel).axes if "direction" in axes.get_xlabel()]
    peaks = [line.get_xydata()[line.get_ydata().argmax()] for line in panel.lines]
    assert [theta for theta, _ in peaks] == pytest.approx(THETAS, abs=0.003)
    assert [power_db for _, power_db in peaks] == pytest.approx([0, 6.02, -6.02], abs=0.05)


def test_a_source_beyond_the_positive_end_shows_at_minus_one():
    along_mm = np.linspace(-360, 360, 200)
    gains = np.exp(-2j * np.pi * (5000 - along_mm) / WAVELENGTH_MM)  # a longer path makes the phase more negative
    thetas, power = power_by_direction(
        SampledChannel(along_mm, gains, wavelength_mm=WAVELENGTH_MM, snr_db=0), -360, 360
    )
    assert thetas[power.argmax()] == pytest.approx(-1, abs=0.003)


def test_a_loaded_plan_has_a_picture_without_the_channel():
    plan = load_plan(PLAN)
    assert len(plan_figure(plan, None).axes) == 3 and plan_png(plan).startswith(b"\x89PNG")


def test_nothing_heavy_is_loaded_until_a_picture_is_drawn():
    check = "import sys, tlma_ctrl.views.notebook; sys.exit(bool({'numpy', 'matplotlib'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", check], cwd=DATA.parent.parent).returncode == 0
