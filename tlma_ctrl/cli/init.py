"""`init`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from tlma_ctrl.api.examples import example_names, write_example
from tlma_ctrl.cli.options import Json
from tlma_ctrl.cli.output import reporting


def init(
    folder: Annotated[Path, Argument(metavar="[DIR]", help="Where to write.")] = Path(),
    example: Annotated[str, Option(help=f"One of {', '.join(example_names())}.")] = "lab",
    as_json: Json = False,
) -> None:
    """Write a commented lab.yaml and its channel file."""
    with reporting(as_json) as out:
        out.data["files"] = files = list(map(str, write_example(folder, example)))
        out.say(f"Wrote {' and '.join(files)}. Next: tlma-ctrl plan --config {folder / 'lab.yaml'}")
