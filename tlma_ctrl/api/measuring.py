"""`measure`, `survey` and `adapt`: the loop from an unknown room to a measured rate."""

import contextlib
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from tlma_ctrl.api.connect import Connection
from tlma_ctrl.api.plans import Planned, problem_of, search_plan
from tlma_ctrl.api.radios import config_of, radio_of_run
from tlma_ctrl.channel.base import Channel
from tlma_ctrl.channel.paths import PathChannel
from tlma_ctrl.config.model import Config, radio_section
from tlma_ctrl.driver.rig import Rig
from tlma_ctrl.errors import InputError
from tlma_ctrl.geometry import Layout
from tlma_ctrl.optimizer.settings import Range, checked
from tlma_ctrl.radio.contract import Radio
from tlma_ctrl.radio.function import RadioFunction
from tlma_ctrl.simulation.radio import SimulatedRadio
from tlma_ctrl.sounding.counts import DEFAULT_ROUNDS, MOST_CAPTURES, MOST_ROUNDS
from tlma_ctrl.sounding.results import Adaptation, Measurement, Survey
from tlma_ctrl.sounding.rounds import Planner, adapt_in_rounds
from tlma_ctrl.sounding.sounder import Sounder
from tlma_ctrl.sounding.survey_file import SurveyFile, survey_path
from tlma_ctrl.sounding.walk import Walk

FileName = str | os.PathLike[str]
Progress = Callable[[float], None]

_ROUNDS, _CAPTURES = Range(1, MOST_ROUNDS, whole=True), Range(1, MOST_CAPTURES, whole=True)


@contextlib.contextmanager
def sounding(
    rig: Rig, radio: RadioFunction | Radio | None, given: Config | FileName | None, real_radio: bool, concurrent: bool
) -> Iterator[tuple[Sounder, Config]]:
    """Join an open rig and its radio for one operation that a stop can end."""
    connection = Connection.of(rig)
    config = config_of(connection, given, real_radio or radio is not None)
    section = radio_section(config)
    with connection.stoppable(), radio_of_run(connection, config, radio, real_radio) as opened:
        sounder = Sounder(
            spec=connection.spec,
            rig=rig,
            session=connection,
            radio=opened,
            is_simulated=isinstance(opened, SimulatedRadio),
            settle_s=section.settle,
            snr_db=config.channel.snr_db,
            user_names=opened.users or section.users,
            concurrent=concurrent,
        )
        yield sounder, config


def measure(
    rig: Rig,
    radio: RadioFunction | Radio | None = None,
    *,
    captures: int | None = None,
    config: Config | FileName | None = None,
    real_radio: bool = False,
) -> Measurement:
    """Measure the rates where the rig stands, from that many `captures`: by default two, or more if they need it.

    `radio(antennas_mm)` returns complex gains shaped [antennas, users]. Without it the config's radio is used, or in
    a dry run the simulated one, unless `real_radio` is set. `config` defaults to the one that the rig was opened with.
    """
    captures = None if captures is None else checked("captures", captures, _CAPTURES)
    with sounding(rig, radio, config, real_radio, concurrent=False) as (sounder, _):
        result = sounder.judged_measurement(captures)
        sounder.record("measured", result.to_json())
        return result


def require_one_case(config: Config) -> None:
    """Raise InputError if the config asks for a mean over cases that a radio's captures cannot give."""
    if config.bandwidth_hz:
        raise InputError(
            "channel.bandwidth: the radio measures one frequency, so a survey cannot tell how the channel changes "
            "across a band. Remove the key to adapt for the carrier, or run `plan` on a file with delays or a sweep"
        )
    if config.phases == "unknown":
        raise InputError(
            "channel.phases: a survey measures the phases, and cannot tell the paths apart. "
            "Remove the key, or run `plan` on a file of paths"
        )


def survey_file(config: Config, out: FileName | None, resume: bool, simulated: bool) -> SurveyFile:
    """Return the survey's file, not yet written. Raises InputError if the config or the file rules a survey out."""
    require_one_case(config)
    file = SurveyFile(survey_path(None if out is None else Path(out), resume, simulated), simulated)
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

    With `resume`, only the waypoints that `out` lacks are visited. `progress` gets the share done.
    The rest is as in `measure`.
    """
    with sounding(rig, radio, config, real_radio, concurrent) as (sounder, loaded):
        walk = Walk(sounder, survey_file(loaded, out, resume, sounder.is_simulated), progress)
        with walk.saying_what_is_kept():
            return walk.sweep(walk.begin(loaded.start))


def planner_from(start: Layout, config: Config, sounder: Sounder) -> Planner:
    """Return how to plan from `start` under the config's optimizer. Raises InputError if its keys allow no plan."""
    # Any room with these users will show that, so no sweep is wasted.
    paths = [[1]] * len(sounder.users)
    room = PathChannel(paths, paths, users=sounder.users, wavelength_mm=config.channel.wavelength_mm, snr_db=0)
    config = replace(config, channel=room, random_model=None)
    problem = problem_of(config, start)

    def best(fitted: Channel, near: Sequence[Layout] = (), **settings: Any) -> Planned:
        changed = replace(config, channel=fitted, optimizer=replace(config.optimizer, **settings))
        return search_plan(changed, start=start, near=near, progress=lambda _: sounder.session.stops.check())

    def staying(fitted: Channel) -> Planned:
        return best(fitted, [start], method="certified", keep_rate=None, min_rate=None, max_travel_mm=0)

    return Planner(best, None if problem.travel_mm(problem.stay) else staying, problem.objective.of_user_rates)


def adapt(
    rig: Rig,
    radio: RadioFunction | Radio | None = None,
    *,
    rounds: int = DEFAULT_ROUNDS,
    out: FileName | None = None,
    resume: bool = False,
    concurrent: bool = False,
    progress: Progress | None = None,
    config: Config | FileName | None = None,
    real_radio: bool = False,
) -> Adaptation:
    """Survey, then plan, move and measure up to `rounds` times, and end at the best layout that was measured.

    The plans follow the config's optimizer. The other arguments are as in `survey`.
    """
    rounds = checked("rounds", rounds, _ROUNDS)
    with sounding(rig, radio, config, real_radio, concurrent) as (sounder, loaded):
        walk = Walk(sounder, survey_file(loaded, out, resume, sounder.is_simulated), progress)
        with walk.saying_what_is_kept():
            start = walk.begin(loaded.start)
            planner = planner_from(walk.start, loaded, sounder)
            result = adapt_in_rounds(sounder, walk.sweep(start), planner, rounds, walk.keep)
        sounder.record("adapted", result.to_json() | {"field": result.field_to_json()})
        return result
