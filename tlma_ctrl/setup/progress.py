"""What set-up has learnt so far. It lies beside the config, so that set-up can be left and taken up again."""

import hashlib
from pathlib import Path
from typing import NamedTuple

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from tlma_ctrl.api.defaults import progress_file
from tlma_ctrl.errors import InputError
from tlma_ctrl.files.output import write_whole
from tlma_ctrl.files.text import read_bytes
from tlma_ctrl.limits import MAX_CONFIG_BYTES
from tlma_ctrl.setup.scale import Scale
from tlma_ctrl.spec.rig import Axis, RigSpec


class Socket(NamedTuple):
    controller: str
    channel: str

    @classmethod
    def of(cls, axis: Axis) -> "Socket":
        return cls(axis.controller, axis.channel)

    def __str__(self) -> str:
        return f"channel {self.channel} of {self.controller}"


class MotorFinding(NamedTuple):
    socket: Socket
    needs_invert: bool  # to go the right way on that socket


class HomeFinding(NamedTuple):
    position_mm: float
    steps_per_mm: float  # in force when it was measured, because a pull-off is counted in steps


class SetupProgress(BaseModel):
    """Each dict is by axis."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, defer_build=True)

    rig_digest: str = ""  # of the config for which all this holds
    described: bool = False
    ruler_mm: float = Field(default=0.5, gt=0)  # how far a measurement may be off
    serials: dict[str, dict[str, str]] = Field(default_factory=dict)  # by controller
    vouched_for: list[str] = Field(default_factory=list)  # axes that cannot be jogged, and that the user has checked
    switches: dict[str, Socket | None] = Field(default_factory=dict)  # None: it cannot be tested
    motors: dict[str, MotorFinding] = Field(default_factory=dict)
    scales: dict[str, Scale] = Field(default_factory=dict)
    wiring_proven: bool = False
    homes: dict[str, HomeFinding] = Field(default_factory=dict)
    scales_refined: bool = False
    margins_settled: bool = False

    def forget_motor(self, name: str) -> None:
        self.motors.pop(name, None)
        self.scales.pop(name, None)
        self.vouched_for = [each for each in self.vouched_for if each != name]
        self.wiring_proven = False
        self.forget_measurements()

    def forget_measurements(self) -> None:
        self.homes, self.scales_refined, self.margins_settled = {}, False, False


def digest_of(spec: RigSpec) -> str:
    """Ports, speeds, margins and the frequency are left out: no finding depends on them."""
    geometry = spec.geometry
    facts = [
        (geometry.length_mm, geometry.subarray_length_mm, geometry.min_spacing_mm),
        sorted((each.name, each.protocol) for each in spec.controllers),
        [(a.name, a.controller, a.channel, a.steps_per_mm, a.direction, a.invert, a.home_mm) for a in spec.axes],
    ]
    return hashlib.sha256(repr(facts).encode()).hexdigest()


def read_progress(config: Path) -> SetupProgress | None:
    """None if there are none, or they are damaged: then everything is simply tested again."""
    try:
        return SetupProgress.model_validate_json(read_bytes(progress_file(config), MAX_CONFIG_BYTES))
    except (InputError, ValidationError):
        return None


def write_findings(config: Path, findings: SetupProgress) -> None:
    write_whole(progress_file(config), findings.model_dump_json().encode())
