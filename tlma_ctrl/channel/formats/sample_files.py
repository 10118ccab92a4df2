"""Reads a channel sampled along the rail from a table, an .npz or a .mat file."""

from collections.abc import Collection, Sequence
from pathlib import Path

from tlma_ctrl.channel.formats.columns import ARRAY_SUFFIXES, sample_columns
from tlma_ctrl.channel.formats.csv_file import read_table
from tlma_ctrl.channel.formats.samples import Samples, samples_of
from tlma_ctrl.errors import InputError
from tlma_ctrl.limits import MAX_SAMPLES


def read_samples(
    path: Path, wavelength_mm: float, dimensions: Sequence[str] | None = None, ignore: Collection[str] = ()
) -> Samples:
    if path.suffix.lower() in ARRAY_SUFFIXES:
        from tlma_ctrl.channel.formats.sample_arrays import read_sample_arrays

        return read_sample_arrays(path, wavelength_mm, dimensions, ignore)
    if dimensions:
        raise InputError(f"{path}: `dimensions` names the axes of an array, and this is a table; remove it")
    return samples_of(read_table(path, sample_columns, MAX_SAMPLES, ignore), wavelength_mm)
