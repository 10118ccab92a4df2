"""Runs a study, keeping every finished trial on disk so that it can resume."""

import hashlib
import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tlma_ctrl.channel.paths import PathChannel
from tlma_ctrl.config.load import load_config
from tlma_ctrl.config.model import Config
from tlma_ctrl.config.objectives import objective_label, objective_of
from tlma_ctrl.errors import InputError, suggest
from tlma_ctrl.optimizer.settings import RULES, Range, checked
from tlma_ctrl.study.design import STUDIES, Case, cases
from tlma_ctrl.study.figure import draw_study
from tlma_ctrl.study.paper import paper_config
from tlma_ctrl.study.table import Row, per_draw_rows, summary_rows, write_table
from tlma_ctrl.study.trial import Measured, draw_channel
from tlma_ctrl.study.workers import Finished, Job, on_cluster, on_cores

# The folders whose code decides a trial's result.
_CODE_FOLDERS = ("channel", "optimizer", "study")
_DRAWS, _WORKERS = Range(1, 100_000, whole=True), Range(1, 1024, whole=True)


class Study(NamedTuple):
    rows: list[Row]
    table: Path
    figure: Path


def _code_digest() -> bytes:
    """Return a hash of the code that decides a result. The version alone would miss a checkout that has moved on."""
    package = Path(__file__).parent.parent
    paths = [package / "geometry.py", *(path for name in _CODE_FOLDERS for path in (package / name).glob("*.py"))]
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(paths))).digest()


def case_keys(config: Config, planned: Sequence[Case]) -> list[str]:
    """Return names for the cases that change whenever their results could."""
    half_mm = config.rig.geometry.length_mm / 2
    along_mm = np.linspace(-half_mm, half_mm, 257 + int(8 * half_mm / config.rig.geometry.wavelength_mm))
    # Draw 1 shows how later draws are made, which draw 0 of given paths does not.
    probes = [draw_channel(config, draw).gains(along_mm) for draw in (0, 1)]
    # The objective's own gains show the band, the delays, a sweep and the phases.
    cases_gains = objective_of(config).cases.gains(along_mm[::8])
    heard = config.channel.heard(config.start.antennas_mm)
    asked = [hashlib.sha256(each.astype(np.complex64).tobytes()).hexdigest() for each in (cases_gains, heard)]
    shared = repr((version("numpy"), version("scipy"), config.optimizer, config.start, config.channel.snr_db, asked))
    common = hashlib.sha256(_code_digest() + shared.encode() + np.array(probes, dtype=np.complex64).tobytes()).digest()
    return [hashlib.sha256(common + repr(case).encode()).hexdigest()[:20] for case in planned]


def _earlier_trials(path: Path, keys: Sequence[str]) -> Iterator[Finished]:
    numbers = {key: number for number, key in enumerate(keys)}
    for line in path.read_bytes().splitlines():
        # A line that is cut off, or belongs to other settings, only means that its trial runs again.
        with suppress(ValueError, KeyError, TypeError):
            record = json.loads(line)
            yield (numbers[record["case"]], record["draw"]), [Measured(*row) for row in record["measured"]]


def _usable_draws(config: Config, draws: int, note: Callable[[str], None]) -> int:
    if draws > 1 and not isinstance(config.channel, PathChannel):
        note("note: a sampled channel cannot be drawn again, so there is one draw")
        return 1
    if draws > 1 and not config.random_model and config.phases == "unknown":
        note("note: the objective is already a mean over the paths' phases, so there is one draw")
        return 1
    if draws > 1 and not config.random_model:
        note("note: draw 0 is the config's channel; the others keep its paths and give them random phases")
    return draws


def run_study(
    name: str,
    config_file: Path | None,
    draws: int,
    out: Path,
    *,
    method: str = "certified",
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[float], None] = lambda share: None,
    note: Callable[[str], None] = lambda text: None,
) -> Study:
    """Write NAME.csv, NAME-draws.csv and NAME.png in `out`. Without a config, the setting is the paper's."""
    if name not in STUDIES:
        raise InputError(f"there is no study {name!r}{suggest(name, STUDIES)}")
    method, draws = checked("--method", method, RULES["method"]), checked("--draws", draws, _DRAWS)
    workers = None if workers is None else checked("--workers", workers, _WORKERS)
    config = load_config(config_file) if config_file else paper_config(seed=1)
    config.channel.require_cover(config.rig.geometry)  # a study's arrays use the whole rail
    for warning in config.warnings:
        note(f"warning: {warning}")
    if config.optimizer.freeze or config.optimizer.window_mm or config.optimizer.spacing_mm:
        note("note: a study compares arrays of other shapes, so it leaves out freeze, window and spacing")
    planned = cases(name, config.rig.geometry, method)
    keys = case_keys(config, planned)
    jobs = [(number, draw) for draw in range(_usable_draws(config, draws, note)) for number in range(len(planned))]
    kept = out / f"{name}.progress.jsonl"
    try:
        out.mkdir(parents=True, exist_ok=True)
        with kept.open("a", encoding="ascii", buffering=1) as file:
            results: dict[Job, list[Measured]] = dict(_earlier_trials(kept, keys))
            left = [job for job in jobs if job not in results]
            progress(1 - len(left) / len(jobs))
            if left:
                file.write("\n")  # ends a line that was cut off
                trials = (
                    on_cluster(config, planned, left, scheduler)
                    if scheduler
                    else on_cores(config, planned, left, workers)
                )
                for done, (job, measured) in enumerate(trials, start=len(jobs) - len(left) + 1):
                    results[job] = measured
                    file.write(json.dumps({"case": keys[job[0]], "draw": job[1], "measured": measured}) + "\n")
                    progress(done / len(jobs))
    except KeyboardInterrupt:
        raise KeyboardInterrupt("the finished trials are kept; run the same command to resume") from None
    except OSError as error:
        raise InputError(f"cannot write in {out}: {error.strerror}. Choose another folder with --out") from error
    per_draw = per_draw_rows(planned, {job: results[job] for job in jobs})
    study = Study(summary_rows(per_draw), out / f"{name}.csv", out / f"{name}.png")
    write_table(out / f"{name}-draws.csv", per_draw)
    write_table(study.table, study.rows)
    draw_study(name, study.rows, study.figure, objective_label(config))
    return study
