"""`compare`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from tlma_ctrl.api.defaults import DEFAULT_CONFIG
from tlma_ctrl.cli.command import command
from tlma_ctrl.cli.options import Concurrent, ConfigFile, HomeFirst, RunFlags
from tlma_ctrl.cli.output import Output
from tlma_ctrl.cli.radio import RealRadio, radio_config, rig_and_radio, show_result
from tlma_ctrl.errors import InputError
from tlma_ctrl.sounding.counts import DEFAULT_REPEATS, MOST_REPEATS

if TYPE_CHECKING:
    from tlma_ctrl.config.model import Config
    from tlma_ctrl.geometry import Layout

Schemes = Annotated[
    str | None, Option(metavar="A,B", help="Some of fixed, array-wise, two-layer and single-layer. Default: all.")
]
Repeats = Annotated[
    int | None,
    Option(metavar="N", min=1, max=MOST_REPEATS, help=f"Measure each scheme this often. Default: {DEFAULT_REPEATS}."),
]
Snrs = Annotated[
    str | None,
    Option("--snr", metavar="DB,DB", help="Transmit SNRs for the results. Default: five around channel.snr_db."),
]
Folder = Annotated[
    Path, Option("--out", metavar="DIR", help="For the table, the figure and the captures. Older ones are moved aside.")
]
Resume = Annotated[bool, Option("--resume", help="Go on with the comparison in --out, or add repeats or SNRs to it.")]


def _decibels(text: str) -> list[float]:
    try:
        return [float(each.strip().lower().removesuffix("db").replace("−", "-")) for each in text.split(",")]
    except ValueError:
        raise InputError(f"--snr {text}: give numbers in dB with commas between them, as in --snr -5,0,12.5") from None


def _start_in_words(config: "Config", start: "Layout") -> str:
    from tlma_ctrl.geometry import displacement_mm

    geometry = config.rig.geometry
    named = {"the spread layout": geometry.spread(), "the packed layout": geometry.packed()}
    for words, layout in (named | {"the config's start": config.start}).items():
        if displacement_mm(start, layout)["total"] < geometry.wavelength_mm / 10:
            return words
    return "where the rig stood. For a start that others can repeat, run `tlma-ctrl move --layout spread` first"


@command
def compare(
    out: Output,
    flags: RunFlags,
    config_file: ConfigFile = DEFAULT_CONFIG,
    schemes: Schemes = None,
    repeats: Repeats = None,
    snr: Snrs = None,
    folder: Folder = Path("compare"),
    resume: Resume = False,
    real_radio: RealRadio = False,
    home_first: HomeFirst = False,
    concurrent: Concurrent = False,
) -> None:
    """Measure the rate and the travel of each kind of array, and draw the figure."""
    from tlma_ctrl.api.measuring import sounding
    from tlma_ctrl.api.radios import is_simulated
    from tlma_ctrl.study.compare.results import RESULT_FILES
    from tlma_ctrl.study.compare.run import Experiment

    config, options = radio_config(config_file, flags.dry_run, real_radio), flags.connect_options()
    simulated_radio = is_simulated(config, flags.dry_run, real_radio)
    experiment = Experiment(
        config,
        folder,
        schemes=schemes,
        repeats=repeats,
        snr_db=None if snr is None else _decibels(snr),
        resume=resume,
        simulated_radio=simulated_radio,
        dry_run=flags.dry_run,
    )
    if not experiment.is_measured:
        header: dict[str, Any] = {"command": "compare", "concurrent": concurrent}
        with (
            rig_and_radio(out, config, options, home_first, real_radio, **header) as (rig, radio),
            sounding(rig, radio, None, real_radio, concurrent) as (sounder, _),
        ):
            experiment.measure(sounder)
    result, files = experiment.publish(), [str(folder / name) for name in RESULT_FILES]
    lines = [
        f"Start         {_start_in_words(config, result.start)}",
        *result.lines(),
        *(f"{name}: {text}." for name, text in result.notes.items()),
        f"Wrote {', '.join(RESULT_FILES)} into {folder}",
    ]
    shared = {"files": files, "simulated_radio": simulated_radio, "dry_run": flags.dry_run}
    show_result(out, result.to_json() | shared, lines)
