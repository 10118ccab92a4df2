"""A rig and a radio together: go somewhere, let it settle, capture."""

from dataclasses import dataclass

from tlma_ctrl.driver.rig import Rig
from tlma_ctrl.driver.session import Session
from tlma_ctrl.geometry import Layout
from tlma_ctrl.radio.capture import Capture, checked_capture, require_alike
from tlma_ctrl.radio.contract import Conditions, Radio, RadioError
from tlma_ctrl.spec.rig import RigSpec


@dataclass(kw_only=True)
class Sounder:
    spec: RigSpec
    rig: Rig
    session: Session
    radio: Radio
    settle_s: float
    snr_db: float
    user_names: tuple[str, ...] | None = None
    concurrent: bool = False
    captures_taken: int = 0
    logged_conditions: Conditions | None = None

    def go(self, layout: Layout) -> None:
        self.rig.move_to(layout, concurrent=self.concurrent)

    def capture(self, like: Capture | None = None, expected: int | None = None) -> Capture:
        """Where the rig stands. It must have the antennas and users of `like`. `expected` is how many will be taken."""
        self.rig.layout()  # this also stops whatever a program that died has left moving
        self.session.pause(self.settle_s)
        antennas_mm = self.rig.layout().antennas_mm
        capture = checked_capture(self.radio.capture(antennas_mm, self.session.stops.check), antennas_mm, self.snr_db)
        if like:
            require_alike(capture, like)
        if self.user_names and len(self.user_names) != capture.gains.shape[1]:
            raise RadioError(
                f"the radio's capture has {capture.gains.shape[1]} users, "
                f"and radio.users names {len(self.user_names)}; make them agree"
            )
        if self.radio.conditions and self.radio.conditions != self.logged_conditions:
            self.logged_conditions = self.radio.conditions
            self.session.run_log.write("radio", **self.radio.conditions.to_json())
        self.captures_taken += 1
        self.session.run_log.write(
            "capture", capture=self.captures_taken, captures=expected, antennas_mm=list(antennas_mm)
        )
        return capture

    def users_of(self, capture: Capture) -> tuple[str, ...]:
        return self.user_names or tuple(str(k) for k in range(1, capture.gains.shape[1] + 1))
