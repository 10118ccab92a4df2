"""`init`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from tlma_ctrl.cli.command import command
from tlma_ctrl.cli.output import Output
from tlma_ctrl.setup.examples import example_names, write_example


@command
def init(
    out: Output,
    folder: Annotated[Path, Argument(metavar="[DIR]", help="Where to write.")] = Path(),
    example: Annotated[str, Option(help=f"One of {', '.join(example_names())}.")] = "lab",
) -> None:
    """Write a commented lab.yaml and its channel file."""
    out.data["files"] = files = list(map(str, write_example(folder, example)))
    out.say(f"Wrote {' and '.join(files)}. Next: tlma-ctrl plan --config {folder / 'lab.yaml'}")
