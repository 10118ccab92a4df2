"""A connected rig, as users see it."""

from collections.abc import Iterable
from contextlib import AbstractContextManager
from pathlib import Path
from types import TracebackType
from typing import Protocol, Self

from tlma_ctrl.driver.operations import Operations
from tlma_ctrl.driver.supervisor import Supervisor
from tlma_ctrl.errors import HardwareError, InputError
from tlma_ctrl.geometry import Layout
from tlma_ctrl.planner.plan import Plan


def _require(value: object, kind: type, how_to_get_one: str) -> None:
    if not isinstance(value, kind):
        raise InputError(f"expected a {kind.__name__}, not a {type(value).__name__}; {how_to_get_one}")


class _Session(Protocol):
    def call(self, moves: bool) -> AbstractContextManager[None]: ...
    def stop(self, cause: str) -> dict[str, str]: ...
    def close(self, error: BaseException | None) -> None: ...


class Rig:
    """Get one from `open_rig`. It takes one call at a time; `stop` and `close` may come from any thread."""

    def __init__(self, session: _Session, supervisor: Supervisor, operations: Operations) -> None:
        self._session, self._supervisor, self._operations = session, supervisor, operations
        self._spec, log = supervisor.context.spec, supervisor.context.run_log.path
        self._log_path = log.absolute() if log else None

    def __repr__(self) -> str:
        return f"<Rig with {len(self._spec.axes)} axes: {self.state}>"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None) -> None:
        self._session.close(error)

    def close(self) -> None:
        """Stop whatever moves, end the run log and free the ports. Closing twice does no harm."""
        self._session.close(None)

    def stop(self) -> None:
        """Stop every motor, and return once they stand.

        The operation under way raises `Interrupted`. If there is none, the next call that would move does, unless
        this same thread makes it.
        """
        if unconfirmed := self._session.stop("rig.stop()"):
            raise HardwareError(f"standstill is not confirmed: {'; '.join(unconfirmed.values())}")

    @property
    def state(self) -> str:
        """One of unhomed, ready, fault and closed, between calls."""
        return self._supervisor.machine.state

    @property
    def log_path(self) -> Path | None:
        return self._log_path

    @property
    def displacement_mm(self) -> dict[str, float]:
        """The travel of the carriages, the antennas and both since the rig was opened. Homing is not counted."""
        return self._spec.by_layer(self._supervisor.context.positions.travel_mm)

    def layout(self) -> Layout:
        """Return where the axes are now. Raises HardwareError unless all are homed."""
        with self._session.call(moves=False):
            return self._operations.layout()

    def switches(self) -> dict[str, bool | None]:
        """Tell whether each home switch is closed; None where its controller does not tell."""
        with self._session.call(moves=False):
            return self._operations.switches()

    def home(self, axes: str | Iterable[str] | None = None, *, concurrent: bool = False) -> dict[str, float | None]:
        """Home `axes`, or all; safe from any unknown layout, and the only way out of a fault.

        Returns each axis's drift in mm (true position less believed), or None where that cannot be told.
        """
        wanted = (
            self._spec.by_name
            if axes is None
            else [axes]
            if isinstance(axes, str) or not isinstance(axes, Iterable)
            else axes
        )
        names = dict.fromkeys(self._spec.axis_named(name).name for name in wanted)
        if axes is not None and not names:
            raise InputError("name at least one axis to home, or none to home all")
        with self._session.call(moves=True):
            return self._operations.home(names, concurrent)

    def move_to(self, layout: Layout, *, concurrent: bool = False) -> dict[str, float]:
        """Go to the whole motor steps nearest to `layout`. Returns the displacement of this call."""
        _require(layout, Layout, "make one with Layout(q_mm, d_mm), or give a plan to execute()")
        with self._session.call(moves=True):
            return self._operations.move_to(layout, concurrent)

    def execute(self, plan: Plan, *, concurrent: bool = False) -> dict[str, float]:
        """Go to the plan's target from wherever the axes really are. Returns the displacement of this call."""
        _require(plan, Plan, "get one from make_plan or load_plan")
        with self._session.call(moves=True):
            return self._operations.execute(plan, concurrent)

    def park(self, *, concurrent: bool = False) -> dict[str, float]:
        """Bring every axis to within 2 mm of home, so that the next homing is short."""
        with self._session.call(moves=True):
            return self._operations.park(concurrent)

    def move_axis(self, name: str, position_mm: float) -> dict[str, float]:
        """Move one axis, checked against its neighbours like any plan."""
        axis = self._spec.axis_named(name)
        position_mm = self._millimetres(position_mm, f"{name} cannot move to {position_mm!r} mm")
        with self._session.call(moves=True):
            return self._operations.move_axis(axis, position_mm)

    def jog(self, name: str, distance_mm: float) -> float | None:
        """Move one axis by `distance_mm` along the rail. Returns how far it went, if its controller tells.

        Until the whole rig is homed, a jog is slow, goes at most 5 mm and stops at the axis's switch.
        """
        axis = self._spec.axis_named(name)
        distance_mm = self._millimetres(distance_mm, f"{name} cannot move by {distance_mm!r} mm")
        with self._session.call(moves=True):
            return self._operations.jog(axis, distance_mm)

    def _millimetres(self, length_mm: float, refusal: str) -> float:
        if isinstance(length_mm, str) or getattr(length_mm, "shape", None) or not hasattr(length_mm, "__float__"):
            raise InputError(f"{refusal}: give one number, in millimetres")
        if not abs(float(length_mm)) <= 10 * self._spec.geometry.length_mm:
            raise InputError(f"{refusal}: that is far beyond the rail")
        return float(length_mm)
