"""`init`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from tlma_ctrl.cli.command import command
from tlma_ctrl.cli.output import Output
from tlma_ctrl.setup.examples import example_names, next_command, write_example


@command
def init(
    out: Output,
    folder: Annotated[Path, Argument(metavar="[DIR]", help="Where to write.")] = Path(),
    example: Annotated[str, Option(help=f"One of {', '.join(example_names())}.")] = "lab",
) -> None:
    """Write a commented lab.yaml and the files that it needs."""
    files = write_example(folder, example)
    out.data |= {"files": list(map(str, files)), "next": next_command(files[0])}
    out.say(f"Wrote {', '.join(out.data['files'])}. Next: {out.data['next']}")
