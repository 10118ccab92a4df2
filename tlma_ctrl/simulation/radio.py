"""The radio of a dry run, which hears a simulated room from where the simulated antennas truly are."""

import math
import time
from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING

from tlma_ctrl.channel.base import Channel
from tlma_ctrl.channel.paths import random_channel
from tlma_ctrl.channel.unmeasured import UnmeasuredChannel
from tlma_ctrl.config.model import Config, config_folder, radio_section
from tlma_ctrl.geometry import Layout
from tlma_ctrl.radio.contract import Radio, RadioError, StopCheck
from tlma_ctrl.radio.registry import RADIO_KEYS
from tlma_ctrl.simulation.bundled import simulator_module
from tlma_ctrl.simulation.room import simulated_room

if TYPE_CHECKING:
    from simulators import radio as radios
    from simulators.machine import Machine
else:
    radios = simulator_module("radio")

_STALE_TRACE_MM = 20.0  # far more than any simulated fault displaces
_MADE_UP_USERS, _MADE_UP_PATHS, _MADE_UP_RECEIVED_SNR_DB = 3, 3, 10.0


class SimulatedRadio(Radio):
    """It hears `radio.simulated.room`, or else the config's channel, or a made-up room if that has no source."""

    def __init__(self, config: Config, machine: "Machine | None") -> None:
        """Without a `machine`, it follows the trace of one in another process."""
        section, geometry = radio_section(config), config.rig.geometry
        self._machine, self._trace = machine, config_folder(config) / (section.simulated.trace or "")
        # A trace tells the time only while motors move, so beside `simulate` the room goes by the wall clock.
        self._opened_s = time.monotonic()
        self._wired: Collection[int] = range(1, geometry.antennas + 1)
        self.users = section.users
        if real := section.settings(geometry, config_folder(config)):
            self._wired, self.users = real.wired_antennas or self._wired, real.users or self.users
        room: Channel = config.channel
        scale, self.description = 1.0, "the radio is simulated, and hears the config's channel"
        moving, seed = section.simulated.room, section.simulated.seed
        self._moving_room = moving and simulated_room(moving, geometry.wavelength_mm, seed)
        if moving or isinstance(room, UnmeasuredChannel):
            # Whatever the link budget, the made-up users are received well.
            scale = 10 ** ((_MADE_UP_RECEIVED_SNR_DB - room.snr_db) / 20)
            count = moving.users if moving else len(self.users) if self.users else _MADE_UP_USERS
            room = random_channel(count, _MADE_UP_PATHS, seed, wavelength_mm=geometry.wavelength_mm, snr_db=0)
            heard = "radio.simulated.room" if moving else "a made-up room, as the channel has no source"
            self.description = f"the radio is simulated, and hears {heard}"
        if real:
            self.description += "; --real-radio would use the config's"
        if len(self.users or ()) != len(room.users):
            self.users = room.users
        receivers = config.channel.receivers if moving else room.receivers
        coupling = section.simulated.coupling or ("dipoles" if receivers and receivers.coupling else "none")
        spec = radios.RadioSpec(
            coupling=coupling, **section.simulated.model_dump(exclude={"trace", "coupling", "room"})
        )
        field = (self._moving_room or room).gains
        self._radio = radios.SimulatedRadio(
            lambda x: scale * field(x), geometry.length_mm, geometry.wavelength_mm, geometry.antennas, spec
        )

    def _now(self, antennas_mm: Sequence[float]) -> radios.Moment:
        if self._machine:
            return radios.Moment(self._machine.bank.now_s, self._machine.truth.rows_mm)
        moment = radios.last_moment(self._trace)
        traced_mm = Layout.from_rows(moment.rows_mm).antennas_mm
        if len(traced_mm) != len(antennas_mm) or math.dist(traced_mm, antennas_mm) > _STALE_TRACE_MM:
            raise ValueError("its antennas are not where this rig's are")
        return moment

    def capture(self, antennas_mm: Sequence[float], check: StopCheck) -> object:
        try:
            moment = self._now(antennas_mm)
        except (OSError, ValueError) as error:
            raise RadioError(
                f"the simulated radio cannot follow {self._trace}: {getattr(error, 'strerror', error)}. "
                f"Run `tlma-ctrl simulate` with that file as its --trace; a real rig needs {RADIO_KEYS}"
            ) from error
        if self._moving_room:
            self._moving_room.advance(moment.time_s if self._machine else time.monotonic() - self._opened_s)
        rows = self._radio.capture(moment)
        return [row if number in self._wired else None for number, row in enumerate(rows, start=1)]
