"""Figures. This file does not import matplotlib, so that a file name can be checked before any work is done."""

import io
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

from tlma_ctrl.errors import InputError
from tlma_ctrl.files.output import write_whole

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMATS = ("png", "svg", "pdf")


def picture_format(path: Path) -> str:
    form = path.suffix.lower().removeprefix(".")
    if form not in FORMATS:
        raise InputError(f"{path}: a picture's name must end in .png, .svg or .pdf")
    return form


def figure_bytes(figure: "Figure", form: str, dpi: int) -> bytes:
    """Return the figure as a file. A PDF gets TrueType fonts, since publishers refuse matplotlib's Type 3 ones."""
    from matplotlib import rc_context

    data = io.BytesIO()
    with warnings.catch_warnings(), rc_context({"pdf.fonttype": 42}):
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in a script that the font lacks
        figure.savefig(data, format=form, dpi=dpi)
    return data.getvalue()


def save_figure(figure: "Figure", path: Path) -> None:
    write_whole(path, figure_bytes(figure, picture_format(path), dpi=130))
