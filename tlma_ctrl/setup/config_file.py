"""lab.yaml while set-up works on it. What reaches the disk is always whole, and always a valid config."""

import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ruamel.yaml.error import YAMLError

from tlma_ctrl.config.hardware import load_hardware
from tlma_ctrl.errors import InputError
from tlma_ctrl.files.output import create_unused, write_whole
from tlma_ctrl.files.text import as_stream, encoding_of, read_bytes
from tlma_ctrl.limits import MAX_CONFIG_BYTES
from tlma_ctrl.setup.yaml_edit import Keys, YamlText
from tlma_ctrl.spec.rig import RigSpec

_BACKUP_SUFFIX = ".before-setup"


class InvalidDraft(InputError):
    pass


def in_mm(length_mm: float) -> str:
    return f"{length_mm:.12g} mm"


class ConfigFile:
    """`rig` is as last saved. Edits stay in a draft until `save`."""

    def __init__(self, path: Path, say: Callable[[str], None], back_up: bool) -> None:
        self.path, self._say, self.back_up = path, say, back_up
        self.backup: Path | None = None
        self.reload()

    def reload(self) -> None:
        """Drop the draft, and take in whatever the user has edited meanwhile."""
        self.rig: RigSpec = load_hardware(self.path).rig
        self._on_disk = read_bytes(self.path, MAX_CONFIG_BYTES)
        self._encoding = encoding_of(self._on_disk, self.path)
        self._saved_text = as_stream(self._on_disk, self._encoding).read().lstrip("\ufeff").rstrip("\x1a")
        try:
            self.draft = YamlText(self._saved_text)
        except YAMLError as error:
            raise InputError(f"{self.path}: set-up cannot edit this YAML; write it more plainly. {error}") from error

    def set(self, keys: Keys, value: Any) -> None:
        self.draft.set(keys, value)

    def drafted_rig(self) -> RigSpec:
        with tempfile.TemporaryDirectory() as folder:
            trial = Path(folder, self.path.name)
            trial.write_text(self.draft.text, encoding="utf-8")
            try:
                return load_hardware(trial).rig
            except InputError as error:
                raise InvalidDraft(str(error).replace(str(trial), str(self.path))) from error

    def save(self) -> None:
        if self.draft.text == self._saved_text:
            return
        self._drop_start_out_of_reach()
        rig = self.drafted_rig()
        if read_bytes(self.path, MAX_CONFIG_BYTES) != self._on_disk:
            raise InputError(f"{self.path} was edited meanwhile, so set-up has left it as it is; run set-up again")
        if not os.access(self.path, os.W_OK):
            raise InputError(f"{self.path} is read-only; make it writable, or set up a copy")
        if self.back_up and not self.backup:
            self._keep_original()
        data = self._encoded()
        write_whole(self.path, data)
        self.rig, self._on_disk, self._saved_text = rig, data, self.draft.text

    def _encoded(self) -> bytes:
        newline = "\r\n" if "\r\n" in self._on_disk.decode(self._encoding, "replace") else "\n"
        text = self.draft.text.replace("\n", newline)
        try:
            return text.encode(self._encoding)
        except UnicodeError:
            self._encoding = "utf-8"
            return text.encode()

    def _drop_start_out_of_reach(self) -> None:
        if isinstance(self.draft.get("array", "start"), dict):
            try:
                self.drafted_rig()
            except InvalidDraft as error:
                if "array.start" in str(error):
                    self.set(("array", "start"), "spread")
                    self._say("The config's start layout does not fit this rig, so it is now `spread`.")

    def _keep_original(self) -> None:
        try:
            backup, descriptor = create_unused(self.path.with_name(self.path.name + _BACKUP_SUFFIX))
            os.close(descriptor)
        except OSError as error:
            raise InputError(f"cannot write beside {self.path}: {error.strerror}. Set up a copy elsewhere") from error
        write_whole(backup, self._on_disk)
        self.backup = backup
        self._say(f"Your {self.path.name} as it was is kept in {backup}.")
