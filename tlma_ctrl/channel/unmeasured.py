"""The channel of a config that has a radio and no source."""

from typing import NoReturn

from numpy.typing import ArrayLike

from tlma_ctrl.channel.base import Channel, Complexes, Floats
from tlma_ctrl.errors import InputError


class UnmeasuredChannel(Channel):
    """It knows its SNR. Any use of its gains is refused, with the way to get them."""

    def __init__(self, wavelength_mm: float, snr_db: float) -> None:
        super().__init__(1, None, wavelength_mm, snr_db)

    def _refuse(self) -> NoReturn:
        raise InputError(
            "the channel has no source, so it is unknown until the radio has measured it. "
            "Run `tlma-ctrl adapt`; or run `tlma-ctrl survey`, and add `samples: survey.csv` to the channel section"
        )

    @property
    def extent_mm(self) -> tuple[float, float]:
        self._refuse()

    def gains(self, positions_mm: ArrayLike) -> Complexes:
        self._refuse()

    def gains_and_slopes(self, positions_mm: Floats) -> tuple[Complexes, Complexes]:
        self._refuse()

    def peak_derivatives(self, mix: Complexes) -> Floats:
        self._refuse()
