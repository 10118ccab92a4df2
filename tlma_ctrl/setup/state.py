"""What every step of the set-up works with, and the one way in which the config is written."""

from collections.abc import Iterator
from contextlib import contextmanager

from tlma_ctrl.controllers.adapter import Adapter
from tlma_ctrl.driver.rig import Rig
from tlma_ctrl.setup.backend import PortBackend
from tlma_ctrl.setup.config_file import ConfigFile
from tlma_ctrl.setup.dialogue import Dialogue
from tlma_ctrl.setup.progress import SetupProgress, digest_of, write_progress
from tlma_ctrl.spec.rig import RigSpec

CONSENT = "Write them"


class SetupState:
    def __init__(self, dialogue: Dialogue, config: ConfigFile, progress: SetupProgress, backend: PortBackend) -> None:
        self.dialogue, self.config, self.progress, self.backend = dialogue, config, progress, backend
        self._history: list[SetupProgress] = []  # as it was after each answered step, for `back`
        self._answer_count = 0  # when the last of those was saved

    @property
    def spec(self) -> RigSpec:
        return self.config.rig

    def save(self, final: bool = False) -> None:
        """Save the progress after a step. After a `final` one, `back` does not lead to any earlier step."""
        write_progress(self.config.path, self.progress)
        if final:
            self._history.clear()
        elif self._answer_count == self.dialogue.answer_count:
            del self._history[-1:]  # nothing was asked, so there is nothing to take back
        self._history.append(self.progress.model_copy(deep=True))
        self._answer_count = self.dialogue.answer_count

    def step_back(self) -> bool:
        """Return to the start of this step, or of the one before if this one has only begun. False if there is none."""
        self.config.drop_draft()
        if self._answer_count == self.dialogue.answer_count:
            if len(self._history) < 2:
                return False
            self._history.pop()
        self.progress, self._answer_count = self._history[-1], self.dialogue.answer_count
        self.save()
        return True

    def write_config(self, keep_tests: bool = True) -> bool:
        """Show the drafted changes, and write them if the user agrees. Otherwise drop them and return False.

        With `keep_tests` the changes follow from the tests, which therefore still hold.
        """
        config = self.config
        if changes := config.changes():
            self.dialogue.say("\n".join([f"\nThese changes will be made to {config.path.name}:", *changes]))
            if not self.dialogue.confirm(CONSENT, "yes"):
                config.drop_draft()
                return False
            config.save(back_up=not self.progress.backed_up)
            self.progress.backed_up = True
        if keep_tests:
            self.progress.rig_digest = digest_of(self.spec)
        self.forget_outdated_tests()
        self.save(final=bool(changes))
        return True

    def forget_outdated_tests(self) -> None:
        """Forget every test if the config no longer describes the rig on which they were made."""
        if self.progress.rig_digest != (digest := digest_of(self.spec)):
            if self.progress.switches or self.progress.vouched_for:
                self.dialogue.say("The config describes another rig now, so the tests begin again.")
            kept = self.progress.model_dump(include={"from_example", "backed_up", "answers", "described", "ruler_mm"})
            self.progress = SetupProgress(**kept, rig_digest=digest)

    def open_rig(self) -> Rig:
        return self.backend.session(self.spec, self.config.path).open(command="setup")

    @contextmanager
    def adapters(self) -> Iterator[dict[str, Adapter]]:
        """Connect every controller, for what moves nothing."""
        with self.backend.session(self.spec, self.config.path).adapters() as adapters:
            for adapter in adapters.values():
                adapter.connect()
            yield adapters
