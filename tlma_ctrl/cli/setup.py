"""`setup`."""

import sys

from tlma_ctrl.api.defaults import DEFAULT_CONFIG
from tlma_ctrl.cli.command import command
from tlma_ctrl.cli.options import ConfigFile, RigFlags
from tlma_ctrl.cli.output import Output, note


def _read_line(prompt: str) -> str:
    """Show a prompt and read a line, whatever the terminal's encoding. With --json, stdout leads to stderr here."""
    shown = "".join(char if char.isprintable() else "?" for char in prompt)
    encoding = sys.stdout.encoding or "ascii"
    print(shown.encode(encoding, "backslashreplace").decode(encoding), end="", flush=True)
    line = sys.stdin.buffer.readline() if sys.stdin else b""
    if not line:
        print()
        raise EOFError
    return line.decode(sys.stdin.encoding, "replace")


@command
def setup(out: Output, flags: RigFlags, config_file: ConfigFile = DEFAULT_CONFIG) -> None:
    """Test a new rig's wiring step by step, write lab.yaml, and home it."""
    from tlma_ctrl.hardware.stored import rig_to_json
    from tlma_ctrl.setup.entry import run_setup

    config = run_setup(config_file, flags.connect_options(), _read_line, note if out.as_json else out.say)
    out.data |= {"config": str(config_file), "dry_run": flags.dry_run, "rig": rig_to_json(config.rig)}
    if flags.dry_run:
        out.say("That was a dry run: nothing real has moved, and no file has changed")
    else:
        out.say("Next: put your own channel into the config, then `tlma-ctrl plan` and `tlma-ctrl execute`")
