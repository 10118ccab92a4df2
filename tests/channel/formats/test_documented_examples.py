import re
from pathlib import Path

import numpy as np
import pytest
import scipy.io

from tests.support import ROOT, WAVELENGTH_MM, write_config
from tlma_ctrl import load_config

FORMAT_EXAMPLES = re.findall(
    r"```yaml\n(.*?)```\n(?:```(csv|python)\n(.*?)```)?",
    (ROOT / "docs" / "formats.md").read_text(encoding="utf-8"),
    re.DOTALL,
)


@pytest.mark.parametrize("number", range(9))
def test_each_channel_example(folder, number):
    section, language, body = FORMAT_EXAMPLES[number]
    x = np.linspace(-360, 360, 101)
    h = -0.5j * np.exp(-1j * np.pi * x / WAVELENGTH_MM)
    if language == "csv":
        (folder / "users.csv").write_text(body)
    exec(body if language == "python" else "", {"x": x, "h": h, "np": np, "scipy": scipy, "Path": Path})
    channel = load_config(write_config(folder, section)).channel
    assert len(FORMAT_EXAMPLES) == 9 and channel.snr_db == 10 and np.allclose(channel.gains(x)[:, 0], h, atol=1e-3)
