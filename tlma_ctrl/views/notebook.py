"""What a notebook shows. numpy and matplotlib are loaded only when a picture is asked for."""

from typing import TYPE_CHECKING

from tlma_ctrl.planner.plan import Plan
from tlma_ctrl.views.figures import figure_bytes

if TYPE_CHECKING:
    from tlma_ctrl.channel.base import Channel


def plan_png(plan: Plan, channel: "Channel | None" = None) -> bytes:
    """Return the plan's picture. Without a channel, as for a plan read from its file, it shows no gains."""
    from tlma_ctrl.views.plan_picture import plan_figure

    return figure_bytes(plan_figure(plan, channel), "png", dpi=100)
