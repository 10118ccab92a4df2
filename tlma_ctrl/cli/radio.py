"""`measure`, `survey` and `adapt`."""

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from tlma_ctrl.api.defaults import DEFAULT_CONFIG
from tlma_ctrl.cli.command import command
from tlma_ctrl.cli.drive import report_drift
from tlma_ctrl.cli.options import Concurrent, ConfigFile, HomeFirst, RunFlags
from tlma_ctrl.cli.output import Output, note, warn
from tlma_ctrl.sounding.counts import DEFAULT_ROUNDS, MOST_CAPTURES, MOST_ROUNDS

if TYPE_CHECKING:
    from tlma_ctrl.api.connect import ConnectOptions
    from tlma_ctrl.config.model import Config
    from tlma_ctrl.driver.rig import Rig
    from tlma_ctrl.radio.contract import Radio
    from tlma_ctrl.sounding.results import Adaptation, Measurement, Survey

RealRadio = Annotated[
    bool, Option("--real-radio", help="In a dry run, use the config's program or analyser, not the simulated radio.")
]
SurveyOut = Annotated[
    Path | None,
    Option("--out", metavar="FILE", help="The samples. Default: survey.csv. An older survey is renamed, not lost."),
]
Resume = Annotated[bool, Option("--resume", help="Go on from the captures that --out holds.")]
Rounds = Annotated[
    int, Option(metavar="N", min=1, max=MOST_ROUNDS, help="Try at most this many layouts, and end at the best.")
]
Captures = Annotated[
    int | None,
    Option(
        metavar="N", min=1, max=MOST_CAPTURES, help="Average this many. Default: two, or more if the rate needs it."
    ),
]

_REPEATS_PER_NOTE = 20


def _show_progress(record: dict[str, Any]) -> None:
    if record["event"] == "capture" and record["captures"]:
        note(f"capture {record['capture']} of {record['captures']}")
    elif record["event"] == "capture" and not record["capture"] % _REPEATS_PER_NOTE:
        note(f"capture {record['capture']}")
    elif record["event"] == "round":
        note(f"round {record['round']}: {record['sum_rate']:.2f} predicted, {record['measured_sum_rate']:.2f} measured")
    elif record["event"] == "measured" and "scheme" in record:
        note(f"repeat {record['repeat']}, {record['scheme']}: {record['measured_sum_rate']:.2f} bit/s/Hz")
    elif record["event"] == "suspicion":
        note(f"note: the first captures suggest that {record['message']}")


def radio_config(path: Path, dry_run: bool, real_radio: bool) -> "Config":
    """Return a config that has a radio for this run, and print its warnings."""
    from tlma_ctrl.api.radios import load_for_radio, require_radio

    config = load_for_radio(path, dry_run, real_radio)
    require_radio(config, dry_run, real_radio)
    for warning in config.warnings:
        warn(warning)
    return config


@contextlib.contextmanager
def rig_and_radio(
    out: Output,
    config: "Config",
    options: "ConnectOptions",
    home_first: bool,
    real_radio: bool,
    show: Callable[[dict[str, Any]], None] = _show_progress,
    **header: Any,
) -> Iterator[tuple["Rig", "Radio"]]:
    """Open the rig and its radio. The radio comes before homing, so that one that cannot start has moved nothing."""
    from tlma_ctrl.api.radios import radio_of_run
    from tlma_ctrl.cli.shown_run import shown_run
    from tlma_ctrl.simulation.radio import SimulatedRadio

    with (
        shown_run(out, config, options, **header) as (connection, rig),
        radio_of_run(connection, config, None, real_radio) as radio,
    ):
        out.data["simulated_radio"] = isinstance(radio, SimulatedRadio)
        if isinstance(radio, SimulatedRadio):
            note(f"note: {radio.description}")
        connection.run_log.listeners.append(show)
        if home_first:
            report_drift(out, rig.home(concurrent=header.get("concurrent", False)))
        yield rig, radio
        out.data["radio"] = radio.conditions and radio.conditions.to_json()
        if radio.conditions:
            out.say(f"Radio         {radio.conditions}")


def show_result(out: Output, data: dict[str, Any], lines: list[str]) -> None:
    """Give a result as JSON or as lines, and print its warnings."""
    out.data |= data
    out.say("\n".join(lines))
    for warning in data["warnings"]:
        warn(warning)


def _rate_table(result: "Adaptation") -> list[str]:
    columns = (result.survey.start.measured_user_rates, result.plan.user_rates, result.target.measured_user_rates)
    rows = [(f"  user {name}", *rates) for name, *rates in zip(result.plan.users, *columns, strict=True)]
    rows.insert(0, ("Sum-rate", *map(sum, columns)))
    width = max(12, *(len(str(row[0])) for row in rows))
    return [
        f"{'bit/s/Hz':{width}}  measured at the start   predicted    measured",
        *(f"{name:{width}}  {start:21.4f}  {predicted:10.4f}  {after:10.4f}" for name, start, predicted, after in rows),
    ]


