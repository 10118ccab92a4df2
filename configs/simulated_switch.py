"""A stand-in for an RF switch, which the analyser of `tlma-ctrl simulate --analyser` follows.

For a real switch, write a file like this one whose `select` sets your relays, and name that in lab.yaml.
"""

import json
from pathlib import Path


def select(antenna: int | None, user: str | None) -> None:
    """Connect this antenna (numbered from 1 along the rail) and this user. Return once the switch has settled."""
    Path(__file__).with_name("switch-position.json").write_text(json.dumps([antenna, user]))
