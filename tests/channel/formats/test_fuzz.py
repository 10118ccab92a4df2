"""Damaged files end in a result or a clear error: no other exception, and no warning from numpy."""

import random
import re
import zlib
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

from tests.channel.formats.known import SWEEP_HZ, TURNS, WAVELENGTH_MM, F, H, X, load, ri
from tests.channel.formats.test_touchstone import FORMS
from tlma_ctrl import InputError
from tlma_ctrl.channel.formats.matlab import list_matlab
from tlma_ctrl.channel.formats.scan import read_scan
from tlma_ctrl.channel.formats.variables import Unreadable

pytestmark = pytest.mark.filterwarnings("error")
ROUNDS = 250
WORDS = re.split(
    r"\|",
    '0|-1|1e308|-1e308|1e-320|nan|inf|9.91E37|99999999999999999999|,|;|.|!|#|[|]|"|-|e|٣|²|z|y|h|g|db|hz|r|'
    "\n|\n\n| ||[Reference]|[End]|[Version]|[Mixed-Mode Order] D1,2 C1,2|[Number of Ports] 0|[Begin Information]|"
    "user|fc|f|lambda|delay_ns|magnitude|phase_rad|antenna|theta|position_m",
)


def damaged_text(text, rng):
    pieces = re.split(r"([\s,])", text)
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(pieces) if rng.random() < 0.6 else min(len(pieces), 20))
        pieces[at] = rng.choice([rng.choice(WORDS), pieces[at] + rng.choice(WORDS), rng.choice(pieces)])
    return "".join(pieces[: None if rng.random() < 0.9 else rng.randrange(len(pieces))])


def damaged_bytes(data, rng):
    changed = bytearray(data)
    for _ in range(rng.randint(1, 3)):
        changed[rng.randrange(124, len(data))] = rng.choice([0, 1, 2, 4, 14, 15, 17, 255, rng.randrange(256)])
    return bytes(changed[: None if rng.random() < 0.9 else rng.randrange(4, len(data))])


def outcomes(attempt, file_name, rounds=ROUNDS):
    found = set()
    for seed in range(rounds):
        try:
            attempt(random.Random(seed))
            found.add("read")
        except InputError as error:
            assert file_name in str(error) and str(error).replace("\n", "").isprintable(), seed
            found.add("refused")
    return found


def test_touchstone():
    Path("x_1.s2p").write_text(f"# RI\n10 {ri(0, 1, 1, 0)}")

    def attempt(rng):
        Path("x_0.s2p").write_text(damaged_text(rng.choice(list(FORMS.values())), rng), encoding="utf-8")
        assert np.isfinite(read_scan(Path(), "x_{position_mm}.s2p", {"ann": "S21"}, WAVELENGTH_MM).gain).all()

    assert outcomes(attempt, "x_", 4 * ROUNDS) == {"read", "refused"}


def test_patterns():
    marks = ["{position_mm}", "{index}", "{user}", "*", "?", "{", "}", "/", "x_", ".s2p", "(", "[", "{}", "..", "a"]
    Path("scan/a").mkdir(parents=True)
    for name in ("x_1.s2p", "x_m2p5.s2p", "a/1e999.s2p", "a/-1.s2p"):
        Path("scan", name).write_text(f"# RI\n10 {ri(0, 1, 1, 0)}")

    def attempt(rng):
        pieces = ["x_", "{position_mm}", ".s2p"]
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(pieces) + 1)
            pieces[at : at + rng.randrange(2)] = [rng.choice(marks)]
        read_scan(Path(), "scan/" + "".join(pieces), {"a": "S21"}, WAVELENGTH_MM)

    assert outcomes(attempt, "scan", 2 * ROUNDS) == {"read", "refused"}


@pytest.mark.parametrize("kind", ["samples", "paths"])
def test_tables(kind):
    if kind == "samples":
        header, more = "user,position_mm,h_re,h_im,mag_db,phase_deg,f", ""
        rows = [
            f"{k},{x},{h.real:.4f},{h.imag:.4f},{20 * np.log10(abs(h)):.2f},{np.angle(h, deg=True):.1f},{hz}"
            for x, gains in zip(X[::6], H[::6], strict=True)
            for k, h in enumerate(gains[:2])
            for hz in (F, 2 * F)
        ]
    else:
        header, more = (
            "user,angle_deg,gain_db,phase_deg,delay_ns,elevation_deg,fc",
            ", apply: [delay_ns, elevation_deg]",
        )
        rows = [f"u{n // 3},{7 * n - 20},-{n},{40 * n},{n * 1.2345},{n},{F}" for n in range(6)]

    def attempt(rng):
        Path("data.csv").write_text(damaged_text("\n".join(["fc = 10 GHz", header, *rows]), rng), encoding="utf-8")
        assert np.isfinite(load(f"{kind}: data.csv{more}").channel.gains(X)).all()

    assert outcomes(attempt, "data.csv") == {"read", "refused"}


@pytest.fixture
def matlab_file():
    scan = {"position_mm": X[::9], "h": H[::9, :2, None] * TURNS[1:4], "user": np.array(["a", "b"], dtype=object)}
    savemat("rail.mat", {"scan": scan, "f": SWEEP_HZ[1:4], "note": "text"})
    return Path("rail.mat").read_bytes()


def test_matlab_channels(matlab_file):
    def attempt(rng):
        Path("rail.mat").write_bytes(damaged_bytes(matlab_file, rng))
        assert np.isfinite(load("samples: rail.mat").channel.gains(X)).all()

    assert outcomes(attempt, "rail.mat") == {"read", "refused"}


def test_the_matlab_parser_fails_only_on_purpose(matlab_file):
    """Its caller turns any exception into a message, so it is tried by itself too."""

    def read_all(variables):
        for variable in variables.values():
            read_all(variable.fields()) if variable.fields else variable.read()

    def attempt(rng):
        data = damaged_bytes(matlab_file, rng)
        if rng.random() < 0.5:
            packed = zlib.compress(data[128 : 136 + int.from_bytes(matlab_file[132:136], "little")])
            data = data[:128] + (15).to_bytes(4, "little") + len(packed).to_bytes(4, "little") + packed
        try:
            read_all(list_matlab(data))
        except (ValueError, Unreadable, zlib.error) as error:
            raise InputError("rail.mat") from error

    assert outcomes(attempt, "rail.mat", 8 * ROUNDS) == {"read", "refused"}
