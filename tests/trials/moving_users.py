"""A dry run whose users move between captures, judged by where its antennas truly stand."""

import os
from collections.abc import Callable
from typing import Any

import numpy as np

from simulators.room import Action, Room, RoomSpec
from tests.trials import antennas
from tlma_ctrl.api.connect import Connection
from tlma_ctrl.api.tracking import track
from tlma_ctrl.channel.rate import rates_of_gains
from tlma_ctrl.config.model import Config
from tlma_ctrl.driver.rig import Rig
from tlma_ctrl.geometry import Layout
from tlma_ctrl.sounding.tracking_results import Tracking

# Gets the number of the capture to come, from 1, and returns what happens just before it.
Script = Callable[[int], Action | None]


def step(config: Config, wavelengths: float = 2, user: int | None = None) -> Action:
    return Action("walk", 0, user, wavelengths * config.rig.geometry.wavelength_mm)


class MovingUsers:
    """A radio function: three users of 8 near-field paths, heard by coupled dipoles. Its captures are 1 s apart."""

    def __init__(
        self,
        rig: Rig,
        config: Config,
        seed: int,
        script: Script = lambda number: None,
        snr_db: float = 30,
        farthest: float = 400,
        phase_jumps: bool = False,
    ) -> None:
        self._rig, self._config, self._script, geometry = rig, config, script, config.rig.geometry
        machine, self.wavelength_mm = Connection.of(rig).machine, geometry.wavelength_mm
        assert machine
        self.truth = machine.truth
        self.room = Room(
            RoomSpec(3, 8, 15 * self.wavelength_mm, farthest * self.wavelength_mm, self.wavelength_mm, seed=seed)
        )
        self.radio = antennas.Radio(antennas.Dipoles(self), lambda: self.truth.rows_mm, geometry, snr_db, seed)
        self._phases = np.random.default_rng(seed) if phase_jumps else None
        # For each capture: the true sum-rate, what the start layout would have had, and the true travel so far.
        self.rates: list[float] = []
        self.start_rates: list[float] = []
        self.travels_mm: list[float] = []

    def gains(self, positions_mm: Any) -> Any:
        return self.room.gains(positions_mm)

    def rate_at(self, layout: Layout) -> float:
        heard = self.radio.clean(np.array(layout.q_mm), np.array(layout.d_mm))
        return float(rates_of_gains(heard, self._config.channel.snr_db).sum())

    def __call__(self, antennas_mm: Any) -> Any:
        number = len(self.rates) + 1
        self.room.advance(number)
        if action := self._script(number):
            self.room.begin(action._replace(at_s=number))
        self.rates.append(self.rate_at(Layout.from_rows(self.truth.rows_mm)))
        self.start_rates.append(self.rate_at(self._config.start))
        self.travels_mm.append(sum(self.truth.travel_mm.values()))
        heard = self.radio(antennas_mm)
        return heard * np.exp(2j * np.pi * self._phases.random(3)) if self._phases else heard

    def track(self, captures: int, **options: Any) -> Tracking:
        options = {"interval_s": 0, "out": os.devnull, "concurrent": True} | options
        result = track(self._rig, self, captures=captures, **options)
        assert not self.truth.collisions
        return result
