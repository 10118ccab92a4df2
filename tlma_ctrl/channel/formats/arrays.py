"""Reads named arrays from .npz and .mat files. Sizes are checked first, and nothing is ever unpickled."""

import io
import warnings
import zipfile
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from tlma_ctrl.channel.base import Floats
from tlma_ctrl.channel.formats.carrier import hz_in_text, names_a_carrier
from tlma_ctrl.channel.formats.columns import INSTRUMENT_NAN, NO_READING, column_name
from tlma_ctrl.channel.formats.matlab import list_matlab
from tlma_ctrl.channel.formats.notes import Notes, how_to_ignore, shown
from tlma_ctrl.channel.formats.variables import Unreadable, Variable, require_size
from tlma_ctrl.errors import InputError, listed
from tlma_ctrl.files.text import read_bytes
from tlma_ctrl.limits import MAX_CHANNEL_BYTES

_MOST_STRUCT_LEVELS = 4
_MOST_VARIABLES = 10_000
_SMALL_STRUCT_BYTES = 1 << 20
_HDF5_MARK = b"\x89HDF"


def _npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    is_first_version = np.lib.format.read_magic(file) == (1, 0)
    read_header = np.lib.format.read_array_header_1_0 if is_first_version else np.lib.format.read_array_header_2_0
    shape, _, dtype = read_header(file)
    return shape, dtype


def _npz_member(archive: zipfile.ZipFile, member: str) -> Variable:
    def read() -> np.ndarray:
        with archive.open(member) as file:
            shape, dtype = _npy_header(file)
            if dtype.hasobject:
                raise Unreadable("holds Python objects, which are never unpickled; save plain arrays")
            require_size(shape, dtype.itemsize)
            file.seek(0)
            return np.lib.format.read_array(file, allow_pickle=False)

    try:
        with archive.open(member) as file:
            return Variable(_npy_header(file)[0], read)
    except ValueError:  # it is no array, which matters only if it is read
        return Variable((), read)


def _list_variables(path: Path) -> Mapping[str, Variable]:
    data = read_bytes(path, MAX_CHANNEL_BYTES)
    if path.suffix.lower() != ".mat":
        archive = zipfile.ZipFile(io.BytesIO(data))
        return {name.removesuffix(".npy"): _npz_member(archive, name) for name in archive.namelist()[:_MOST_VARIABLES]}
    if data.startswith(b"# Created by Octave"):
        raise InputError(f"{path}: Octave's text files are not read; save it again with the option -v7")
    if _HDF5_MARK not in (data[:4], data[512:516]) and not data.startswith(b"MATLAB 7.3"):
        return list_matlab(data)
    try:
        from tlma_ctrl.channel.formats.matlab_hdf5 import list_matlab_hdf5
    except ImportError as error:
        raise InputError(
            f"{path}: MATLAB 7.3 files need h5py; install it with `pip install 'tlma-ctrl[hdf5]'`, "
            "or save the file again with the option -v7"
        ) from error
    return list_matlab_hdf5(data)


class _Entry(NamedTuple):
    structs: tuple[str, ...]  # those that it lies in
    spelling: str
    variable: Variable

    @property
    def label(self) -> str:
        return shown(".".join((*self.structs, self.spelling)))


