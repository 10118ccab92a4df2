"""What every step of the set-up works with."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from tlma_ctrl.controllers.adapter import Adapter
from tlma_ctrl.driver.rig import Rig
from tlma_ctrl.driver.session import Session
from tlma_ctrl.setup.config_file import ConfigFile
from tlma_ctrl.setup.dialogue import Dialogue
from tlma_ctrl.setup.progress import SetupProgress, digest_of, write_findings
from tlma_ctrl.spec.rig import RigSpec


class SetupBackend(Protocol):
    """What set-up needs from the layers above it."""

    def serial_devices(self) -> list[dict[str, str | None]]:
        """As `tlma-ctrl ports` lists them. None is opened."""

    def chosen_ports(self, spec: RigSpec) -> Mapping[str, str]:
        """Those that the user named on starting set-up, by controller."""

    def session(self, config: Path) -> Session:
        """A connection that believes nothing remembered, and no controller that says it is homed."""

    def check(self, config: Path, say: Callable[[str], None]) -> list[str]:
        """Shows what `check` would, and returns the problems."""

    def dry_run(self, config: Path, say: Callable[[str], None]) -> None: ...


@dataclass
class SetupState:
    dialogue: Dialogue
    config: ConfigFile
    findings: SetupProgress
    backend: SetupBackend

    @property
    def spec(self) -> RigSpec:
        return self.config.rig

    def save(self) -> None:
        """The config first: should the findings then be lost, they no longer match it and are not believed."""
        self.config.save()
        self.findings.rig_digest = digest_of(self.spec)
        write_findings(self.config.path, self.findings)

    def open_rig(self) -> Rig:
        return self.backend.session(self.config.path).open(command="setup")

    @contextmanager
    def adapters(self) -> Iterator[dict[str, Adapter]]:
        """Connected, for questions that move nothing."""
        with self.backend.session(self.config.path).adapters() as adapters:
            for adapter in adapters.values():
                adapter.connect()
            yield adapters
