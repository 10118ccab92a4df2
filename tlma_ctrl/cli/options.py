"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Option

Json = Annotated[bool, Option("--json", help="Print one JSON object on stdout, and nothing else.")]
ConfigFile = Annotated[Path, Option("--config", metavar="FILE", help="The config.")]
RigFile = Annotated[
    Path | None,
    Option(
        "--config",
        "--plan",
        metavar="FILE",
        help="A config or a plan for the rig. Default: lab.yaml, or else plan.json.",
    ),
]
Ports = Annotated[
    list[str] | None,
    Option(
        "--port",
        metavar="PORT",
        help="A device, COM3, usb:SERIAL or a pyserial URL; NAME=PORT for each of several controllers.",
    ),
]
RunLogFile = Annotated[
    Path | None, Option("--log", metavar="FILE", help="The run log. Default: runs/TIME.jsonl. Never overwritten.")
]
WireLogFile = Annotated[Path | None, Option("--wire-log", metavar="FILE", help="Record every byte, for a bug report.")]
DryRun = Annotated[bool, Option("--dry-run", help="Run on the simulator, in this process and without waiting.")]
Faults = Annotated[
    list[str] | None,
    Option(
        "--fault",
        metavar="KIND[=VALUE][@AXIS]",
        help="A simulated fault, such as noise, unplug, reset, stall@s2, dead-switch@s1 or reversed@s3. Repeatable.",
    ),
]
FaultSeed = Annotated[int, Option("--seed", help="Seeds the simulated faults.")]
StagesFile = Annotated[
    Path | None,
    Option("--stages", metavar="FILE", help="Run this Python file, whose `stages` maps axes to your own stages."),
]
HomeFirst = Annotated[bool, Option("--home", help="Home every axis first.")]
Concurrent = Annotated[bool, Option("--concurrent", help="Overlap moves where that is safe.")]
