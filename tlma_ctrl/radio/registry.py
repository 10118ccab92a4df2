"""The one place outside their own folders that names the kinds of radio. Each has a key in config/schema/radio.py."""

from tlma_ctrl.radio.contract import RadioKind
from tlma_ctrl.radio.program.kind import PROGRAM
from tlma_ctrl.radio.vna.kind import ANALYSER

KINDS: dict[str, RadioKind] = {kind.key: kind for kind in (PROGRAM, ANALYSER)}
RADIO_KEYS = " or ".join(f"radio.{key}" for key in KINDS)  # for messages
