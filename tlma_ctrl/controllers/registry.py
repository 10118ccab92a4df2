"""The one place outside their own folders that names the controller families."""

from tlma_ctrl.controllers.family import Family
from tlma_ctrl.controllers.grbl.rules import GRBL
from tlma_ctrl.controllers.python.rules import PYTHON
from tlma_ctrl.controllers.tlma.rules import TLMA
from tlma_ctrl.controllers.zaber.rules import ZABER

FAMILIES: dict[str, Family] = {family.name: family for family in (TLMA, ZABER, GRBL, PYTHON)}
# Our own: what a config gets that names no protocol, and what `firmware flash` puts on a board.
DEFAULT_FAMILY = TLMA