class Arrays:
    """A file's variables by their plain names, with the fields of structs among them.

    The data is where one of `anchors` is. Of two variables with one name, the one beside that is used.
    """

    def __init__(self, path: Path, anchors: Collection[str], ignore: Collection[str] = ()) -> None:
        self.path, self.notes, self._ignore = path, Notes(), ignore
        self._entries: list[_Entry] = []
        self._used: dict[str, _Entry] = {}
        with self._reading():
            variables = _list_variables(path)
            self._is_at_top = any(column_name(name) in anchors for name in variables)
            self._add((), variables)
        self._named: dict[str, list[_Entry]] = {}
        for entry in self._entries:
            if not self._is_ignored(entry):
                self._named.setdefault(column_name(entry.spelling), []).append(entry)
        homes = [entry.structs for name in anchors for entry in self._named.get(name, [])]
        self._home = min(homes, key=len, default=())
        if rivals := [".".join(home) for home in homes if len(home) == len(self._home) and home != self._home]:
            raise InputError(
                f"{path}: the structs {shown('.'.join(self._home))} and {shown(rivals[0])} both hold data; "
                f"to read the first, {how_to_ignore(shown(rivals[0]))}"
            )
        self.names = list(self._named)

    def _is_ignored(self, entry: _Entry) -> bool:
        return column_name(entry.spelling) in self._ignore or column_name(entry.label) in self._ignore

    def _add(self, structs: tuple[str, ...], variables: Mapping[str, Variable]) -> None:
        for spelling, variable in variables.items():
            entry = _Entry(structs, spelling, variable)
            # Small structs may hold the carrier. Large ones are unpacked only in search of the data.
            is_wanted = variable.packed_bytes <= _SMALL_STRUCT_BYTES or not self._is_at_top
            has_room = len(structs) < _MOST_STRUCT_LEVELS and len(self._entries) < _MOST_VARIABLES
            if variable.fields and is_wanted and has_room and not self._is_ignored(entry):
                try:
                    self._add((*structs, spelling), variable.fields())
                    continue
                except Unreadable as error:
                    self.notes.warn(f"{entry.label} {error}")
            self._entries.append(entry)

    @contextmanager
    def _reading(self, label: str = "") -> Iterator[None]:
        try:
            with warnings.catch_warnings(action="ignore"):
                yield
        except InputError:
            raise
        except Unreadable as error:
            raise InputError(f"{self.path}: {label} {str(error).replace('{name}', label)}") from error
        except Exception as error:  # the libraries raise a dozen kinds for damaged files
            kind = "MATLAB .mat file" if self.path.suffix.lower() == ".mat" else ".npz file (from numpy.savez)"
            raise InputError(f"{self.path}: this is not a readable {kind}: {error}. Save it again") from error

    def _nearest(self, name: str) -> list[_Entry]:
        def distance(entry: _Entry) -> tuple[bool, int]:
            return entry.structs != self._home, len(entry.structs)

        least = min(map(distance, self._named[name]))
        return [entry for entry in self._named[name] if distance(entry) == least]

    def structs_away(self, name: str) -> int:
        """Return how deep a variable lies in structs that do not hold the data."""
        structs = self._nearest(name)[0].structs
        return next((len(structs) - i for i in range(len(structs)) if structs[: i + 1] != self._home[: i + 1]), 0)

    def shape(self, name: str) -> tuple[int, ...]:
        return self._nearest(name)[0].variable.shape

    def peek(self, name: str) -> np.ndarray:
        """Return the values, which do not count as used."""
        if name not in self._named:
            raise self.missing(f"the array {name} is missing; the file has {listed(self.names, 15)}")
        first, *others = self._nearest(name)
        with self._reading(first.label):
            values = first.variable.read()
            rivals = [other.label for other in others if not np.array_equal(other.variable.read(), values)]
        if rivals:
            raise InputError(f"{self.path}: {name} appears twice, as {first.label} and {rivals[0]}; keep one")
        return values

    def use(self, name: str) -> None:
        self._used[name] = self._nearest(name)[0]

    def raw(self, name: str) -> np.ndarray:
        values = self.peek(name)
        self.use(name)
        return values

    def missing(self, text: str) -> InputError:
        """Return the error for data that is not there, which may be inside an object."""
        lines = [f"{self.path}: {text}", *(f"{self.path}: {warning}" for warning in self.notes.warnings)]
        for entry in self._entries:
            if entry.variable.kind in ("table", "timetable"):
                try:
                    with self._reading(entry.label):
                        entry.variable.read()
                except InputError as error:
                    lines = [str(error)]
        return InputError("\n".join(lines))

    def numbers(self, name: str, complex_allowed: bool = False) -> np.ndarray:
        array = self.raw(name)
        if array.dtype.kind not in ("biufc" if complex_allowed else "biuf"):
            wanted = "numbers" if complex_allowed else "real numbers"
            found = "text" if array.dtype.kind in "US" else array.dtype
            raise InputError(f"{self.path}: {name} must hold {wanted}, not {found}")
        with np.errstate(invalid="ignore"):
            return array.astype(complex if array.dtype.kind == "c" else float, copy=False)

    def finite(self, name: str, array: np.ndarray, among: np.ndarray | bool = True) -> np.ndarray:
        """Refuses NaN, infinity and an instrument's marks for them, in the entries that `among` selects."""
        is_good = np.abs(array.real) <= INSTRUMENT_NAN
        if array.dtype.kind == "c":
            is_good &= np.abs(array.imag) <= INSTRUMENT_NAN
        if not is_good.all() and (is_bad := ~is_good & among).any():
            index = [int(each) for each in np.unravel_index(is_bad.argmax(), array.shape)]
            problem = NO_READING if np.isfinite(array[tuple(index)]) else "is not a finite number"
            raise InputError(f"{self.path}: {name}{index} (counting from 0) {problem}; correct or remove it")
        return array

    def frequencies(self) -> dict[str, Floats]:
        """Return every variable that names a carrier or a sweep, in its own shape."""
        found = {}
        for name in filter(names_a_carrier, self.names):
            try:
                values = self.peek(name)
            except InputError as error:
                if not isinstance(error.__cause__, Unreadable):
                    raise
                continue  # such as a figure called f; the reader warns if the name says more
            if values.dtype.kind == "U" and values.size == 1 and not name.endswith("hz"):
                values = np.array(hz_in_text(values.item()))
            if values.size and values.dtype.kind in "iuf" and not np.isnan(values).all():
                found[name] = self.finite(name, values.astype(float))
                self.use(name)
        return found

    def unused(self) -> list[str]:
        return [name for name in self.names if name not in self._used]

    def close(self) -> Notes:
        """Return the notes, with all that was not read."""
        used = set(map(id, self._used.values()))
        self.notes.left_out += [entry.label for entry in self._entries if id(entry) not in used]
        return self.notes
