"""Each user's power by direction, as an aperture the length of the rail sees it."""

import math

import numpy as np

from tlma_ctrl.channel.base import Channel, Floats

_SAMPLES_PER_WAVELENGTH = 4
_POINTS_PER_BEAMWIDTH = 8
_FEWEST_POINTS = 2048


def power_by_direction(channel: Channel, first_mm: float, last_mm: float) -> tuple[Floats, Floats]:
    """Return direction cosines from -1 to 1, and the power [direction, user] that a beam steered to each collects.

    Only h(x) is used, so measured channels have a spectrum too. A lone path peaks at its theta, with |beta|^2.
    """
    wavelengths = (last_mm - first_mm) / channel.wavelength_mm
    count = math.ceil(_SAMPLES_PER_WAVELENGTH * wavelengths) + 1
    taper = np.hanning(count + 2)[1:-1]  # keeps a strong path's side lobes from passing for paths
    tapered = channel.gains(np.linspace(first_mm, last_mm, count)) * (taper / taper.sum())[:, None]
    points = max(_POINTS_PER_BEAMWIDTH * count, _FEWEST_POINTS)
    # h goes as exp(-j 2 pi x theta / lambda), so the inverse transform is the one that peaks at theta.
    beams = np.fft.fftshift(np.fft.ifft(tapered, points, axis=0, norm="forward"), axes=0)
    thetas = np.fft.fftshift(np.fft.fftfreq(points, wavelengths / (count - 1)))
    visible = np.abs(thetas) <= 1
    return np.asarray(thetas[visible], dtype=float), np.abs(beams[visible]) ** 2
