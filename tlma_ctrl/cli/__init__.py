"""The `tlma-ctrl` command. Each command imports what it needs when it runs, so that `--help` is quick."""

import contextlib
import json
import os
import signal
import sys

import typer

from tlma_ctrl.cli import (
    compare,
    conformance,
    diagnose,
    drive,
    firmware,
    init,
    plan,
    radio,
    report,
    setup,
    simulate,
    stop,
    study,
    track,
)
from tlma_ctrl.cli.output import EXIT_BAD_INPUT, Reported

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
    setup.setup,
    plan.plan,
    drive.execute,
    simulate.simulate,
    drive.home,
    drive.park,
    diagnose.status,
    stop.stop,
    diagnose.check,
    conformance.conformance,
    diagnose.ports,
    radio.measure,
    radio.survey,
    radio.adapt,
    compare.compare,
    track.track,
    report.report,
    study.study,
):
    app.command()(command)
# A negative position looks like an option.
for signed in (drive.move, drive.jog):
    app.command(context_settings={"ignore_unknown_options": True})(signed)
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


def _keep_stdout_for_json() -> None:
    """Divert stdout's descriptor to stderr, because a user's stages may print from C code too."""
    with contextlib.suppress(OSError):
        ours = os.fdopen(os.dup(1), "w", encoding="utf-8")
        os.dup2(2, 1)
        sys.stdout = ours


def main() -> None:
    # A script's background job starts with these ignored, and must stop all the same. `nohup` is respected.
    for number in (signal.SIGINT, signal.SIGTERM):
        if signal.getsignal(number) == signal.SIG_IGN:
            signal.signal(number, signal.default_int_handler)
    as_json, stdout = "--json" in sys.argv, sys.stdout
    if as_json and any(word.startswith("--stages") for word in sys.argv):
        _keep_stdout_for_json()
    try:
        app(prog_name="tlma-ctrl")
    except SystemExit as ending:
        if ending.code == EXIT_BAD_INPUT and as_json and not isinstance(ending, Reported):
            print(
                json.dumps({"status": "error", "error": "the command line is not valid; stderr says why"}), flush=True
            )
        raise
    finally:
        sys.stdout = stdout
