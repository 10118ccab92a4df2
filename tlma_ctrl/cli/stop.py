"""`stop`."""

from typing import Annotated

from typer import Option

from tlma_ctrl.cli.command import command
from tlma_ctrl.cli.options import Ports, RigFile, StagesFile, WireLogFile
from tlma_ctrl.cli.output import Output, warn
from tlma_ctrl.errors import HardwareError


@command
def stop(
    out: Output,
    rig_file: RigFile = None,
    ports: Ports = None,
    protocol: Annotated[
        str | None, Option(help="Stop each --port as this `protocol`, without reading any config.")
    ] = None,
    stages_file: StagesFile = None,
    wire_log: WireLogFile = None,
) -> None:
    """Stop every motor, also when another tlma-ctrl holds the port."""
    from tlma_ctrl.api.stop import stop_rig

    outcomes = stop_rig(rig_file, ports, protocol=protocol, stages_file=stages_file, wire_log=wire_log, warn=warn)
    out.data["stopped"] = {name: problem is None for name, problem in outcomes.items()}
    if problems := [f"{name}: {problem}" for name, problem in outcomes.items() if problem]:
        raise HardwareError(
            "\n".join(["standstill is not confirmed everywhere; cut the power if anything moves", *problems])
        )
    out.say("All motors stand still")
