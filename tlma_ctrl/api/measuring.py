"""`measure`, `survey` and `adapt`: the loop from an unknown room to a measured rate."""

import contextlib
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from tlma_ctrl.api.connect import Connection
from tlma_ctrl.api.plans import search_plan
from tlma_ctrl.api.radios import config_of, radio_of_run
from tlma_ctrl.channel.calibrated import Calibration
from tlma_ctrl.config.model import Config, radio_section
from tlma_ctrl.driver.rig import Rig
from tlma_ctrl.errors import HardwareError, InputError, Interrupted
from tlma_ctrl.radio.capture import Capture
from tlma_ctrl.radio.contract import Radio, RadioError
from tlma_ctrl.radio.function import RadioFunction
from tlma_ctrl.simulation.radio import SimulatedRadio
from tlma_ctrl.sounding import diagnostics as doubts
from tlma_ctrl.sounding.results import Adaptation, Measurement, Survey
from tlma_ctrl.sounding.sounder import Sounder
from tlma_ctrl.sounding.survey_file import SurveyFile, survey_path
from tlma_ctrl.sounding.walk import Walk

FileName = str | os.PathLike[str]
Progress = Callable[[float], None]


@contextlib.contextmanager
def _sounding(
    rig: Rig, radio: RadioFunction | Radio | None, given: Config | FileName | None, real_radio: bool, concurrent: bool
) -> Iterator[tuple[Sounder, Config]]:
    connection = Connection.of(rig)
    config = config_of(connection, given, real_radio or radio is not None)
    section = radio_section(config)
    with connection.stoppable(), radio_of_run(connection, config, radio, real_radio) as opened:
        sounder = Sounder(
            spec=connection.spec,
            rig=rig,
            session=connection,
            radio=opened,
            settle_s=section.settle,
            snr_db=config.channel.snr_db,
            user_names=opened.users or section.users,
            concurrent=concurrent,
        )
        yield sounder, config


def _record(sounder: Sounder, event: str, fields: dict[str, Any]) -> None:
    sounder.session.run_log.write(event, **fields, simulated_radio=isinstance(sounder.radio, SimulatedRadio))


def measure(
    rig: Rig,
    radio: RadioFunction | Radio | None = None,
    *,
    config: Config | FileName | None = None,
    real_radio: bool = False,
) -> Measurement:
    """Take one capture where the rig stands.

    `radio(antennas_mm)` returns complex gains shaped [antennas, users]. Without it the config's radio is used, or in
    a dry run the simulated one, unless `real_radio` is set. `config` defaults to the one that the rig was opened with.
    """
    with _sounding(rig, radio, config, real_radio, concurrent=False) as (sounder, _):
        capture = sounder.capture(expected=1)
        result = replace(
            Measurement.of(capture, sounder.users_of(capture), sounder.snr_db),
            warnings=(*sounder.radio.take_warnings(), *doubts.wiring_doubts(capture, sounder.spec.geometry.antennas)),
        )
        _record(sounder, "measured", result.to_json())
        return result


@contextlib.contextmanager
def _saying_what_is_kept(walk: Walk) -> Iterator[None]:
    try:
        yield
    except (InputError, HardwareError, KeyboardInterrupt) as error:
        if not walk.captures_kept:
            raise
        kept = (
            f"The {walk.captures_kept} captures so far are kept in {walk.file.path}; "
            "to go on from them, run again with --resume and that file as --out (in Python, resume=True and out=)"
        )
        if isinstance(error, KeyboardInterrupt):
            raise Interrupted(f"{str(error) or 'stopped by SIGINT'}\n{kept}") from error
        if isinstance(error, RadioError):
            raise RadioError(f"{error}\nAll motors stand still. {kept}") from error
        raise (InputError if isinstance(error, InputError) else HardwareError)(f"{error}\n{kept}") from error


def calibration_of(captures: Sequence[Capture], wavelength_mm: float) -> Calibration:
    first = captures[0]
    users = first.gains.shape[1]
    return Calibration(
        [np.concatenate([each.positions_mm for each in captures])] * users,
        list(np.concatenate([each.gains for each in captures]).T),
        [np.tile(first.antennas, len(captures))] * users,
        [np.repeat(np.arange(len(captures)), len(first.antennas))] * users,
        wavelength_mm,
    )


