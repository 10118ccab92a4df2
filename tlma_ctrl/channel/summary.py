"""Says in a few lines what was understood of a channel."""

import math

import numpy as np

from tlma_ctrl.channel.base import Channel, Floats
from tlma_ctrl.channel.formats.notes import Notes, counted, shown
from tlma_ctrl.channel.formats.samples import Samples
from tlma_ctrl.channel.paths import PathChannel
from tlma_ctrl.errors import listed

_MOST_NAMES_LEFT_OUT = 40
_FEWEST_DIRECTIONS = 2048


def strongest_thetas(channel: Channel) -> Floats:
    """Return the theta of each user's strongest path, or of the peak of its spectrum. A silent user has NaN."""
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
    carrier_ghz = channel.carrier_hz / 1e9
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


def _fit(channel: Channel) -> str:
    """Return a line on how well the fit predicts each sample from all the others, and on the noise."""
    from tlma_ctrl.channel.sample_doubts import is_noise_known
    from tlma_ctrl.channel.sampled import SampledChannel

    assert isinstance(channel, SampledChannel)
    fits = dict(zip(channel.users, channel.fit.fits, strict=True))
    worst = max(fits, key=lambda user: fits[user].unseen_share)
    missed, noise = fits[worst].unseen_share, max(fit.noise_share for fit in fits.values())
    whose = f" at worst (user {shown(worst)})" if len(fits) > 1 and missed >= 5e-4 else ""
    line = f"Fit: plane waves explain {max(0.0, 1 - missed):.1%} of the power of samples left out of the fit{whose}."
    if not all(map(is_noise_known, fits.values())):
        return f"{line} There are too few samples to tell the noise."
    return f"{line} Noise is about {noise:.{0 if noise > 0.1 else 1}%} of the power." if noise >= 5e-4 else line


def summarise_samples(channel: Channel, source: str, samples: Samples) -> tuple[str, ...]:
    """Return the summary of a sampled channel. A survey's fit has put its own lines in the channel's summary."""
    first_mm = min(float(own.min()) for own in samples.positions_mm)
    last_mm = max(float(own.max()) for own in samples.positions_mm)
    content = (
        f"{_range([len(own) for own in samples.gain], 'sample')}, at positions from {first_mm:.5g} to {last_mm:.5g} mm "
        f"({(last_mm - first_mm) / channel.wavelength_mm:.1f} wavelengths)"
    )
    quality = list(channel.summary) if samples.antennas else [_fit(channel)]
    return _whole(channel, source, content, quality, samples.notes)
