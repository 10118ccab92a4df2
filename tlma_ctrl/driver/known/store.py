"""The folder of known rigs: for each name of a board, one file with the rig that it was last homed in."""

import hashlib
import json
import os
import time
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path

from pydantic import model_validator

from tlma_ctrl.driver.known.boards import Board
from tlma_ctrl.files.output import write_whole
from tlma_ctrl.files.stored import Stored, parse_object, require_version, validate
from tlma_ctrl.files.text import read_text
from tlma_ctrl.hardware.stored import rig_to_json, validate_stored_spec
from tlma_ctrl.limits import MAX_PLAN_BYTES
from tlma_ctrl.spec.rig import RigSpec

RECORD_VERSION = 1
_WHAT = "the record of a known rig"
_SIMULATED_KEPT_S = 30 * 24 * 3600


class KnownRig(Stored):
    version: int = RECORD_VERSION
    time_s: float  # since 1970
    config: str | None  # its path
    boards: dict[str, Board]  # by controller
    rig: RigSpec

    @model_validator(mode="after")
    def _every_axis_has_a_socket(self) -> "KnownRig":
        if sorted(name for board in self.boards.values() for name in board.sockets) != sorted(self.rig.by_name):
            raise ValueError("its boards do not drive its axes")
        return self


class KnownRigStore:
    """Reads and writes the records in one folder. Failures raise InputError."""

    def __init__(self, path: Path | None = None) -> None:
        self.path = path or _default_folder()

    def _file(self, key: str, simulated: bool) -> Path:
        digest = hashlib.sha256(key.encode(errors="backslashreplace")).hexdigest()[:24]
        return self.path / f"{'terminal' if simulated else 'board'}-{digest}.json"

    def read(self, key: str, simulated: bool) -> KnownRig | None:
        path = self._file(key, simulated)
        if not os.path.exists(path):
            return None
        where = str(path)
        data = parse_object(read_text(path, MAX_PLAN_BYTES), where, _WHAT)
        require_version(data, RECORD_VERSION, where, _WHAT)
        known = validate(KnownRig, data, where)
        known.rig = validate_stored_spec(known.rig, where)
        return known

    def write(self, keys: Iterable[tuple[str, bool]], known: KnownRig) -> None:
        boards = {name: asdict(board) for name, board in known.boards.items()}
        data = {
            "version": known.version,
            "time_s": known.time_s,
            "config": known.config,
            "boards": boards,
            "rig": rig_to_json(known.rig),
        }
        text = json.dumps(data).encode()
        for key in keys:
            write_whole(self._file(*key), text)
        with suppress(OSError):  # every run of `simulate` leaves its own
            for path in self.path.glob("terminal-*.json"):
                if path.stat().st_mtime < time.time() - _SIMULATED_KEPT_S:
                    path.unlink()


def _default_folder() -> Path:
    if chosen := os.environ.get("TLMA_CTRL_STATE"):
        return Path(chosen).expanduser().absolute()
    from platformdirs import user_state_path

    return user_state_path("tlma-ctrl", appauthor=False)
