"""Options that several commands share."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from tlma_ctrl.cli.output import warn

if TYPE_CHECKING:
    from tlma_ctrl.api.connect import ConnectOptions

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


@dataclass
class RigFlags:
    """The options of every command that connects to a rig."""

    port: Ports = None
    stages_file: StagesFile = None
    dry_run: DryRun = False
    wire_log: WireLogFile = None
    faults: Faults = None
    seed: FaultSeed = 0

    def connect_options(self, **changes: Any) -> "ConnectOptions":
        """Run the stages file, if there is one, and return the options in the form that `Connection` takes."""
        from tlma_ctrl.api.connect import ConnectOptions
        from tlma_ctrl.controllers.stages_file import load_stages

        given: dict[str, Any] = vars(self) | {"faults": self.faults or ()} | changes
        stages_file = given.pop("stages_file")
        # A stages file opens real hardware, which a dry run must not.
        return ConnectOptions(**given, stages=None if self.dry_run else load_stages(stages_file), warn=warn)


@dataclass
class RunFlags(RigFlags):
    """The options of every command that writes a run log."""

    log: RunLogFile = None
