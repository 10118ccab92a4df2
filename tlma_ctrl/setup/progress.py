"""What set-up has learnt so far. It lies beside the config, so that set-up can be left and taken up again."""

import hashlib
from pathlib import Path
from typing import Literal, NamedTuple

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from tlma_ctrl.api.defaults import progress_file
from tlma_ctrl.errors import InputError
from tlma_ctrl.files.output import write_whole
from tlma_ctrl.files.text import read_bytes
from tlma_ctrl.limits import MAX_CONFIG_BYTES
from tlma_ctrl.setup.dialogue import Answers
from tlma_ctrl.setup.scale import Measurement, Scale
from tlma_ctrl.spec.rig import Axis, RigSpec


class Output(NamedTuple):
    """Where a motor and its switch are plugged in. The config calls it a channel."""

    controller: str
    channel: str

    @classmethod
    def of(cls, axis: Axis) -> "Output":
        return cls(axis.controller, axis.channel)

    def __str__(self) -> str:
        return f"output {self.channel} of {self.controller}"


class MotorFinding(NamedTuple):
    output: Output
    needs_invert: bool  # to go the right way on that output


class HomeFinding(NamedTuple):
    position_mm: float
    error_mm: float
    steps_per_mm: float  # in force when it was measured, because a pull-off is counted in steps


class SetupProgress(BaseModel):
    """The answers and the results of the tests. Dicts are by axis unless they say otherwise."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, defer_build=True)

    version: Literal[2] = 2
    from_example: bool = False  # the config is the example, whose sizes say nothing about this rig
    backed_up: bool = False
    answers: Answers = Field(default_factory=list)  # about the rig, until they are written into the config
    rig_digest: str = ""  # of the config for which the rest holds
    described: bool = False
    ruler_mm: float = Field(default=0.5, gt=0)  # how far a reading may be off
    boards: dict[str, list[str]] = Field(default_factory=dict)  # by controller: its name and its serial numbers
    vouched_for: list[str] = Field(default_factory=list)  # axes that cannot be jogged, and that the user has checked
    rooms_made: int = 0  # tells when `back` has led to before the axes were slid apart
    switches: dict[str, Output | None] = Field(default_factory=dict)  # None: it cannot be tested
    group_jogs: dict[str, list[Measurement]] = Field(default_factory=dict)  # by output, while the marks hold
    motors: dict[str, MotorFinding] = Field(default_factory=dict)
    scales: dict[str, Scale] = Field(default_factory=dict)
    wiring_proven: bool = False
    homes: dict[str, HomeFinding] = Field(default_factory=dict)
    scales_refined: bool = False
    margins_settled: bool = False

    def scale_of(self, axis: Axis) -> Scale:
        return self.scales.get(axis.name) or Scale(axis.steps_per_mm)

    def forget_motor(self, name: str) -> None:
        self.motors.pop(name, None)
        self.scales.pop(name, None)
        self.vouched_for = [each for each in self.vouched_for if each != name]
        self.wiring_proven = False
        self.forget_homes()

    def forget_homes(self) -> None:
        self.homes, self.scales_refined, self.margins_settled = {}, False, False


def digest_of(spec: RigSpec) -> str:
    """Return a digest of what the tests depend on. Ports, speeds, margins and the frequency are left out."""
    geometry = spec.geometry
    facts = [
        (geometry.length_mm, geometry.subarray_length_mm, geometry.min_spacing_mm),
        sorted((each.name, each.protocol) for each in spec.controllers),
        [(a.name, a.controller, a.channel, a.steps_per_mm, a.direction, a.invert, a.home_mm) for a in spec.axes],
    ]
    return hashlib.sha256(repr(facts).encode()).hexdigest()


def read_progress(config: Path) -> SetupProgress | None:
    """Return the progress of an unfinished set-up. If it is damaged, return None, so that all is tested again."""
    try:
        return SetupProgress.model_validate_json(read_bytes(progress_file(config), MAX_CONFIG_BYTES))
    except (InputError, ValidationError):
        return None


def write_progress(config: Path, progress: SetupProgress) -> None:
    write_whole(progress_file(config), progress.model_dump_json().encode())
