"""Runs a comparison: one survey, and then every scheme in every repeat, each from the same start."""

import itertools
import os
from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path

import numpy as np

from tlma_ctrl.api.connect import Connection
from tlma_ctrl.api.measuring import FileName, Progress, require_one_case, sounding
from tlma_ctrl.channel.rate import rates_of_gains
from tlma_ctrl.config.model import Config
from tlma_ctrl.driver.rig import Rig
from tlma_ctrl.errors import HardwareError, InputError, suggest
from tlma_ctrl.files.text import quoted
from tlma_ctrl.optimizer.settings import Range, checked
from tlma_ctrl.radio.contract import Radio, RadioError
from tlma_ctrl.radio.function import RadioFunction
from tlma_ctrl.sounding.counts import DEFAULT_REPEATS, MOST_REPEATS
from tlma_ctrl.sounding.sounder import Sounder
from tlma_ctrl.sounding.survey_file import SurveyFile
from tlma_ctrl.sounding.walk import MOST_CHANGE_TO_RESUME, Walk, saying_how_to_go_on
from tlma_ctrl.study.compare.record import (
    SCHEMES,
    Record,
    Room,
    Scheme,
    SchemeName,
    StoredCapture,
    Visit,
    as_gains,
    read_record,
    stored,
)
from tlma_ctrl.study.compare.results import RESULT_FILES, Comparison, checked_snrs, require_computable
from tlma_ctrl.study.compare.schemes import SchemePlanner
from tlma_ctrl.study.compare.table import change_since

_SNR_STEPS_DB = (-10, -5, 0, 5, 10)
_SURVEY_SHARE = 0.3  # of the progress


def _checked_schemes(schemes: str | Iterable[str]) -> list[SchemeName]:
    given = schemes if np.iterable(schemes) and not isinstance(schemes, str) else str(schemes).split(",")
    names = [str(name).strip().lower() for name in given] or [""]
    for name in names:
        if name not in SCHEMES:
            raise InputError(f"schemes: there is no scheme {quoted(name)}{suggest(name, SCHEMES)}")
    return [name for name in SCHEMES if name in names]


def _kind_of_run(simulated_radio: bool, dry_run: bool) -> str:
    return f"{'a dry run' if dry_run else 'a run on a rig'} with {'the simulated' if simulated_radio else 'your'} radio"


