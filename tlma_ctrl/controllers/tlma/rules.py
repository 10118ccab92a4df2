"""What a config may say about a tlma board."""

from tlma_ctrl.controllers.family import Family
from tlma_ctrl.controllers.tlma.adapter import TlmaAdapter

TLMA = Family(
    name="tlma",
    adapter=TlmaAdapter,
    channel_pattern=r"[1-9]?\d|1\d\d|2[0-4]\d|25[0-4]",
    channel_form="a number from 0 to 254",
    can_invert=True,
)
