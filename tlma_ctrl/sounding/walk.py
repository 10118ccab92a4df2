"""The survey: two captures at the start, one at each stop, and a last one back at the start.

The first two tell the noise, and the last whether the room has changed since.
"""

from collections.abc import Callable, Sequence

import numpy as np

from tlma_ctrl.errors import HardwareError, InputError
from tlma_ctrl.geometry import Layout
from tlma_ctrl.planner.steps import StepGrid
from tlma_ctrl.radio.capture import Capture
from tlma_ctrl.radio.contract import RadioError
from tlma_ctrl.sounding.diagnostics import changed_share
from tlma_ctrl.sounding.sounder import Sounder
from tlma_ctrl.sounding.survey_file import SurveyFile
from tlma_ctrl.sounding.waypoints import layout_with_antennas_at, survey_stops

_SAME_PLACE_WAVELENGTHS = 0.01
_MOST_CHANGE_TO_RESUME = 0.25


class Walk:
    """`further` is how many captures the caller will take after it."""

    def __init__(
        self, sounder: Sounder, file: SurveyFile, progress: Callable[[float], None] | None, further: int
    ) -> None:
        self._sounder, self.file, self._progress, self._further = sounder, file, progress, further
        self.captures: list[Capture] = []
        self.captures_kept = self.stops = 0
        spec = sounder.spec
        # Homing may leave the axes closer together than the clearance lets a move end.
        self.start = StepGrid(spec).snap(sounder.rig.layout())
        self._blur_mm = _SAME_PLACE_WAVELENGTHS * spec.geometry.wavelength_mm + 2 * max(
            (axis.tolerance_mm + axis.backlash_mm + 1 / axis.steps_per_mm for axis in spec.axes), default=0.0
        )

    def _taken_at(self, capture: Capture, layout: Layout) -> bool:
        there_mm = np.array(layout.antennas_mm)[np.array(capture.antennas) - 1]
        return bool(np.abs(there_mm - capture.positions_mm).max() <= self._blur_mm)

    def _keep(self, capture: Capture) -> None:
        self.captures.append(capture)
        try:
            self.file.write(self._sounder.users_of(capture), self.captures)
        except InputError as error:
            if len(self.captures) == 1:
                raise
            raise HardwareError(str(error)) from error  # an InputError would say that nothing has moved
        self.captures_kept = len(self.captures)

    def _stops(self) -> list[Layout]:
        spec, start = self._sounder.spec, self.start
        wired = [number in self.captures[0].antennas for number in range(1, spec.geometry.antennas + 1)]
        stops = survey_stops(spec, wired, start)
        self.stops = len(stops)
        return stops

    def _visit(self, layouts: Sequence[Layout]) -> None:
        sounder = self._sounder
        expected = sounder.captures_taken + len(layouts) + self._further
        for done, layout in enumerate(layouts, start=1):
            sounder.go(layout)
            self._keep(sounder.capture(self.captures[0], expected))
            if self._progress:
                self._progress(done / len(layouts))

    def afresh(self) -> None:
        self._sounder.go(self.start)
        self._keep(self._sounder.capture())
        self._visit([self.start, *self._stops(), self.start])

    def resume(self, near: Layout) -> None:
        """Begin where the first capture was taken, probably `near`, to see that room and radio are the same."""
        sounder, earlier = self._sounder, self.file.earlier
        first, refusal = earlier[0], f"{self.file.path} cannot be resumed"
        places_mm = {number - 1: float(x) for number, x in zip(first.antennas, first.positions_mm, strict=True)}
        self.start = layout_with_antennas_at(sounder.spec, places_mm, near)
        if not self._taken_at(first, self.start):
            raise InputError(f"{refusal}: this rig cannot stand where it began. Survey afresh")
        sounder.go(self.start)
        again = sounder.capture(first)
        if (share := changed_share(first, again)) > _MOST_CHANGE_TO_RESUME:
            raise RadioError(
                f"{refusal}: where it began, {min(share, 1):.0%} of the power now differs, "
                "so the room or the receivers' gains have changed. Survey afresh"
            )
        self.captures = list(earlier)
        self._keep(again)
        if left := [stop for stop in self._stops() if not any(self._taken_at(each, stop) for each in self.captures)]:
            self._visit([*left, self.start])

    def at_the_start(self) -> list[Capture]:
        return [each for each in self.captures if self._taken_at(each, self.start)]
