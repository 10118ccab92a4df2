"""Reads named arrays from .npz and .mat files. Sizes are checked first, and nothing is ever unpickled."""

import io
import math
import warnings
import zipfile
from collections.abc import Collection
from pathlib import Path

import numpy as np

from tlma_ctrl.channel.formats.table import column_name
from tlma_ctrl.errors import InputError
from tlma_ctrl.files.text import read_bytes
from tlma_ctrl.limits import MAX_CHANNEL_BYTES, MAX_SAMPLES

_MATLAB_NUMBERS = (
    "double",
    "single",
    "char",
    "logical",
    *(f"{u}int{bits}" for u in ("", "u") for bits in (8, 16, 32, 64)),
)
_MOST_BYTES_PER_ARRAY = 16 * MAX_SAMPLES


def _require_size(path: Path, name: str, values: int, item_bytes: int) -> None:
    if values > MAX_SAMPLES or values * item_bytes > _MOST_BYTES_PER_ARRAY:
        raise InputError(f"{path}: the array {name} has {values} values, more than the limit of {MAX_SAMPLES}")


def _from_npz(path: Path, data: bytes, wanted: Collection[str]) -> dict[str, np.ndarray | None]:
    arrays: dict[str, np.ndarray | None] = {}
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        for member in archive.namelist():
            name = column_name(member.removesuffix(".npy"))
            if name in arrays and name in wanted:
                raise InputError(f"{path}: the array {name} appears twice; keep one")
            arrays[name] = None
            if name in wanted:
                with archive.open(member) as file:
                    is_first_version = np.lib.format.read_magic(file) == (1, 0)
                    read_header = (
                        np.lib.format.read_array_header_1_0 if is_first_version else np.lib.format.read_array_header_2_0
                    )
                    shape, _, dtype = read_header(file)
                    if dtype.hasobject:
                        raise InputError(
                            f"{path}: {name} holds Python objects, which are never unpickled; save plain arrays"
                        )
                    _require_size(path, name, math.prod(shape), dtype.itemsize)
                    file.seek(0)
                    arrays[name] = np.lib.format.read_array(file, allow_pickle=False)
    return arrays


def _from_mat(path: Path, data: bytes, wanted: Collection[str]) -> dict[str, np.ndarray | None]:
    from scipy.io import loadmat, whosmat

    if data.startswith((b"MATLAB 7.3", b"\x89HDF", b"# Created by Octave")):
        raise InputError(f"{path}: MATLAB 7.3 and Octave text files are not read; save it again with the option -v7")
    listed = whosmat(path, appendmat=False)
    chosen = []
    for name, shape, kind in listed:
        if column_name(name) in wanted:
            if kind not in _MATLAB_NUMBERS:
                raise InputError(f"{path}: {name} is a {kind}; save it as a plain matrix, and names as a char matrix")
            _require_size(path, name, math.prod(shape), 1)
            chosen.append(name)
    if len({column_name(name) for name in chosen}) < len(chosen):
        raise InputError(f"{path}: two of {', '.join(chosen)} differ only in case; keep one")
    loaded = loadmat(path, appendmat=False, variable_names=chosen)
    return {column_name(name): loaded[name] if name in chosen else None for name, _, _ in listed}


class Arrays:
    """Only the `wanted` arrays are loaded; `names` lists them all."""

    def __init__(self, path: Path, wanted: Collection[str]) -> None:
        self.path = path
        data, is_mat = read_bytes(path, MAX_CHANNEL_BYTES), path.suffix.lower() == ".mat"
        try:
            with warnings.catch_warnings(action="ignore"):
                self._arrays = (_from_mat if is_mat else _from_npz)(path, data, wanted)
        except InputError:
            raise
        except Exception as error:  # the libraries raise a dozen kinds for damaged files
            kind = "MATLAB .mat file" if is_mat else ".npz file (from numpy.savez)"
            raise InputError(f"{path}: this is not a readable {kind}: {error}. Save it again") from error
        self.names = list(self._arrays)

    def raw(self, name: str) -> np.ndarray:
        array = self._arrays.get(name)
        if array is None:
            raise InputError(f"{self.path}: the array {name} is missing; the file has {', '.join(self.names[:15])}")
        return array

    def numbers(self, name: str, complex_allowed: bool = False) -> np.ndarray:
        array = self.raw(name)
        if array.dtype.kind not in "biuf" + "c" * complex_allowed:
            raise InputError(
                f"{self.path}: {name} must hold {'' if complex_allowed else 'real '}numbers, not {array.dtype}"
            )
        return array.astype(complex if array.dtype.kind == "c" else float)

    def finite(self, name: str, array: np.ndarray) -> np.ndarray:
        if not np.isfinite(array).all():
            index = np.argwhere(~np.isfinite(array))[0].tolist()
            raise InputError(
                f"{self.path}: {name}{index} (counting from 0) is not a finite number; correct or remove it"
            )
        return array
