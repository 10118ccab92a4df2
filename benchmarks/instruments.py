"""The rate that `adapt` loses through each simulated analyser and each SDR example, beside an ideal radio.

Usage: python -m benchmarks.instruments [ROOMS]. The SDR rows need what tests/radio/test_sdr_examples.py needs.
"""

import contextlib
import os
import socket
import sys
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from tests.trials import fake_sdrs
from tlma_ctrl import Config, Layout, PathChannel, TlmaError, adapt, load_config, make_plan, open_rig, sum_rate
from tlma_ctrl.api.connect import Connection
from tlma_ctrl.channel.paths import random_channel
from tlma_ctrl.setup.examples import write_example
from tlma_ctrl.simulation.analyser import served_analyser

RECEIVED_SNR_DB, TRANSMIT_SNR_DB = 10, 40  # so a user's amplitude is 0.03 of an SDR's full scale
ALL_FOUR, OUTER_TWO = [0, 1, 2, 3], [0, 3]
SDR_NOISE = 0.05  # per sample, which leaves a gain about as noisy as the simulated radio's at 30 dB

# Takes the rig's config with the true room as its channel, the simulator and the seed. Yields adapt's arguments.
Radio = Callable[[Config, Any, int], contextlib.AbstractContextManager[dict[str, Any]]]


def _antennas_mm(machine: Any) -> Any:
    return np.array(Layout.from_rows(machine.truth.rows_mm).antennas_mm)


def _with_radio(config: Config, section: str) -> Config:
    text = Path("lab.yaml").read_text()
    Path("radio.yaml").write_text(f"{text[: text.index('radio:')]}radio: {section}\n")
    return replace(config, radio=load_config("radio.yaml").radio)


@contextlib.contextmanager
def _ideal(wired: list[int], config: Config, machine: Any, seed: int) -> Iterator[dict[str, Any]]:
    """A function that returns the true gains, with noise 30 dB below them."""
    rng, sigma = np.random.default_rng(seed), 10 ** ((RECEIVED_SNR_DB - TRANSMIT_SNR_DB - 33) / 20)

    def radio(_: object) -> list[Any]:
        gains = config.channel.gains(_antennas_mm(machine)) + sigma * rng.standard_normal((4, 4)).view(complex)
        return [row if n in wired else None for n, row in enumerate(gains)]

    yield {"radio": radio, "config": config}


@contextlib.contextmanager
def _analyser(dialect: str, config: Config, machine: Any, seed: int) -> Iterator[dict[str, Any]]:
    write_example("switch", "litevna")
    Path("switch/simulated_switch.py").rename("simulated_switch.py")
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = (
            "analyser" if dialect in ("nanovna", "litevna") else f"TCPIP::127.0.0.1::{free.getsockname()[1]}::SOCKET"
        )
    keys = f"dialect: {dialect}, address: '{address}', antennas: 2, users: {{a: 1, b: 1}}, switch: simulated_switch.py"
    config = _with_radio(config, f"{{vna: {{{keys}}}, simulated: {{gain_spread_db: 0, seed: {seed}}}}}")
    with served_analyser(config, machine, print):
        yield {"config": config, "real_radio": True}


@contextlib.contextmanager
def _sdr(example: str, switched: bool, config: Config, machine: Any, seed: int) -> Iterator[dict[str, Any]]:
    def heard() -> Any:
        gains = config.channel.gains(_antennas_mm(machine))
        if not switched:
            return gains[OUTER_TWO]
        return np.array([gains[int(Path("sdr/route").read_text()) - 1], np.sqrt(np.mean(power, axis=0))])

    power = np.abs(config.channel.gains(np.linspace(-500, 500, 200))) ** 2  # the reference hears the mean of it
    fake = fake_sdrs.Pluto if example == "pluto" else fake_sdrs.SoapyDevice
    wiring, reference = (dict.fromkeys([1, 2, 3, 4], 0), 1) if switched else ({1: 0, 4: 1}, None)
    with fake_sdrs.served(fake(heard, not switched, seed, SDR_NOISE)) as address:
        path = fake_sdrs.write_sounder(Path("sdr"), example, address, WIRING=wiring, REFERENCE=reference)
        yield {"config": replace(load_config(path), channel=config.channel), "real_radio": True}