def _interval(measurement: "Measurement") -> str:
    if not measurement.measured_sum_rate_interval:
        return "none, as one capture cannot tell the noise; noise makes the rate seem higher than it is"
    low, high = measurement.measured_sum_rate_interval
    return f"{low:.4f} to {high:.4f} (95 %, from {len(measurement.raw_gains)} captures)"


def _survey_lines(result: "Survey") -> list[str]:
    counts = f"{result.captures} captures, {result.stops} waypoints"
    lines = [f"Survey        {result.path}: {counts}", *result.channel.summary]
    return [f"The older survey is now {result.older_path}", *lines] if result.older_path else lines


def _adaptation_lines(result: "Adaptation") -> list[str]:
    ending = f"the layout of round {result.best_round}" if result.best_round else "the start"
    return [
        *_survey_lines(result.survey),
        f"Rounds        {len(result.rounds)}, and the rig ends at {ending}",
        *_rate_table(result),
        f"Interval      {_interval(result.target)}",
        f"  at the start: {_interval(result.survey.start)}",
    ]


@command
def measure(
    out: Output,
    flags: RunFlags,
    config_file: ConfigFile = DEFAULT_CONFIG,
    captures: Captures = None,
    real_radio: RealRadio = False,
    home_first: HomeFirst = False,
) -> None:
    """Measure each user's rate where the rig stands."""
    from tlma_ctrl.api import measuring
    from tlma_ctrl.sounding.results import as_pairs

    config, options = radio_config(config_file, flags.dry_run, real_radio), flags.connect_options()
    with rig_and_radio(out, config, options, home_first, real_radio, command="measure") as (rig, radio):
        result = measuring.measure(rig, radio, captures=captures)
    lines = [
        f"Sum-rate      {result.measured_sum_rate:.4f} bit/s/Hz, measured",
        *(f"  user {name}: {rate:.4f}" for name, rate in zip(result.users, result.measured_user_rates, strict=True)),
        f"Interval      {_interval(result)}",
    ]
    show_result(out, result.to_json() | {"raw_gains": as_pairs(result.raw_gains)}, lines)


def config_to_survey(path: Path, dry_run: bool, real_radio: bool, out_file: Path | None, resume: bool) -> "Config":
    """Return the config, once it is known that the survey's file will do. Nothing has been homed by then."""
    from tlma_ctrl.api.measuring import survey_file
    from tlma_ctrl.api.radios import is_simulated

    config = radio_config(path, dry_run, real_radio)
    survey_file(config, out_file, resume, is_simulated(config, dry_run, real_radio))
    return config


@command
def survey(
    out: Output,
    flags: RunFlags,
    config_file: ConfigFile = DEFAULT_CONFIG,
    out_file: SurveyOut = None,
    resume: Resume = False,
    real_radio: RealRadio = False,
    home_first: HomeFirst = False,
    concurrent: Concurrent = False,
) -> None:
    """Sweep the rail with the radio, and write the channel as a samples table."""
    from tlma_ctrl.api import measuring

    config = config_to_survey(config_file, flags.dry_run, real_radio, out_file, resume)
    header: dict[str, Any] = {"command": "survey", "concurrent": concurrent}
    with rig_and_radio(out, config, flags.connect_options(), home_first, real_radio, **header) as (rig, radio):
        result = measuring.survey(rig, radio, out=out_file, resume=resume, concurrent=concurrent)
    show_result(out, result.to_json(), _survey_lines(result))


@command
def adapt(
    out: Output,
    flags: RunFlags,
    config_file: ConfigFile = DEFAULT_CONFIG,
    rounds: Rounds = DEFAULT_ROUNDS,
    out_file: SurveyOut = None,
    resume: Resume = False,
    real_radio: RealRadio = False,
    home_first: HomeFirst = False,
    concurrent: Concurrent = False,
) -> None:
    """Survey the channel, try the best layouts on air, and end at the one that measures best."""
    from tlma_ctrl.api import measuring

    config = config_to_survey(config_file, flags.dry_run, real_radio, out_file, resume)
    header: dict[str, Any] = {"command": "adapt", "concurrent": concurrent}
    with rig_and_radio(out, config, flags.connect_options(), home_first, real_radio, **header) as (rig, radio):
        result = measuring.adapt(rig, radio, rounds=rounds, out=out_file, resume=resume, concurrent=concurrent)
    show_result(out, result.to_json(), _adaptation_lines(result))