def _survey(sounder: Sounder, config: Config, walk: Walk) -> Survey:
    if walk.file.earlier:
        walk.resume(config.start)
    else:
        walk.afresh()
    geometry, first = sounder.spec.geometry, walk.captures[0]
    calibration, users = calibration_of(walk.captures, geometry.wavelength_mm), sounder.users_of(first)
    reach_mm = (geometry.length_mm - geometry.min_spacing_mm) / 2
    channel = calibration.channel(users, sounder.snr_db, (-reach_mm, reach_mm))
    unsteady = (
        *doubts.stale_doubts(walk.captures, geometry.wavelength_mm),
        *doubts.drift_doubts(walk.at_the_start(), calibration.noise_powers),
        *channel.warnings,
    ) or tuple(doubts.misfit_doubts(walk.captures, calibration.noise_powers))
    return Survey(
        channel=channel,
        receiver_gains=calibration.receiver_gains,
        noise_powers=tuple(calibration.noise_powers.tolist()),
        start=Measurement.of(first, users, sounder.snr_db),
        stops=walk.stops,
        captures=len(walk.captures),
        path=walk.file.path,
        older_path=walk.file.older,
        steady=not unsteady,
        warnings=(
            *sounder.radio.take_warnings(),
            *doubts.wiring_doubts(first, geometry.antennas),
            *doubts.reach_doubts(walk.captures, sounder.spec),
            *unsteady,
        ),
    )


def survey_file(config: Config, out: FileName | None, resume: bool, simulated: bool) -> SurveyFile:
    """Writes nothing yet. Raises InputError if the file cannot be resumed, or must not be replaced."""
    file = SurveyFile(survey_path(None if out is None else Path(out), resume, simulated))
    file.require_writable()
    if resume:
        file.read(config.rig.geometry.antennas)
    else:
        file.require_replaceable()
    return file


def survey(
    rig: Rig,
    radio: RadioFunction | Radio | None = None,
    *,
    out: FileName | None = None,
    resume: bool = False,
    concurrent: bool = False,
    progress: Progress | None = None,
    config: Config | FileName | None = None,
    real_radio: bool = False,
) -> Survey:
    """Sweep the rail, come back, and fit the channel. Each capture goes to `out` (default: survey.csv) at once.

    With `resume`, only the stops that `out` lacks are visited. `progress` gets the share done.
    The rest is as in `measure`.
    """
    with _sounding(rig, radio, config, real_radio, concurrent) as (sounder, loaded):
        file = survey_file(loaded, out, resume, isinstance(sounder.radio, SimulatedRadio))
        walk = Walk(sounder, file, progress, further=0)
        with _saying_what_is_kept(walk):
            return _survey(sounder, loaded, walk)


def adapt(
    rig: Rig,
    radio: RadioFunction | Radio | None = None,
    *,
    out: FileName | None = None,
    resume: bool = False,
    concurrent: bool = False,
    progress: Progress | None = None,
    config: Config | FileName | None = None,
    real_radio: bool = False,
) -> Adaptation:
    """Survey, plan with the config's optimizer, move to the best layout and measure there. Arguments as in `survey`."""
    with _sounding(rig, radio, config, real_radio, concurrent) as (sounder, loaded):
        file = survey_file(loaded, out, resume, isinstance(sounder.radio, SimulatedRadio))
        walk = Walk(sounder, file, progress, further=1)
        with _saying_what_is_kept(walk):
            found = _survey(sounder, loaded, walk)
            surveyed = replace(loaded, channel=found.channel, random_model=None)
            planned = search_plan(surveyed, start=walk.start, progress=lambda _: sounder.session.stops.check())
            if planned.interrupted:
                raise Interrupted("stopped while planning")
            rig.execute(planned.plan, concurrent=concurrent)
            capture = sounder.capture(walk.captures[0], expected=sounder.captures_taken + 1)
        result = Adaptation(
            survey=found,
            plan=planned.plan,
            target=Measurement.of(capture, found.channel.users, sounder.snr_db),
            warnings=(
                *found.warnings,
                *sounder.radio.take_warnings(),
                *doubts.rate_doubts(capture, found),
                *planned.shortfalls,
            ),
        )
        _record(sounder, "adapted", result.to_json() | {"field": result.field_to_json()})
        return result