class Experiment:
    """One comparison and its folder. Making it checks the arguments and the files, and moves and writes nothing."""

    def __init__(
        self,
        config: Config,
        out: FileName,
        *,
        schemes: str | Iterable[str] | None,
        repeats: int | None,
        snr_db: float | Iterable[float] | None,
        resume: bool,
        simulated_radio: bool,
        dry_run: bool,
    ) -> None:
        require_one_case(config)
        if not isinstance(out, str | os.PathLike):
            raise InputError(f"out: it must be the name of a folder, not {quoted(out)}")
        self.folder, self._config, self._is_saved = Path(out), config, resume
        self._path, self._survey = self.folder / "compare.json", SurveyFile(self.folder / "survey.csv", simulated_radio)
        self._survey.require_writable()
        planned_snr_db = config.channel.snr_db
        self._record = record = Record(
            array=asdict(config.rig.geometry),
            simulated_radio=simulated_radio,
            dry_run=dry_run,
            planned_snr_db=planned_snr_db,
            seed=config.optimizer.seed,
            schemes=list(SCHEMES) if schemes is None else _checked_schemes(schemes),
            repeats=DEFAULT_REPEATS,
            snrs_db=checked_snrs(
                [round(planned_snr_db + step, 9) if step else planned_snr_db for step in _SNR_STEPS_DB]
            ),
        )
        if resume:
            self._record = record = self._earlier(record, schemes is not None)
        else:
            self._survey.require_replaceable()
        if repeats is not None:
            fewest = max((visit.repeat for visit in record.visits), default=1)
            record.repeats = checked("repeats", repeats, Range(fewest, MOST_REPEATS, whole=True))
        if snr_db is not None:
            record.snrs_db = checked_snrs(snr_db)

    def _earlier(self, wanted: Record, has_own_schemes: bool) -> Record:
        """Return the folder's record, if this run can be its next part."""
        record, refusal = read_record(self._path, self._config.rig.geometry), f"{self.folder} cannot be resumed"
        then, now = (_kind_of_run(each.simulated_radio, each.dry_run) for each in (record, wanted))
        if then != now:
            raise InputError(f"{refusal}: it was {then}, and this is {now}. Run it in the same way, or start afresh")
        if not record.room:
            self._survey.read(self._config.rig.geometry.antennas)
            record.planned_snr_db = wanted.planned_snr_db
            record.schemes = wanted.schemes if has_own_schemes else record.schemes
        elif has_own_schemes and wanted.schemes != record.schemes:
            raise InputError(f"{refusal} with other schemes than {','.join(record.schemes)}; leave --schemes out")
        elif wanted.planned_snr_db != record.planned_snr_db:
            raise InputError(
                f"{refusal}: its layouts were chosen for an SNR of {record.planned_snr_db:g} dB. "
                "Put that back as channel.snr_db, and ask for other SNRs with --snr"
            )
        return record

    @property
    def is_measured(self) -> bool:
        """Whether every capture has been taken, so that the results need no rig."""
        return bool(self._record.room and not self._record.missing_visits())

    def _how_to_go_on(self) -> str | None:
        if not self._is_saved:
            return None
        return (
            f"What was measured so far is kept in {self.folder}; to go on from there, "
            "run again with --resume and that folder as --out (in Python, resume=True and out=)"
        )

    def _set_older_aside(self) -> None:
        """Move the files of an earlier comparison into a folder of their own."""
        places = {self.folder / name: name for name in (self._path.name, *RESULT_FILES)}
        places |= {self._survey.older: self._survey.path.name} if self._survey.older else {}
        if older := [path for path in places if path.exists()]:
            aside = next(path for n in itertools.count(1) if not (path := self.folder / f"old-{n}").exists())
            try:
                aside.mkdir()
                for path in older:
                    path.rename(aside / places[path])
            except OSError as error:
                raise InputError(
                    f"cannot move older results to {aside}: {error.strerror}. Choose another --out"
                ) from error

    def _save(self, sounder: Sounder) -> None:
        self._record.warnings += sounder.radio.take_warnings()
        try:
            self._record.save(self._path)
        except InputError as error:
            raise HardwareError(str(error)) from error  # an InputError would say that nothing has moved
        self._is_saved = True

    def _survey_and_plan(self, sounder: Sounder, progress: Progress) -> Room:
        record = self._record
        walk = Walk(sounder, self._survey, lambda share: progress(_SURVEY_SHARE * share))
        begun = walk.begin(self._config.start)
        if not self._is_saved:
            self._set_older_aside()
        self._save(sounder)
        require_computable(record.snrs_db[-1], float(np.abs(begun.gains).max()))
        planner = SchemePlanner(record.schemes, walk.start, self._config, sounder)
        survey = walk.sweep(begun)
        schemes = planner.schemes(survey.channel)
        record.warnings += (*survey.warnings, *planner.shortfalls)
        first, second = begun.repeats.captures[:2]
        return Room(
            start=stored(walk.start),
            users=list(sounder.users),
            wired=list(first.antennas),
            at_start=(StoredCapture.of(first), StoredCapture.of(second)),
            schemes=schemes,
        )

    def _take_up(self, sounder: Sounder, room: Room) -> None:
        """Go back to the start of a run that was interrupted, and make sure that the room is the same."""
        sounder.first = self._record.capture(room.at_start[0])
        sounder.go(room.start.layout())
        if self._record.dry_run:  # its noise follows its clock, which would otherwise repeat that of an earlier resume
            sounder.session.pause(0.01 * len(self._record.visits))
        if (share := change_since(room.at_start, StoredCapture.of(sounder.capture()))) > MOST_CHANGE_TO_RESUME:
            self._is_saved = False  # so that nobody is told to resume it
            raise RadioError(
                f"{self.folder} cannot be resumed: at the start, {share:.0%} of a user's power now differs, "
                "so the room or the receivers' gains have changed. Put them back as they were, or start afresh"
            )

    def _visit(self, sounder: Sounder, room: Room, repeat: int, scheme: Scheme) -> Visit:
        assert scheme.layout
        travel_mm = sounder.go(scheme.layout.layout())
        measurement = sounder.measure(sounder.repeat(2))
        predicted = float(rates_of_gains(as_gains(scheme.predicted_gains), sounder.snr_db).sum())
        sounder.record(
            "measured", measurement.to_json() | {"scheme": scheme.name, "repeat": repeat, "sum_rate": predicted}
        )
        sounder.go(room.start.layout())
        return Visit(
            scheme=scheme.name,
            repeat=repeat,
            carriage_travel_mm=travel_mm["subarray"],
            element_travel_mm=travel_mm["element"],
            captures=[StoredCapture.of(each) for each in measurement.repeats.captures],
            back_at_start=StoredCapture.of(sounder.capture()),
        )

    def measure(self, sounder: Sounder, progress: Progress = lambda _: None) -> None:
        """Take whatever captures the record lacks, and end at the start. The record is saved after each visit."""
        record = self._record
        with saying_how_to_go_on(self._how_to_go_on):
            if record.room:
                self._take_up(sounder, record.room)
            else:
                record.room = self._survey_and_plan(sounder, progress)
            self._save(sounder)
            missing = record.missing_visits()
            for done, (repeat, scheme) in enumerate(missing, start=1):
                record.visits.append(self._visit(sounder, record.room, repeat, scheme))
                self._save(sounder)
                progress(_SURVEY_SHARE + (1 - _SURVEY_SHARE) * done / len(missing))

    def publish(self) -> Comparison:
        """Work out the results, and write them into the folder."""
        with saying_how_to_go_on(self._how_to_go_on):
            result = Comparison(self._record, self._record.snrs_db)
            result.save(self.folder)
        return result


def compare(
    rig: Rig,
    radio: RadioFunction | Radio | None = None,
    *,
    schemes: str | Iterable[str] | None = None,
    repeats: int | None = None,
    snr_db: float | Iterable[float] | None = None,
    out: FileName = "compare",
    resume: bool = False,
    concurrent: bool = False,
    progress: Progress | None = None,
    config: Config | FileName | None = None,
    real_radio: bool = False,
) -> Comparison:
    """Survey once, measure each scheme at its best layout `repeats` times, and write the results into `out`.

    By default that is all four schemes, five times, at five SNRs around the config's. With `resume` the defaults are
    those of the run in `out`. The rig starts and ends where it stands. The other arguments are as in `survey`.
    """
    if not (progress is None or callable(progress)):
        raise InputError("progress: it must be a function that takes the share of the work done")
    with sounding(rig, radio, config, real_radio, concurrent) as (sounder, loaded):
        experiment = Experiment(
            loaded,
            out,
            schemes=schemes,
            repeats=repeats,
            snr_db=snr_db,
            resume=resume,
            simulated_radio=sounder.is_simulated,
            dry_run=Connection.of(rig).options.dry_run,
        )
        if not experiment.is_measured:
            experiment.measure(sounder, progress or (lambda _: None))
        return experiment.publish()
