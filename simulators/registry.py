"""The simulated board of each protocol."""

from .board import Board
from .grbl_board import GrblBoard
from .stage import StageBoard
from .tlma_board import TlmaBoard
from .zaber_chain import ZaberChain

BOARDS: dict[str, type[Board]] = {"tlma": TlmaBoard, "zaber": ZaberChain, "grbl": GrblBoard, "python": StageBoard}
