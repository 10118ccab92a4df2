"""What a config may say about a Zaber chain."""

from tlma_ctrl.controllers.family import Family
from tlma_ctrl.controllers.zaber.adapter import ZaberAdapter

ZABER = Family(
    name="zaber",
    adapter=ZaberAdapter,
    channel_pattern=r"[1-9]\d?(\.[1-9])?",
    channel_form="a device number such as 2, or device.axis such as 2.1",
    canonical_channel=lambda channel: channel.removesuffix(".1"),
    simulator_fields=lambda rig, controller: {"zaber_serials": controller.serials},
)
