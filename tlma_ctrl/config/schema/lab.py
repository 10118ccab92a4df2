"""The top level of lab.yaml."""

from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from tlma_ctrl.config.schema.array import Array
from tlma_ctrl.config.schema.channel import ChannelSection
from tlma_ctrl.config.schema.fields import Section, Whole
from tlma_ctrl.config.schema.motors import ControllerSection, Motor
from tlma_ctrl.config.schema.optimizer import Optimizer
from tlma_ctrl.config.schema.radio import RadioSection

CONFIG_VERSION = 1


def _known_version(version: int) -> int:
    if version != CONFIG_VERSION:
        raise ValueError(f"this program reads version {CONFIG_VERSION}; correct it, or update tlma-ctrl")
    return version


def _empty_is_no_keys(raw: Any) -> Any:
    return raw or {}


class LabFile(Section):
    version: Annotated[Whole, AfterValidator(_known_version)] = CONFIG_VERSION
    array: Array
    channel: ChannelSection
    radio: Annotated[RadioSection | None, BeforeValidator(_empty_is_no_keys)] = None
    optimizer: Annotated[Optimizer, BeforeValidator(_empty_is_no_keys)] = Field(default_factory=Optimizer)
    motors: Annotated[dict[str, Motor], BeforeValidator(_empty_is_no_keys)] = Field(default_factory=dict)
    controllers: Annotated[
        dict[Annotated[str, Field(pattern=r"^[^=\x00-\x1f]{1,100}$")], ControllerSection],
        BeforeValidator(_empty_is_no_keys),
    ] = Field(default_factory=dict)
