"""A rig under test: connecting to it, interrupting it, and asking where it is."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tlma_ctrl.driver.rig import Rig
from tlma_ctrl.driver.session import Session
from tlma_ctrl.errors import HardwareError, Interrupted
from tlma_ctrl.geometry import TOLERANCE_MM, Layout
from tlma_ctrl.planner.steps import StepGrid
from tlma_ctrl.runlog.writer import Record
from tlma_ctrl.spec.rig import RigSpec

_OUR_CAUSE = "the conformance suite"


class Nonconformity(HardwareError):
    pass


class Undecided(Exception):
    """This rig gives the check nothing to go by."""


def require(holds: object, otherwise: str) -> None:
    if not holds:
        raise Nonconformity(otherwise)


class Trial:
    """`witness` is told each layout at which the rig says it stands, and raises if it knows better."""

    def __init__(
        self,
        spec: RigSpec,
        connect: Callable[[], tuple[Session, Rig]],
        witness: Callable[[Layout], None] = lambda layout: None,
    ) -> None:
        self.spec, self._connect, self._witness = spec, connect, witness
        self._grid = StepGrid(spec)
        self.heard: list[Record] = []  # the run log of the connection that is open
        self.session: Session

    def layout(self, share: float) -> Layout:
        """Return the layout with every axis `share` of the way from the negative end of its range to the positive."""
        rows = [zip(row.low_mm, row.high_mm, strict=True) for row in self._grid.reach]
        return self._grid.snap(Layout.from_rows([[low + share * (high - low) for low, high in row] for row in rows]))

    @contextmanager
    def open(self, at: Layout | None = None) -> Iterator[Rig]:
        """Connect for one check. With `at`, the rig is first brought there."""
        self.session, rig = self._connect()
        self.session.run_log.listeners.append(self.heard.append)
        with rig:
            if at is not None:
                if rig.state == "unhomed":
                    self.home(rig)
                rig.move_to(at)
            self.heard.clear()
            yield rig
        self._require_no_lapse()

    def home(self, rig: Rig) -> dict[str, float | None]:
        drifts_mm = rig.home()
        self._require_no_lapse()  # before anything moves on the strength of that homing
        return drifts_mm

    def _require_no_lapse(self) -> None:
        lapses = [lapse for inspection in self.session.inspections.values() for lapse in inspection.lapses]
        require(not lapses, "\n".join(lapses))

    @contextmanager
    def stopped_when(self, due: Callable[[], bool]) -> Iterator[None]:
        """Stop the call inside once `due()`, as Ctrl-C would. A real Ctrl-C still ends the suite."""
        stops, waiting = self.session.stops, [due]

        def look() -> None:
            if waiting and due():
                waiting.clear()
                stops.request(_OUR_CAUSE)

        stops.sources.append(look)
        try:
            yield
        except Interrupted as interruption:
            if _OUR_CAUSE not in str(interruption):
                raise
            if others := stops.causes - {_OUR_CAUSE}:
                raise Interrupted(f"stopped by {min(others)}") from interruption
        finally:
            stops.sources.remove(look)

    def records(self, event: str) -> list[Record]:
        return [record for record in self.heard if record["event"] == event]

    def require_near(self, found: Layout, wanted: Layout, when: str) -> None:
        found_mm, wanted_mm = found.by_axis(), wanted.by_axis()
        for axis in self.spec.axes:
            allowed_mm = axis.backlash_mm + 2 * axis.tolerance_steps / axis.steps_per_mm + self.spec.blur_mm(axis)
            require(
                abs(found_mm[axis.name] - wanted_mm[axis.name]) <= allowed_mm + 10 * TOLERANCE_MM,
                f"{when}, {axis.name} reads {found_mm[axis.name]:.4f} mm, not {wanted_mm[axis.name]:.4f} mm. "
                "If its encoder strays that much, raise its `tolerance`",
            )

    def require_at(self, layout: Layout) -> None:
        """Connect again, as a later program would, and require the rig to be at `layout`."""
        with self.open() as rig:
            self.require_near(rig.layout(), layout, "on connecting again")
        self._witness(layout)
