"""What `compare` returns, and the files that it writes."""

import io
import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.io import savemat

from tlma_ctrl.errors import InputError
from tlma_ctrl.files.output import write_whole
from tlma_ctrl.files.text import quoted
from tlma_ctrl.geometry import Layout
from tlma_ctrl.limits import MAX_RECEIVED_SNR_DB
from tlma_ctrl.optimizer.settings import Range, checked
from tlma_ctrl.study.compare.record import Record, as_gains
from tlma_ctrl.study.compare.table import doubts, mean_rows, table_rows
from tlma_ctrl.study.table import write_table
from tlma_ctrl.views.figures import figure_bytes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RESULT_FILES = ("compare.csv", "compare.pdf", "compare.png", "captures.npz", "captures.mat")
_MOST_SNRS = 100
_PRINT_DPI, _SCREEN_DPI = 400, 150


def checked_snrs(snr_db: float | Iterable[float]) -> list[float]:
    """Return one SNR or several as a rising list."""
    given: Any = snr_db if np.iterable(snr_db) and not isinstance(snr_db, str) else [snr_db]
    snrs_db = sorted({checked("snr_db", each, Range(-400, 400)) for each in given})
    if not 1 <= len(snrs_db) <= _MOST_SNRS:
        raise InputError(f"snr_db: give from 1 to {_MOST_SNRS} values, not {quoted(snr_db)}")
    return snrs_db


def require_computable(snr_db: float, peak_gain: float) -> None:
    """Refuse an SNR so high that rounding would decide the rates."""
    if peak_gain and snr_db > (most_db := MAX_RECEIVED_SNR_DB - 20 * np.log10(peak_gain)):
        raise InputError(
            f"an SNR of {snr_db:g} dB gives more than {MAX_RECEIVED_SNR_DB} dB at one antenna with this radio's "
            f"gains; keep --snr (in Python, snr_db) below {most_db:.0f}"
        )


class Comparison:
    """The schemes' rates in bit/s/Hz and their travel. `rows` is the table, and `means` averages its repeats."""

    def __init__(self, record: Record, snrs_db: list[float]) -> None:
        assert record.room
        require_computable(snrs_db[-1], float(np.abs(as_gains(record.room.at_start[0].gains)).max()))
        self._record, self._room, schemes = record, record.room, record.room.schemes
        self.users, self.start = tuple(record.room.users), record.room.start.layout()
        self.layouts: dict[str, Layout | None] = {
            each.name: each.layout.layout() if each.layout else None for each in schemes
        }
        self.antennas_mm: dict[str, tuple[float, ...]] = {each.name: tuple(each.antennas_mm) for each in schemes}
        self.notes: dict[str, str] = {each.name: each.note for each in schemes if each.note}
        rows = table_rows(record, sorted({*snrs_db, record.planned_snr_db}))
        self.rows = [row for row in rows if row["snr_db"] in snrs_db]
        self.means = mean_rows(self.rows)
        self._planned = mean_rows([row for row in rows if row["snr_db"] == record.planned_snr_db])
        self.warnings = (*dict.fromkeys(record.warnings), *doubts(record, self.rows, self._planned))

    def at_snr(self, snr_db: float | Iterable[float]) -> "Comparison":
        """Return what the same captures and layouts come to at other transmit SNRs."""
        return Comparison(self._record, checked_snrs(snr_db))

    def lines(self) -> list[str]:
        """Return a small table of the means at the SNR that the layouts were chosen for."""
        title = f"bit/s/Hz at {self._record.planned_snr_db:g} dB"
        lines = [f"{title:20}  predicted  measured     95 % interval  travel (mm)"]
        for row in self._planned:
            rate, low, high = (row[f"measured_sum_rate{end}"] for end in ("", "_low", "_high"))
            measured = "  not measured" if rate is None else f"{rate:8.3f}  {f'{low:.3f} to {high:.3f}':>16}"
            lines.append(
                f"{row['scheme']:20}  {row['predicted_sum_rate']:9.3f}  {measured:26}  {row['travel_mm']:11.1f}"
            )
        return lines

    def __repr__(self) -> str:
        return "\n".join([*self.lines(), *(f"warning: {text}" for text in self.warnings)])

    def figure(self) -> "Figure":
        """Return the figure, for changes with matplotlib."""
        from tlma_ctrl.study.compare.figure import comparison_figure

        remarks = {name: "predicted" for name, layout in self.layouts.items() if not layout}
        remarks |= {"fixed": "nearest"} if "fixed" in self.notes else {}
        return comparison_figure(self.means, remarks, self._record.is_simulated)

    def _repr_png_(self) -> bytes:
        return figure_bytes(self.figure(), "png", _SCREEN_DPI)

    def captures(self) -> dict[str, Any]:
        """Return every capture after the survey as arrays, in the order of taking. `gains` is as the radio gave it."""
        labelled = [("start", 0, each) for each in self._room.at_start]
        for visit in self._record.visits:
            labelled += [(visit.scheme, visit.repeat, each) for each in visit.captures]
            labelled.append(("start", visit.repeat, visit.back_at_start))
        schemes, repeats, captures = zip(*labelled, strict=True)
        return {
            "gains": np.array([as_gains(each.gains) for each in captures]),
            "antennas_mm": np.array([each.positions_mm for each in captures]),
            "scheme": np.array(schemes),
            "repeat": np.array(repeats),
            "unix_time_s": np.array([each.unix_time_s for each in captures], dtype=float),
            "wired": np.array(self._room.wired),
            "users": np.array(self.users),
            "wavelength_mm": np.array(self._record.array["wavelength_mm"]),
            "snr_db": np.array(self._record.planned_snr_db),
            "simulated": np.array(self._record.is_simulated),
            "version": np.array(self._record.version),
        }

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the table, the figure and the raw captures into a folder."""
        table, pdf, png, npz, mat = (Path(folder, name) for name in RESULT_FILES)
        write_table(table, self.rows)
        arrays, for_numpy, for_matlab = self.captures(), io.BytesIO(), io.BytesIO()
        np.savez(for_numpy, **arrays)
        # As objects, texts become cell arrays, which MATLAB does not pad with spaces.
        cells = {name: arrays[name].astype(object) for name in ("scheme", "users")}
        savemat(for_matlab, arrays | cells, oned_as="column")  # type: ignore[arg-type, unused-ignore]
        write_whole(npz, for_numpy.getvalue())
        write_whole(mat, for_matlab.getvalue())
        figure = self.figure()
        write_whole(pdf, figure_bytes(figure, "pdf", _PRINT_DPI))
        write_whole(png, figure_bytes(figure, "png", _PRINT_DPI))

    def to_json(self) -> dict[str, Any]:
        schemes = {
            name: {"layout": layout and layout.to_json(), "antennas_mm": self.antennas_mm[name]}
            for name, layout in self.layouts.items()
        }
        own = {name: getattr(self, name) for name in ("users", "notes", "rows", "means", "warnings")}
        return own | {"start": self.start.to_json(), "schemes": schemes, "snr_db": self._record.planned_snr_db}
