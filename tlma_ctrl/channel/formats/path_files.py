"""Reads multipath channels: tables of paths, and Sionna RT's arrays."""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tlma_ctrl.channel.base import Complexes, Floats
from tlma_ctrl.channel.formats.arrays import Arrays
from tlma_ctrl.channel.formats.columns import complex_values
from tlma_ctrl.channel.formats.table import Table
from tlma_ctrl.errors import InputError

_SIONNA_ARRAYS = ("a", "a_real", "a_imag", "tau", "theta_r", "phi_r", "valid", "frequency", "scale")


class Paths(NamedTuple):
    theta: list[Floats]
    gain: list[Complexes]
    users: list[str] | None
    warnings: tuple[str, ...] = ()


def paths_of(table: Table, carrier_hz: float) -> Paths:
    angle, first, second, *_ = table.columns
    values = table.columns[angle]
    finite = np.isfinite(values)
    if angle == "theta":
        table.flag(
            angle,
            finite & (np.abs(values) > 1),
            "is outside -1 to 1, so it is no direction cosine; if these are degrees, name the column angle_deg",
        )
    else:
        table.flag(
            angle,
            finite & (np.abs(values) > 90),
            "is outside -90 to 90; give degrees from broadside, not from the rail's axis",
        )
    table.finish(carrier_hz)
    theta = table.columns[angle] if angle == "theta" else np.sin(np.deg2rad(table.columns[angle]))
    return Paths(
        table.per_user(theta), table.per_user(complex_values(table.columns, first, second)), table.users, table.warnings
    )


def _sionna_coefficients(arrays: Arrays) -> Complexes:
    """Shaped [users, paths]."""
    if "a" in arrays.names and "a_real" not in arrays.names:
        pair = arrays.numbers("a", complex_allowed=True)
        if pair.dtype.kind == "c" or pair.shape[:1] != (2,):
            raise InputError(
                f"{arrays.path}: a complex `a` may come from Paths.cir, which already holds the delay phase. "
                "Save the two parts of Paths.a as a_real and a_imag"
            )
        real, imaginary = pair
    else:
        real, imaginary = arrays.numbers("a_real"), arrays.numbers("a_imag")
    if real.shape != imaginary.shape or real.ndim != 5 or (real.shape[0], real.shape[1], real.shape[3]) != (1, 1, 1):
        raise InputError(
            f"{arrays.path}: a_real and a_imag must be shaped [rx, rx_ant, tx, tx_ant, path] = (1, 1, "
            "users, 1, paths), "
            f"not {real.shape}. "
            "Trace with the users as transmitters and one antenna at the rail's centre as receiver"
        )
    coefficients = np.empty(real.shape[2::2], dtype=complex)
    coefficients.real, coefficients.imag = real[0, 0, :, 0], imaginary[0, 0, :, 0]
    return coefficients


def read_sionna(path: Path, frequency_hz: float) -> Paths:
    arrays = Arrays(path, _SIONNA_ARRAYS)
    a = _sionna_coefficients(arrays)

    def per_path(name: str) -> Floats:
        array = arrays.numbers(name)
        if array.shape not in ((1, *a.shape), (1, 1, a.shape[0], 1, a.shape[1])):
            raise InputError(f"{path}: {name} must be shaped [rx, tx, path] = {(1, *a.shape)}, not {array.shape}")
        return array.reshape(a.shape)

    def scalar(name: str, default: float) -> float:
        if name not in arrays.names or not arrays.raw(name).size:
            return default
        return float(arrays.finite(name, arrays.numbers(name).ravel())[0])

    if not math.isclose(traced_hz := scalar("frequency", frequency_hz), frequency_hz, rel_tol=1e-6):
        raise InputError(
            f"{path}: it was traced at {traced_hz / 1e9:g} GHz, "
            f"and array.frequency is {frequency_hz / 1e9:g} GHz; make them agree"
        )
    valid = ~(per_path("tau") < 0) & (per_path("valid") != 0 if "valid" in arrays.names else True)
    a = arrays.finite("a", np.where(valid, a, 0))
    tau, zenith, azimuth = (
        arrays.finite(name, np.where(valid, per_path(name), 0)) for name in ("tau", "theta_r", "phi_r")
    )
    if np.abs(zenith).max(initial=0) > 3.15 or np.abs(azimuth).max(initial=0) > 6.29:
        raise InputError(f"{path}: theta_r and phi_r must be in radians, as Sionna gives them")
    gain = np.conj(a * np.exp(-2j * np.pi * frequency_hz * tau))
    theta = -np.sin(zenith) * np.cos(azimuth)
    scale = scalar("scale", 1.0)
    notes = (
        [f"its `scale` is not applied; to apply it, add {20 * math.log10(scale):.4f} dB to the SNR"]
        if scale > 0 and scale != 1
        else []
    )
    return Paths(
        [t[v] for t, v in zip(theta, valid, strict=True)],
        [g[v] for g, v in zip(gain, valid, strict=True)],
        None,
        tuple(notes),
    )
