"""Says in a few lines what was understood of a channel."""

import math

import numpy as np

from tlma_ctrl.channel.base import Channel, Floats
from tlma_ctrl.channel.formats.notes import Notes, counted, shown
from tlma_ctrl.channel.formats.samples import Samples
from tlma_ctrl.channel.paths import PathChannel
from tlma_ctrl.errors import listed
from tlma_ctrl.geometry import SPEED_OF_LIGHT_MM_S

_MOST_COMPARED_SAMPLES = 1000
_MOST_NAMES_LEFT_OUT = 40
_FEWEST_DIRECTIONS = 2048


def strongest_thetas(channel: Channel) -> Floats:
    """Each user's strongest path, or the peak of the spectrum of a sampled channel. A silent user has NaN."""
    if isinstance(channel, PathChannel):
        pairs = zip(channel.theta, channel.gain, strict=True)
        return np.array([theta[np.abs(gain).argmax()] if gain.any() else np.nan for theta, gain in pairs])
    first_mm, last_mm = channel.extent_mm
    count = math.ceil(3 * (last_mm - first_mm) / channel.wavelength_mm) + 2
    along_mm, step_mm = np.linspace(first_mm, last_mm, count, retstep=True)
    size = 1 << max(_FEWEST_DIRECTIONS, 4 * count).bit_length()
    # h turns by -2 pi theta in a wavelength.
    thetas = -np.fft.fftfreq(size, step_mm / channel.wavelength_mm)
    taper, peaks = np.hanning(count + 2)[1:-1], []
    for gains in channel.gains(along_mm).T:
        spectrum = np.abs(np.fft.fft(gains * taper, size))
        peaks.append(thetas[spectrum.argmax()] if spectrum.any() else np.nan)
    return np.clip(peaks, -1, 1)


def _arrival(theta: float) -> str:
    if math.isnan(theta):
        return "no signal"
    degrees = round(math.degrees(math.asin(abs(theta))))
    if not degrees:
        return f"strongest from broadside (theta {abs(theta):.2f})"
    end = "positive" if theta < 0 else "negative"
    return f"strongest from {counted(degrees, 'degree')} off broadside, towards the {end} end (theta {theta:+.2f})"


def _range(numbers: list[int], noun: str) -> str:
    each = counted(numbers[0], noun) if min(numbers) == max(numbers) else f"{min(numbers)} to {max(numbers)} {noun}s"
    return f"{each} each" if len(numbers) > 1 else each


def _whole(channel: Channel, source: str, content: str, quality: list[str], notes: Notes) -> tuple[str, ...]:
    users = [shown(user) for user in channel.users]
    carrier_ghz = SPEED_OF_LIGHT_MM_S / channel.wavelength_mm / 1e9
    lines = [
        f"Carrier: {notes.carrier or f'{carrier_ghz:.9g} GHz, from array.frequency alone'}.",
        *notes.remarks,
        *quality,
        *(f"User {user}: {_arrival(theta)}." for user, theta in zip(users, strongest_thetas(channel), strict=True)),
    ]
    if notes.left_out:
        lines.append(f"Left out: {listed(list(dict.fromkeys(notes.left_out)), _MOST_NAMES_LEFT_OUT)}")
    return f"Channel from {source}: {counted(len(users), 'user')}, {content}.", *(f"  {line}" for line in lines)


def summarise_paths(channel: PathChannel, source: str, notes: Notes) -> tuple[str, ...]:
    return _whole(channel, source, _range([len(own) for own in channel.theta], "path"), [], notes)


def _fit(channel: Channel, samples: Samples) -> str:
    first_mm, last_mm = channel.extent_mm
    shares = {}
    for k, (positions_mm, gain) in enumerate(zip(samples.positions_mm, samples.gain, strict=True)):
        picked = np.linspace(0, len(gain) - 1, min(len(gain), _MOST_COMPARED_SAMPLES)).astype(int)
        picked = picked[(first_mm <= positions_mm[picked]) & (positions_mm[picked] <= last_mm)]
        if power := np.linalg.norm(gain[picked]):
            shares[k] = float(np.linalg.norm(channel.gains(positions_mm[picked])[:, k] - gain[picked]) / power) ** 2
    worst = max(shares, key=shares.__getitem__, default=0)
    whose = f" at worst (user {shown(channel.users[worst])})" if len(shares) > 1 and shares[worst] >= 5e-4 else ""
    return f"Fit: plane waves explain {max(0.0, 1 - shares.get(worst, 0.0)):.1%} of the samples' power{whose}."


def summarise_samples(channel: Channel, source: str, samples: Samples) -> tuple[str, ...]:
    """A fit with a gain for each antenna has said how good it is in the channel's own summary."""
    first_mm = min(float(own.min()) for own in samples.positions_mm)
    last_mm = max(float(own.max()) for own in samples.positions_mm)
    content = (
        f"{_range([len(own) for own in samples.gain], 'sample')}, at positions from {first_mm:.5g} to {last_mm:.5g} mm "
        f"({(last_mm - first_mm) / channel.wavelength_mm:.1f} wavelengths)"
    )
    quality = list(channel.summary) if samples.antennas else [_fit(channel, samples)]
    return _whole(channel, source, content, quality, samples.notes)
