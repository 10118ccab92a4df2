"""lab.yaml while set-up works on it. What reaches the disk is always whole, and always a valid config."""

import os
import tempfile
from pathlib import Path
from typing import Any

from ruamel.yaml.error import YAMLError

from tlma_ctrl.config.hardware import load_hardware
from tlma_ctrl.errors import InputError
from tlma_ctrl.files.output import create_unused, write_whole
from tlma_ctrl.files.text import as_stream, encoding_of, read_bytes
from tlma_ctrl.limits import MAX_CONFIG_BYTES
from tlma_ctrl.setup.dialogue import Say
from tlma_ctrl.setup.yaml_edit import Keys, YamlText
from tlma_ctrl.spec.rig import RigSpec

_BACKUP_SUFFIX = ".before-setup"


class InvalidDraft(InputError):
    """The edits so far make no valid config."""


def in_mm(length_mm: float) -> str:
    return f"{length_mm:.12g} mm"


def _values(tree: Any, place: str = "") -> dict[str, str]:
    """Return every value in a YAML tree as text, by its dotted place."""
    if isinstance(tree, dict):
        return {key: text for name, each in tree.items() for key, text in _values(each, f"{place}.{name}").items()}
    return {place[1:]: " ".join(map(str, tree)) if isinstance(tree, list) else tree}


class ConfigFile:
    """The config on disk, whose rig is `rig`, and a draft that holds the edits until `save`."""

    def __init__(self, path: Path, say: Say) -> None:
        self.path, self._say = path, say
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
        self._saved_values = _values(self.draft.get())

    def drop_draft(self) -> None:
        if self.draft.text != self._saved_text:
            self.draft = YamlText(self._saved_text)

    def set(self, keys: Keys, value: Any) -> None:
        self.draft.set(keys, value)

    def changes(self) -> list[str]:
        """Return a line for each value that `save` would change. Raises InvalidDraft if it would refuse."""
        self.drafted_rig()
        old, new = self._saved_values, _values(self.draft.get())
        return [
            f"  {place}: {new.get(place, 'taken out')}" + (f"   (was {old[place]})" if place in old else "")
            for place in new | old
            if old.get(place) != new.get(place)
        ]

    def drafted_rig(self) -> RigSpec:
        """Return the rig of the draft. A start layout that no longer fits it becomes `spread`."""
        try:
            return self._load_draft()
        except InvalidDraft as error:
            if "array.start" not in str(error) or not isinstance(self.draft.get("array", "start"), dict):
                raise
        self.set(("array", "start"), "spread")
        return self._load_draft()

    def _load_draft(self) -> RigSpec:
        if self.draft.text == self._saved_text:
            return self.rig
        with tempfile.TemporaryDirectory() as folder:
            trial = Path(folder, self.path.name)
            trial.write_text(self.draft.text, encoding="utf-8")
            try:
                return load_hardware(trial).rig
            except InputError as error:
                raise InvalidDraft(str(error).replace(str(trial), str(self.path))) from error

    def save(self, back_up: bool = False) -> None:
        if self.draft.text == self._saved_text:
            return
        rig = self.drafted_rig()
        if read_bytes(self.path, MAX_CONFIG_BYTES) != self._on_disk:
            raise InputError(f"{self.path} was edited meanwhile, so set-up has left it as it is; run set-up again")
        if not os.access(self.path, os.W_OK):
            raise InputError(f"{self.path} is read-only; make it writable, or set up a copy")
        if back_up:
            self._keep_original()
        data = self._encoded()
        write_whole(self.path, data)
        self.rig, self._on_disk, self._saved_text = rig, data, self.draft.text
        self._saved_values = _values(self.draft.get())

    def _encoded(self) -> bytes:
        newline = "\r\n" if "\r\n" in self._on_disk.decode(self._encoding, "replace") else "\n"
        text = self.draft.text.replace("\n", newline)
        try:
            return text.encode(self._encoding)
        except UnicodeError:
            self._encoding = "utf-8"
            return text.encode()

    def _keep_original(self) -> None:
        try:
            backup, descriptor = create_unused(self.path.with_name(self.path.name + _BACKUP_SUFFIX))
            os.close(descriptor)
        except OSError as error:
            raise InputError(f"cannot write beside {self.path}: {error.strerror}. Set up a copy elsewhere") from error
        write_whole(backup, self._on_disk)
        self._say(f"Your {self.path.name} as it was is kept in {backup}.")
