"""`write_report`: run logs to one offline page, and to tables of their moves and rates."""

import json
import os
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from tlma_ctrl.errors import InputError
from tlma_ctrl.files.output import refuse_to_clobber, write_csv, write_whole
from tlma_ctrl.runlog.reader import read_run_log, stream_run_log
from tlma_ctrl.runlog.run import LoggedMove, RunLog
from tlma_ctrl.views.report.page import render_page
from tlma_ctrl.views.report.tables import MOVE_COLUMNS, RATE_COLUMNS, MotorTotal, motor_totals, move_row, rate_rows

_LOGS_IN_FULL_DETAIL = 4  # more logs than this share what these would take

FileName = str | os.PathLike[str]


class ReportedRun(NamedTuple):
    log: Path
    status: str
    dry_run: bool
    travel_mm: float


@dataclass(frozen=True)
class Report:
    """What `write_report` wrote. It also serves as the page's path."""

    path: Path
    runs: tuple[ReportedRun, ...]
    motors: dict[str, MotorTotal]
    rates_path: Path | None = None  # the table of rates, if one was written

    def __fspath__(self) -> str:
        return str(self.path)

    def __repr__(self) -> str:
        return f"Report({str(self.path)!r})"


def _path(name: object, argument: str) -> Path:
    if not isinstance(name, str | os.PathLike):
        hint = "; a rig keeps a log only if it is opened with one, as in open_rig(config, log='run.jsonl')"
        raise InputError(f"`{argument}` must be a file's name, not {type(name).__name__}{hint if name is None else ''}")
    return Path(name)


def _log_paths(logs: FileName | Iterable[FileName]) -> list[Path]:
    several = isinstance(logs, Iterable) and not isinstance(logs, str | bytes)
    paths = [_path(name, "logs") for name in (logs if several else [logs])]  # type: ignore[union-attr]
    if not paths:
        raise InputError("no run log was given; name one or more")
    # A log that is named twice must not count twice.
    return list({os.path.realpath(path): path for path in paths}.values())


def _require_replaceable(table: Path, page: Path, logs: list[Path]) -> None:
    refuse_to_clobber(table, logs, "--csv", also=(".json",))
    if os.path.realpath(table) == os.path.realpath(page):
        raise InputError(f"--csv {table} is also the name of the page; choose another name")
    if table.is_file():
        try:
            with table.open("rb") as file:
                is_export = file.read(4) in (b"", b"log,")
        except OSError as error:
            raise InputError(f"cannot write {table}: {error.strerror}. Choose another place") from error
        if not is_export:
            raise InputError(
                f"--csv {table} would replace a table that is no export of moves or rates; choose another name"
            )


def _rates_beside(table: Path) -> Path:
    return table.parent / f"{table.stem}-rates{table.suffix}"


def _read_and_export(paths: list[Path], detail: float, table: Path) -> tuple[list[RunLog], Path | None]:
    """Return the logs, and the table of rates if they have any. It takes one pass, so that a pipe can be read too."""
    logs = []
    with tempfile.TemporaryFile("w+", encoding="ascii") as rates:

        def move_rows() -> Iterator[list[object]]:
            for path in paths:
                log, items = stream_run_log(path, detail)
                logs.append(log)
                for item in items:
                    if isinstance(item, LoggedMove):
                        yield move_row(log, item)
                    else:
                        rates.writelines(json.dumps(row) + "\n" for row in rate_rows(log, item))

        write_csv(table, MOVE_COLUMNS, move_rows())
        # Nothing belongs beside a pipe or a device, and an older table of rates must not outlive its moves.
        if not table.is_file() or not (rates.tell() or _rates_beside(table).exists()):
            return logs, None
        rates.seek(0)
        write_csv(_rates_beside(table), RATE_COLUMNS, map(json.loads, rates))
    return logs, _rates_beside(table)


def write_report(
    logs: FileName | Iterable[FileName], out: FileName | None = None, csv: FileName | None = None
) -> Report:
    """Write one offline HTML page about a run log or several, such as `rig.log_path`. A log may still be open.

    The page goes to `out`; by default beside the log, or to report.html for several. `csv` also exports every move,
    and the rates of every plan and measurement go beside it, to NAME-rates.csv.
    """
    paths = _log_paths(logs)
    page = _path(out, "out") if out is not None else Path("report.html")
    if out is None and len(paths) == 1 and paths[0].name:
        page = paths[0].with_suffix(".html")
    refuse_to_clobber(page, paths, "--out", also=(".json", ".csv"))
    detail = min(1.0, _LOGS_IN_FULL_DETAIL / len(paths))
    if csv is None:
        read, rates_path = [read_run_log(path, detail) for path in paths], None
    else:
        for table in (_path(csv, "csv"), _rates_beside(_path(csv, "csv"))):
            _require_replaceable(table, page, paths)
        read, rates_path = _read_and_export(paths, detail, Path(csv))
    write_whole(page, render_page(read).encode())
    runs = (ReportedRun(log.path, log.status, log.header.dry_run, sum(log.travel_mm.values())) for log in read)
    return Report(page, tuple(runs), motor_totals(read), rates_path)
