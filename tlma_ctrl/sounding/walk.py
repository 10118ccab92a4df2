"""The survey: two captures at the start, one at each waypoint, and a last one back at the start.

The first two tell the noise and most faults of a radio, and the last whether the room has changed since.
"""

import contextlib
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from tlma_ctrl.errors import HardwareError, InputError, Interrupted, fault_behind
from tlma_ctrl.geometry import Layout
from tlma_ctrl.planner.steps import StepGrid
from tlma_ctrl.radio.capture import Capture
from tlma_ctrl.radio.contract import RadioError
from tlma_ctrl.sounding import diagnostics
from tlma_ctrl.sounding.averaging import Repeats
from tlma_ctrl.sounding.faults import Fault, UnusableCaptures, find_faults, wandering_phases
from tlma_ctrl.sounding.fitting import RoomFit
from tlma_ctrl.sounding.results import Measurement, Survey
from tlma_ctrl.sounding.sounder import Sounder
from tlma_ctrl.sounding.survey_file import SurveyFile
from tlma_ctrl.sounding.waypoints import layout_with_antennas_at, survey_waypoints

_SAME_PLACE_WAVELENGTHS = 0.01
MOST_CHANGE_TO_RESUME = 0.25
_MOST_UNEXPLAINED = 0.5  # of the power of the user who fits best


def _texts_of_bearable(faults: Sequence[Fault]) -> list[str]:
    if ruinous := [each.text for each in faults if each.spoils_survey]:
        raise UnusableCaptures("\n".join(ruinous))
    return [each.text for each in faults]


@contextlib.contextmanager
def saying_how_to_go_on(advice: Callable[[], str | None]) -> Iterator[None]:
    """Add the advice, if there is any by then, to a failure or a stop inside."""
    try:
        yield
    except (InputError, HardwareError, KeyboardInterrupt) as error:
        if isinstance(error, UnusableCaptures) or not (kept := advice()):
            raise
        if isinstance(error, KeyboardInterrupt):
            raise Interrupted(f"{str(error) or 'stopped by SIGINT'}\n{kept}") from fault_behind(error)
        if isinstance(error, RadioError):
            raise RadioError(f"{error}\nAll motors stand still. {kept}") from error
        raise (InputError if isinstance(error, InputError) else HardwareError)(f"{error}\n{kept}") from error


