"""The simulated board of each protocol."""

from .board import Board
from .grbl.board import GrblBoard
from .stage import StageBoard
from .tlma.board import TlmaBoard
from .zaber.chain import ZaberChain

BOARDS: dict[str, type[Board]] = {"tlma": TlmaBoard, "zaber": ZaberChain, "grbl": GrblBoard, "python": StageBoard}