ROWS: dict[str, tuple[Radio, list[int]]] = {
    "ideal radio": (partial(_ideal, ALL_FOUR), ALL_FOUR),
    **{name: (partial(_analyser, name), ALL_FOUR) for name in ("nanovna", "litevna", "librevna", "pna")},
    **{f"{name}, switch": (partial(_sdr, name, True), ALL_FOUR) for name in ("soapy", "pluto")},
    "ideal radio, two wired": (partial(_ideal, OUTER_TWO), OUTER_TWO),
    **{f"{name}, two wired": (partial(_sdr, name, False), OUTER_TWO) for name in ("soapy", "pluto")},
}


def _best_rate_of_outer_two(config: Config) -> float:
    """Try every pair of places on a grid of 1 mm that leaves room for the two antennas between them."""
    geometry = config.rig.geometry
    reach_mm = (geometry.length_mm - geometry.min_spacing_mm) / 2
    x_mm = np.linspace(-reach_mm, reach_mm, round(2 * reach_mm))
    inner_mm = reach_mm - geometry.subarray_length_mm - geometry.min_spacing_mm  # with both carriages at one end
    apart = x_mm - x_mm[:, None] >= 3 * geometry.min_spacing_mm
    first, last = np.nonzero(apart & (x_mm >= -inner_mm) & (x_mm[:, None] <= inner_mm))
    gains = config.channel.gains(x_mm) * 10 ** (config.channel.snr_db / 20)
    a, b = (1 + abs(gains[first]) ** 2 + abs(gains[last]) ** 2).T
    overlap = abs(sum(gains[at, 0].conj() * gains[at, 1] for at in (first, last))) ** 2
    return float(np.log2((a - overlap / b) * (b - overlap / a)).max())


def _rate_reached(radio: Radio, wired: list[int], seed: int) -> tuple[float, float, bool]:
    """Return the true rate of the wired antennas where `adapt` ends, their best rate, and whether it warned."""
    config = load_config(write_example(".", "soapy")[0])
    drawn = random_channel(2, 3, seed, wavelength_mm=config.rig.geometry.wavelength_mm, snr_db=0)
    gains = [np.array(row) * 10 ** ((RECEIVED_SNR_DB - TRANSMIT_SNR_DB) / 20) for row in drawn.gain]
    room = PathChannel(drawn.theta, gains, wavelength_mm=drawn.wavelength_mm, snr_db=TRANSMIT_SNR_DB)
    config = replace(config, channel=room)
    with open_rig(config, dry_run=True) as rig:
        machine = Connection.of(rig).machine
        with radio(config, machine, seed) as arguments:
            try:
                warned = bool(adapt(rig, concurrent=True, **arguments).warnings)
            except TlmaError as error:
                print(f"  room {seed}: {error}")
                warned = True
        best = make_plan(config).sum_rate if wired == ALL_FOUR else _best_rate_of_outer_two(config)
        return sum_rate(room, _antennas_mm(machine)[wired]), best, warned


def main(rooms: int) -> None:
    with tempfile.TemporaryDirectory() as modules:
        os.environ |= fake_sdrs.soapy_environment(Path(modules)) | {"PYVISA_LIBRARY": "@py"}
        for label, (radio, wired) in ROWS.items():
            results = []
            for seed in range(rooms):
                with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
                    results.append(_rate_reached(radio, wired, seed))
            rates, best, warned = np.transpose(results)
            loss = 100 * (1 - rates / best)
            print(
                f"{label}: mean loss {loss.mean():.3f} %, worst {loss.max():.3f} %, {warned.sum():.0f} warned",
                flush=True,
            )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 12)