class Walk:
    """One survey, from its first capture to its fit."""

    def __init__(self, sounder: Sounder, file: SurveyFile, progress: Callable[[float], None] | None = None) -> None:
        self._sounder, self._file, self._progress = sounder, file, progress
        self._captures: list[Capture] = []
        self._captures_kept = 0
        spec = sounder.spec
        # Homing may leave the axes closer together than the clearance lets a move end.
        self.start = StepGrid(spec).snap(sounder.rig.layout())
        self._blur_mm = _SAME_PLACE_WAVELENGTHS * spec.geometry.wavelength_mm + 2 * max(
            (axis.tolerance_mm + axis.backlash_mm + 1 / axis.steps_per_mm for axis in spec.axes), default=0.0
        )

    def _taken_at(self, capture: Capture, layout: Layout) -> bool:
        there_mm = np.array(layout.antennas_mm)[np.array(capture.antennas) - 1]
        return bool(np.abs(there_mm - capture.positions_mm).max() <= self._blur_mm)

    def keep(self, *captures: Capture) -> None:
        """Add captures to the survey and to its file."""
        self._captures += captures
        try:
            self._file.write(self._sounder.users, self._captures, self._sounder.spec.geometry.antennas)
        except InputError as error:
            if not self._captures_kept:
                raise
            raise HardwareError(str(error)) from error  # an InputError would say that nothing has moved
        self._captures_kept = len(self._captures)

    def saying_what_is_kept(self) -> contextlib.AbstractContextManager[None]:
        """Add to any failure inside how to go on from the captures so far."""
        return saying_how_to_go_on(self._how_to_go_on)

    def _how_to_go_on(self) -> str | None:
        if not self._captures_kept:
            return None
        return (
            f"The {self._captures_kept} captures so far are kept in {self._file.path}; to go on from them, "
            "run again with --resume and that file as --out (in Python, resume=True and out=)"
        )

    def _judge(self, start: Repeats) -> list[str]:
        """Return the radio's faults that the captures so far show. Raises UnusableCaptures if one spoils them."""
        moved = [each for each in self._captures if not self._taken_at(each, self.start)]
        return _texts_of_bearable(find_faults(start, moved, self._sounder.users, self._sounder.snr_db))

    def begin(self, near: Layout) -> Measurement:
        """Measure at the start, and judge the radio. A resumed survey starts where it first did, probably `near`."""
        sounder, earlier = self._sounder, self._file.earlier
        refusal = f"{self._file.path} cannot be resumed"
        if earlier:
            first = sounder.first = earlier[0]
            places_mm = {number - 1: float(x) for number, x in zip(first.antennas, first.positions_mm, strict=True)}
            self.start = layout_with_antennas_at(sounder.spec, places_mm, near)
            if not self._taken_at(first, self.start):
                raise InputError(f"{refusal}: this rig cannot stand where it began. Survey afresh")
        sounder.go(self.start)
        repeats = sounder.listen()
        for text in self._judge(repeats):
            sounder.session.run_log.write("suspicion", message=text)
        if earlier and (share := diagnostics.changed_share(earlier[0], repeats.captures[0])) > MOST_CHANGE_TO_RESUME:
            raise RadioError(
                f"{refusal}: where it began, {min(share, 1):.0%} of the power now differs, "
                "so the room or the receivers' gains have changed. Survey afresh"
            )
        self.keep(*earlier, *repeats.captures[: 1 if earlier else 2])
        return sounder.measure(repeats)

    def sweep(self, start: Measurement) -> Survey:
        """Visit the waypoints that the file lacks, come back, and fit. `start` is what `begin` returned."""
        sounder = self._sounder
        wired = [number in self._captures[0].antennas for number in range(1, sounder.spec.geometry.antennas + 1)]
        waypoints = survey_waypoints(sounder.spec, wired, self.start)
        layouts = [layout for layout in waypoints if not any(self._taken_at(each, layout) for each in self._captures)]
        layouts += [self.start] if layouts else []
        expected = sounder.captures_taken + len(layouts)
        for done, layout in enumerate(layouts, start=1):
            sounder.go(layout)
            self.keep(sounder.capture(expected))
            if done <= 2:
                self._judge(start.repeats)
            if self._progress:
                self._progress(done / len(layouts))
        result = self._fitted(start, len(waypoints))
        sounder.record("surveyed", start.to_json() | {"coupling_db": result.coupling_db, "warnings": result.warnings})
        return result

    def _fitted(self, start: Measurement, waypoints: int) -> Survey:
        sounder, captures, geometry = self._sounder, self._captures, self._sounder.spec.geometry
        at_the_start = [each for each in captures if self._taken_at(each, self.start)]
        faults = self._judge(start.repeats)
        faults = faults or _texts_of_bearable(wandering_phases(Repeats([at_the_start[0], at_the_start[-1]])))
        fit = RoomFit(
            captures=tuple(captures),
            users=sounder.users,
            snr_db=sounder.snr_db,
            geometry=geometry,
            array_size=geometry.antennas,
        )
        noise_powers = fit.calibration.noise_powers
        unsteady = [
            *faults,
            *diagnostics.stale_doubts(captures, geometry.wavelength_mm),
            *diagnostics.drift_doubts(at_the_start, noise_powers),
        ]
        misfit = [] if unsteady else diagnostics.misfit_doubts(fit, start.repeats.noise)
        unsteady += [*misfit, *fit.channel.warnings]
        if fit.calibration.unexplained_shares.min() > _MOST_UNEXPLAINED:
            raise UnusableCaptures("\n".join(["the captures fit no field, so no layout can be chosen", *unsteady]))
        return Survey(
            fit=fit,
            start=start,
            stops=waypoints,
            captures=len(captures),
            path=self._file.path,
            older_path=self._file.older,
            steady=not unsteady,
            warnings=(
                *sounder.radio.take_warnings(),
                *diagnostics.wiring_doubts(captures[0], geometry.antennas),
                *unsteady,
                *diagnostics.imprecision_doubts(start, " at the start"),
            ),
        )
