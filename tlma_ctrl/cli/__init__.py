"""The `tlma-ctrl` command. Each command imports what it needs when it runs, so that `--help` is quick."""

import json
import sys

import typer

from tlma_ctrl.cli import diagnose, drive, firmware, init, plan, report, simulate, study
from tlma_ctrl.cli.output import EXIT_BAD_INPUT, Output

app = typer.Typer(
    help="Plan and drive two-layer movable antenna arrays.\n\n"
    "Exit codes: 0 done, 2 bad input (nothing moved), 3 hardware or link fault, 130 interrupted.",
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    init.init,
    plan.plan,
    drive.execute,
    simulate.simulate,
    drive.home,
    diagnose.status,
    drive.stop,
    diagnose.check,
    diagnose.ports,
    report.report,
    study.study,
):
    app.command()(command)
# A negative position looks like an option.
app.command(context_settings={"ignore_unknown_options": True})(drive.move)
app.add_typer(firmware.app, name="firmware")


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"tlma-ctrl {version('tlma-ctrl')}")
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(False, "--version", callback=_show_version, is_eager=True, help="Show the version."),
) -> None:
    pass


def main() -> None:
    try:
        app(prog_name="tlma-ctrl")
    except SystemExit as ending:
        if ending.code == EXIT_BAD_INPUT and "--json" in sys.argv and not Output.ever_opened:
            print(json.dumps({"status": "error", "error": "the command line is not valid; stderr says why"}))
        raise
