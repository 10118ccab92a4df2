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

if TYPE_CHECKING:
    from tlma_ctrl.api.connect import ConnectOptions
    from tlma_ctrl.config.model import Config
    from tlma_ctrl.driver.rig import Rig
    from tlma_ctrl.radio.contract import Radio
    from tlma_ctrl.sounding.results import Adaptation, Survey

RealRadio = Annotated[
    bool, Option("--real-radio", help="In a dry run, use the config's program or analyser, not the simulated radio.")
]
SurveyOut = Annotated[
    Path | None,
    Option("--out", metavar="FILE", help="The samples. Default: survey.csv. An older survey is renamed, not lost."),
]
Resume = Annotated[bool, Option("--resume", help="Go on from the captures that --out holds.")]


def _show_capture(record: dict[str, Any]) -> None:
    if record["event"] == "capture":
        note(f"capture {record['capture']}" + (f" of {record['captures']}" if record["captures"] else ""))


def _config(path: Path, dry_run: bool, real_radio: bool) -> "Config":
    from tlma_ctrl.api.radios import load_for_radio, require_radio

    config = load_for_radio(path, dry_run, real_radio)
    require_radio(config, dry_run, real_radio)
    for warning in config.warnings:
        warn(warning)
    return config


@contextlib.contextmanager
def _rig_and_radio(
    out: Output, config: "Config", options: "ConnectOptions", home_first: bool, real_radio: bool, **header: Any
) -> Iterator[tuple["Rig", "Radio"]]:
    """The radio is opened before homing, so that one that cannot start has moved nothing."""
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
        connection.run_log.listeners.append(_show_capture)
        if home_first:
            report_drift(out, rig.home(concurrent=header.get("concurrent", False)))
        yield rig, radio
        out.data["radio"] = radio.conditions and radio.conditions.to_json()
        if radio.conditions:
            out.say(f"Radio         {radio.conditions}")


def _report(out: Output, data: dict[str, Any], lines: list[str]) -> None:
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


def _lines(result: "Survey | Adaptation") -> list[str]:
    from tlma_ctrl.sounding.results import Adaptation

    if isinstance(result, Adaptation):
        lines = [*_lines(result.survey), *_rate_table(result)]
        if len(result.target.antennas_mm) < result.plan.rig.geometry.antennas:
            lines.append(f"For the wired antennas alone, {result.wired_sum_rate:.4f} is predicted")
        return lines
    lines = [f"Survey        {result.path}: {result.captures} captures, {result.stops} stops", *result.channel.summary]
    return [f"The older survey is now {result.older_path}", *lines] if result.older_path else lines


@command
def measure(
    out: Output,
    flags: RunFlags,
    config_file: ConfigFile = DEFAULT_CONFIG,
    real_radio: RealRadio = False,
    home_first: HomeFirst = False,
) -> None:
    """Take one capture where the rig stands, and print each user's rate."""
    from tlma_ctrl.api import measuring

    config = _config(config_file, flags.dry_run, real_radio)
    with _rig_and_radio(out, config, flags.connect_options(), home_first, real_radio, command="measure") as (
        rig,
        radio,
    ):
        result = measuring.measure(rig, radio)
    rates = zip(result.users, result.measured_user_rates, strict=True)
    lines = [f"  user {name}: {rate:.4f}" for name, rate in rates]
    _report(out, result.to_json(), [f"Sum-rate      {result.measured_sum_rate:.4f} bit/s/Hz, measured", *lines])


def _sweeping_command(name: str, purpose: str) -> Callable[..., None]:
    """`survey` and `adapt` take the same options."""

    def sweep(
        out: Output,
        flags: RunFlags,
        config_file: ConfigFile = DEFAULT_CONFIG,
        out_file: SurveyOut = None,
        resume: Resume = False,
        real_radio: RealRadio = False,
        home_first: HomeFirst = False,
        concurrent: Concurrent = False,
    ) -> None:
        from tlma_ctrl.api import measuring
        from tlma_ctrl.api.radios import is_simulated

        config = _config(config_file, flags.dry_run, real_radio)
        measuring.survey_file(
            config, out_file, resume, is_simulated(config, flags.dry_run, real_radio)
        )  # before homing
        header = {"command": name, "concurrent": concurrent}
        call = measuring.adapt if name == "adapt" else measuring.survey
        with _rig_and_radio(out, config, flags.connect_options(), home_first, real_radio, **header) as (rig, radio):
            result = call(rig, radio, out=out_file, resume=resume, concurrent=concurrent)
        _report(out, result.to_json(), _lines(result))

    sweep.__name__, sweep.__doc__ = name, purpose
    return command(sweep)


survey = _sweeping_command("survey", "Sweep the rail with the radio, and write the channel as a samples table.")
adapt = _sweeping_command("adapt", "Survey the channel, plan, move to the best layout, and measure the rate there.")
