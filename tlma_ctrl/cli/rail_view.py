"""The rail, the progress and the running displacement, in the terminal."""

import contextlib
import shutil
import sys
from collections.abc import Iterator, Mapping

from tlma_ctrl.cli.output import note
from tlma_ctrl.errors import listed
from tlma_ctrl.geometry import axis_name
from tlma_ctrl.runlog.writer import Record
from tlma_ctrl.spec.rig import RigSpec

_BAR_CHARACTERS = 20


def draw_rail(spec: RigSpec, positions_mm: Mapping[str, float | None]) -> str:
    """Carriages are `=` and antennas `o`. What has no known position is left out."""
    geometry, width = spec.geometry, min(shutil.get_terminal_size().columns, 160) - 2
    cells = ["-"] * width

    def place_mm(row: int, slot: int) -> float | None:
        name = axis_name(row, slot)
        return positions_mm.get(name) if name in spec.by_name else spec.bare_rows[row].low_mm[slot]

    def cell(x_mm: float) -> int:
        return min(max(int((x_mm / geometry.length_mm + 0.5) * width), 0), width - 1)

    carriages = [(s + 1, q) for s in range(geometry.subarrays) if (q := place_mm(0, s)) is not None]
    for _, q in carriages:
        for i in range(cell(q), cell(q + geometry.subarray_length_mm) + 1):
            cells[i] = "="
    for row, q in carriages:
        for slot in range(geometry.elements_per_subarray):
            if (d := place_mm(row, slot)) is not None:
                cells[cell(q + d)] = "o"
    return f"|{''.join(cells)}|"


class RailView:
    """Listens to the run log. On a terminal it is drawn by a thread of its own, so it cannot hold up the driver."""

    def __init__(self, spec: RigSpec) -> None:
        self._spec = spec
        self._positions_mm: dict[str, float | None] = {}
        self._moves = self._done = 0  # of the moves, or of the axes while they home
        self._counting = "moves"
        self._homing: list[str] = []
        self._travel_mm = 0.0
        self._moving: dict[str, float] = {}  # where each moving axis set out
        self._activity = "connecting"
        self._rate = ""  # a line that only `track` has
        self._live = sys.stderr.isatty()

    def hear(self, record: Record) -> None:
        event, axis = record["event"], record.get("axis", "")
        self._positions_mm |= record.get("positions_mm", {}) | dict.fromkeys(record.get("axes", []))
        if "position_mm" in record:
            self._positions_mm[axis] = record["position_mm"]
        line = None
        if event == "positions" and "moves" in record:
            self._done = self._done if self._counting == "moves" else 0
            self._moves, self._counting = self._done + record["moves"], "moves"
            line = draw_rail(self._spec, self._positions_mm)
        elif event == "positions" and "homing" in record:
            self._moves, self._done, self._counting = record["homing"], 0, "axes homed"
        elif event == "home":
            self._homing = [*self._homing, *record["axes"]]
            self._activity, line = f"homing {listed(self._homing)}", f"homing {', '.join(record['axes'])}"
        elif event == "homed":
            self._homing = [name for name in self._homing if name != axis]
            self._done, self._activity = self._done + record["done"], f"homing {listed(self._homing)}"
        elif event == "jog":
            self._activity = f"jogging {axis}"
        elif event == "move":
            self._moving = self._moving | {axis: record["from_mm"]}
            self._activity = f"moving {', '.join(self._moving)}"
        elif event == "moved":
            self._moving = {name: start for name, start in self._moving.items() if name != axis}
            self._done, self._travel_mm = self._done + record["done"], self._travel_mm + record["travel_mm"]
            where = "an unknown position" if record["position_mm"] is None else f"{record['position_mm']:.3f} mm"
            line = f"[{self._done}/{self._moves}] {axis} at {where}; displacement {self._travel_mm:.3f} mm"
        elif event == "tracked":
            self._rate = f"\n{record['t']:.0f} s: {record['measured_sum_rate']:.2f} bit/s/Hz, {record['state']}"
            self._activity = "standing"
        elif event == "end":
            self._activity, line = (record["status"], draw_rail(self._spec, self._positions_mm) if self._done else None)
        if line and not self._live:
            note(line)

    def _picture(self) -> str:
        positions_mm = dict(self._positions_mm)
        under_way_mm = sum(
            abs(at - start) for name, start in self._moving.items() if (at := positions_mm[name]) is not None
        )
        bar = "#" * (_BAR_CHARACTERS * self._done // max(self._moves, 1))
        return (
            f"{draw_rail(self._spec, positions_mm)}\n[{bar:.<{_BAR_CHARACTERS}}] "
            f"{self._done}/{self._moves} {self._counting}, "
            f"displacement {self._travel_mm + under_way_mm:.1f} mm, {self._activity}{self._rate}"
        )

    @contextlib.contextmanager
    def showing(self) -> Iterator[None]:
        if not self._live:
            yield
            return
        from rich.console import Console
        from rich.live import Live
        from rich.text import Text

        live = Live(
            console=Console(stderr=True),
            get_renderable=lambda: Text(self._picture(), no_wrap=True, overflow="ellipsis"),
            refresh_per_second=10,
            redirect_stdout=False,
        )
        live.start()
        try:
            yield
        finally:
            with contextlib.suppress(OSError):  # the terminal has hung up
                live.stop()
