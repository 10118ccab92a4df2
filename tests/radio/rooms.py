"""Rigs, rooms and radios for the tests. The rate is worked out here, apart from the product."""

import json
import sys

import numpy as np

from tests.support import WAVELENGTH_MM, write_config

SMALL = "array: {frequency: 10 GHz, length: 240 mm, subarrays: 2, elements_per_subarray: 3, subarray_length: 70 mm}\n"
NO_SOURCE = "channel: {snr_db: 10}\n"
THETA = np.array([[-0.42, 0.07, 0.31], [-0.18, 0.61, 0.46]])
BETA = np.array([[0.6 + 0.2j, -0.3 + 0.5j, 0.1 - 0.4j], [0.5 - 0.4j, 0.4 + 0.3j, -0.5 + 0.1j]])


def field(x_mm, beta=BETA):
    return (beta * np.exp(-2j * np.pi * np.asarray(x_mm)[..., None, None] * THETA / WAVELENGTH_MM)).sum(axis=-1)


def rate(h, snr=10):
    total = 0
    for k in range(h.shape[1]):
        others = np.delete(h, k, axis=1)
        interference = np.eye(len(h)) + snr * others @ others.conj().T
        total += np.log2(1 + snr * (h[:, k].conj() @ np.linalg.solve(interference, h[:, k])).real)
    return total


def receivers(count, spread_db=1, seed=0):
    rng = np.random.default_rng(seed)
    sizes = 10 ** (rng.uniform(-spread_db, spread_db, count) / 20)
    return sizes / np.sqrt(np.mean(sizes**2)) * np.exp(2j * np.pi * rng.random(count))


class Receiver:
    """A radio function. `spoil(h, number, antennas_mm)` may change each capture, numbered from 1."""

    def __init__(self, spoil=lambda h, number, x: h, noise=0.02, spread_db=1):
        self.asked, self._spoil, self._noise, self._spread_db = [], spoil, noise, spread_db
        self._rng = np.random.default_rng(1)

    def __call__(self, antennas_mm):
        self.asked.append(antennas_mm)
        h = self._spoil(field(antennas_mm), len(self.asked), antennas_mm)
        noise = self._noise * (self._rng.normal(size=h.shape) + 1j * self._rng.normal(size=h.shape))
        return receivers(len(h), self._spread_db)[:, None] * h + noise


_PROGRAM = """\
import cmath, json, os, sys, time
open("pid", "w").write(str(os.getpid()))
for line in sys.stdin:
    request = json.loads(line)
    open("requests.jsonl", "a").write(line)
    h = [[cmath.exp(1j * (m + x * k)) + 0.5 * cmath.exp(-1j * (x * k / 2 - m)) for k in (0.05, -0.12)]
         for m, x in enumerate(request["antennas_mm"])]
    reply = {"id": request["id"], "h": [[[g.real, g.imag] for g in row] for row in h]}
    if request["id"] == %d:
        %s
    print(json.dumps(reply), flush=True)
"""


def write_program(folder, mishap="pass", at=1, more=""):
    """A config whose radio program runs the statement `mishap` before its reply number `at`."""
    (folder / "sounder.py").write_text(_PROGRAM % (at, mishap))
    radio = f"radio:\n  command: {json.dumps([sys.executable, '-S', 'sounder.py'])}\n{more}"
    return write_config(folder, NO_SOURCE + radio, array=SMALL)
