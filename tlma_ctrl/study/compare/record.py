"""compare.json: what a comparison has planned and captured so far. Every other result is worked out from it."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Literal, Self, get_args

import numpy as np
from pydantic import Field

from tlma_ctrl.channel.base import Complexes
from tlma_ctrl.errors import InputError
from tlma_ctrl.files.output import write_whole
from tlma_ctrl.files.stored import Stored, StoredLayout, parse_object, require_version, validate
from tlma_ctrl.files.text import read_text
from tlma_ctrl.geometry import Geometry, Layout
from tlma_ctrl.limits import MAX_CHANNEL_BYTES
from tlma_ctrl.radio.capture import Capture
from tlma_ctrl.sounding.counts import MOST_REPEATS
from tlma_ctrl.sounding.results import as_pairs

SchemeName = Literal["fixed", "array-wise", "two-layer", "single-layer"]
SCHEMES: tuple[SchemeName, ...] = get_args(SchemeName)
_VERSION, _WHAT = 1, "the record that `compare` writes"

_Figure = Annotated[float, Field(ge=-1e100, le=1e100)]
_Decibels = Annotated[float, Field(ge=-400, le=400)]
_Pairs = list[list[tuple[_Figure, _Figure]]]  # complex gains by wired antenna and user


def as_gains(pairs: _Pairs) -> Complexes:
    return np.asarray(np.array(pairs) @ [1, 1j])


def stored(layout: Layout) -> StoredLayout:
    return StoredLayout.model_validate(layout.to_json())


class StoredCapture(Stored):
    positions_mm: list[_Figure]
    gains: _Pairs
    unix_time_s: _Figure | None

    @classmethod
    def of(cls, capture: Capture) -> Self:
        places_mm = capture.positions_mm.tolist()
        return cls(positions_mm=places_mm, gains=as_pairs(capture.gains), unix_time_s=capture.unix_time_s)


class Scheme(Stored):
    """One kind of array, at its best layout."""

    name: SchemeName
    layout: StoredLayout | None  # None if this rig cannot take it
    antennas_mm: list[_Figure]
    predicted_gains: _Pairs
    note: str = ""  # how it differs from what its name promises


class Visit(Stored):
    """One trip from the start to a scheme's layout, and back."""

    scheme: SchemeName
    repeat: int = Field(ge=1)
    carriage_travel_mm: _Figure
    element_travel_mm: _Figure
    captures: list[StoredCapture] = Field(min_length=2)
    back_at_start: StoredCapture


class Room(Stored):
    """What the survey led to."""

    start: StoredLayout
    users: list[str] = Field(min_length=1)
    wired: list[int] = Field(min_length=1)  # the antennas' numbers, from 1
    at_start: tuple[StoredCapture, StoredCapture]  # before the first visit
    schemes: list[Scheme]


class Record(Stored):
    version: int = _VERSION
    array: dict[str, float]  # the fields of the rig's Geometry
    simulated_radio: bool
    dry_run: bool
    planned_snr_db: _Decibels
    seed: int = Field(ge=0)  # of the order
    schemes: list[SchemeName] = Field(min_length=1)
    repeats: int = Field(ge=1, le=MOST_REPEATS)
    snrs_db: list[_Decibels] = Field(min_length=1)
    room: Room | None = None  # None until the survey is done and the layouts are chosen
    visits: list[Visit] = Field(default_factory=list)
    warnings: list[str] = Field(default_factory=list)  # of the survey, the searches and the radio

    @property
    def is_simulated(self) -> bool:
        return self.simulated_radio or self.dry_run

    def capture(self, kept: StoredCapture) -> Capture:
        assert self.room
        places_mm = np.array(kept.positions_mm)
        return Capture(tuple(self.room.wired), places_mm, as_gains(kept.gains), unix_time_s=kept.unix_time_s)

    def missing_visits(self) -> list[tuple[int, Scheme]]:
        """Return the repeats and schemes yet to be measured. Each repeat has an order of its own."""
        assert self.room
        schemes = [each for each in self.room.schemes if each.layout]
        done = {(visit.repeat, visit.scheme) for visit in self.visits}
        return [
            (repeat, schemes[index])
            for repeat in range(1, self.repeats + 1)
            for index in np.random.default_rng([self.seed, repeat]).permutation(len(schemes))
            if (repeat, schemes[index].name) not in done
        ]

    def save(self, path: Path) -> None:
        write_whole(path, self.model_dump_json().encode())


def _is_whole(record: Record, geometry: Geometry) -> bool:
    """Return whether the parts of a record agree with each other and with the rig."""
    if not (room := record.room):
        return not record.visits
    captures = [*room.at_start, *(each for visit in record.visits for each in (*visit.captures, visit.back_at_start))]
    tables = [each.gains for each in captures] + [each.predicted_gains for each in room.schemes]
    layouts = [room.start, *(each.layout for each in room.schemes if each.layout)]
    return (
        all([len(row) for row in table] == [len(room.users)] * len(room.wired) for table in tables)
        and all(len(each.positions_mm) == len(room.wired) for each in captures)
        and all(len(each.antennas_mm) == geometry.antennas for each in room.schemes)
        and all(1 <= number <= geometry.antennas for number in room.wired)
        and [each.name for each in room.schemes] == record.schemes
        and {visit.scheme for visit in record.visits} <= {each.name for each in room.schemes if each.layout}
        and len({(visit.scheme, visit.repeat) for visit in record.visits}) == len(record.visits)
        and not any(geometry.violations(each.layout()) for each in layouts)
    )


def read_record(path: Path, geometry: Geometry) -> Record:
    """Return the record of an earlier run. Raises InputError unless it is whole, and of this array."""
    if not path.exists():
        raise InputError(
            f"{path.parent}: there is no comparison to resume; name its folder with --out, or start afresh"
        )
    data = parse_object(read_text(path, MAX_CHANNEL_BYTES), str(path), _WHAT)
    require_version(data, _VERSION, str(path), _WHAT)
    record = validate(Record, data, str(path))
    if record.array != asdict(geometry):
        raise InputError(f"{path} is of another array than the config's; use the config that it was made with")
    if not _is_whole(record, geometry):
        raise InputError(f"{path}: its layouts and captures do not fit together, so it was changed; start afresh")
    return record
