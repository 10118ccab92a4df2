"""Reads the arrays of Sionna RT's `Paths`."""

import math
from collections.abc import Collection
from pathlib import Path

import numpy as np

from tlma_ctrl.channel.base import Complexes, Floats
from tlma_ctrl.channel.formats.arrays import Arrays
from tlma_ctrl.channel.formats.carrier import ROUNDING, OtherCarrier, find_sweep, in_ghz
from tlma_ctrl.channel.formats.path_files import Paths
from tlma_ctrl.errors import InputError

_LONGEST_DELAY_S = 1.0


def _without_batch_and_time(path: Path, part: Floats) -> Floats:
    if part.ndim == 6:
        raise InputError(
            f"{path}: a_real is shaped {part.shape}, like the output of Paths.cir, "
            "which already holds the delay phase. "
            "Save the two parts of Paths.a as a_real and a_imag"
        )
    if part.ndim != 7:
        return part
    if part.shape[0] != 1 or part.shape[-1] != 1:
        raise InputError(
            f"{path}: a_real is shaped {part.shape}, which is Sionna 0.x's layout with several batches or time steps; "
            "save one, as a[:1, ..., :1]"
        )
    return np.asarray(part[0, ..., 0])


def _coefficients(arrays: Arrays) -> Complexes:
    """Shaped [users, paths]."""
    if "a" in arrays.names and "a_real" not in arrays.names:
        pair = arrays.numbers("a", complex_allowed=True)
        if pair.dtype.kind == "c" or pair.shape[:1] != (2,):
            raise InputError(
                f"{arrays.path}: a complex `a` may come from Paths.cir, which already holds the delay phase. "
                "Save the two parts of Paths.a as a_real and a_imag, in Sionna 0.x too"
            )
        parts = list(pair)
    else:
        parts = [arrays.numbers("a_real"), arrays.numbers("a_imag")]
    real, imaginary = (_without_batch_and_time(arrays.path, part) for part in parts)
    if real.shape != imaginary.shape or real.ndim != 5 or (real.shape[0], real.shape[1], real.shape[3]) != (1, 1, 1):
        raise InputError(
            f"{arrays.path}: a_real and a_imag must be shaped [rx, rx_ant, tx, tx_ant, path], "
            f"that is (1, 1, users, 1, paths), not {real.shape} and {imaginary.shape}. "
            "Trace with the users as transmitters, one antenna each, and one antenna at the rail's centre as receiver"
        )
    coefficients = np.empty(real.shape[2::2], dtype=complex)
    coefficients.real, coefficients.imag = real[0, 0, :, 0], imaginary[0, 0, :, 0]
    return coefficients


def _require_carrier(arrays: Arrays, frequency_hz: float) -> None:
    """Refuse a file for another carrier.

    The delays turn any difference into phase, so only a rounding is allowed. A grid for Paths.cfr says nothing.
    """
    found = arrays.frequencies()
    arrays.notes.left_out += [name for name, values in found.items() if np.ptp(values) > 0]
    stated = {name: values.ravel() for name, values in found.items() if np.ptp(values) == 0}
    try:
        find_sweep(stated, frequency_hz, arrays.notes, ROUNDING)
    except OtherCarrier as error:
        raise InputError(
            f"{arrays.path}: it was traced at {in_ghz(error.found_hz)}, "
            f"and array.frequency is {in_ghz(frequency_hz)}; make them agree"
        ) from error


def read_sionna(path: Path, frequency_hz: float, ignore: Collection[str] = ()) -> Paths:
    arrays = Arrays(path, ["theta_r"], ignore)
    a = _coefficients(arrays)
    users, count = a.shape

    def per_path(name: str) -> Floats:
        array = arrays.numbers(name)
        shapes = ((1, users, count), (1, 1, users, 1, count))
        if not any(array.shape in (shape, (1, *shape)) for shape in shapes):  # Sionna 0.x has a batch axis first
            raise InputError(f"{path}: {name} must be shaped [rx, tx, path] = {shapes[0]}, not {array.shape}")
        return array.reshape(a.shape)

    _require_carrier(arrays, frequency_hz)
    tau = per_path("tau")
    valid = ~(tau < 0)
    for name in ("valid", "mask"):
        if name in arrays.names and (name == "valid" or math.prod(arrays.shape(name)) == a.size):
            valid &= per_path(name) != 0
    a, tau, zenith, azimuth = (
        arrays.finite(name, np.where(valid, values, 0))
        for name, values in (("a", a), ("tau", tau), ("theta_r", per_path("theta_r")), ("phi_r", per_path("phi_r")))
    )
    if np.abs(zenith).max(initial=0) > 3.15 or np.abs(azimuth).max(initial=0) > 6.29:
        raise InputError(f"{path}: theta_r and phi_r must be in radians, as Sionna gives them")
    if tau.max(initial=0) > _LONGEST_DELAY_S:
        raise InputError(f"{path}: tau reaches {tau.max():g}; it must be in seconds, as Sionna gives it")
    gain = np.conj(a * np.exp(-2j * np.pi * frequency_hz * tau))
    theta = -np.sin(zenith) * np.cos(azimuth)
    if "scale" in arrays.names:
        for scale in arrays.finite("scale", arrays.numbers("scale").ravel())[:1]:
            if scale > 0 and scale != 1:
                arrays.notes.warn(
                    f"its `scale` is not applied; to apply it, add {20 * math.log10(scale):.4f} dB to the SNR"
                )
    return Paths(
        [own[kept] for own, kept in zip(theta, valid, strict=True)],
        [own[kept] for own, kept in zip(gain, valid, strict=True)],
        [str(k + 1) for k in range(users)],
        arrays.close(),
        [own[kept] for own, kept in zip(tau, valid, strict=True)],
    )
