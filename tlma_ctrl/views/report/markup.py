"""Pieces of HTML. Text from logs is always escaped."""

import html
import json
from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

from tlma_ctrl.runlog.bounded import Ends

Item = TypeVar("Item")


def text(value: object) -> str:
    shown = "unknown" if value is None else f"{value:.3f}" if isinstance(value, float) else str(value)
    return html.escape(shown.encode(errors="replace").decode())


def attribute(data: object) -> str:
    """For the page's script."""
    return html.escape(json.dumps(data, separators=(",", ":")))


def _rows(rows: Iterable[Sequence[object]]) -> str:
    return "".join("<tr>" + "".join(f"<td>{text(cell)}</td>" for cell in row) + "</tr>\n" for row in rows)


def _framed(name: str, header: Sequence[str], body: str) -> str:
    head = "".join(f"<th>{text(cell)}</th>" for cell in header)
    return (
        f'<div class="scroll"><table class="{name}"><thead><tr>{head}</tr></thead><tbody>\n{body}</tbody></table></div>'
    )


def table(name: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    return _framed(name, header, _rows(rows))


def table_of_ends(name: str, header: Sequence[str], items: Ends[Item], row: Callable[[Item], Sequence[object]]) -> str:
    gap = f'<tr class="gap"><td colspan="{len(header)}">{items.left_out:,} rows are left out here</td></tr>\n'
    return _framed(
        name, header, _rows(map(row, items.first)) + (gap if items.left_out else "") + _rows(map(row, items.last))
    )


def lines_of_ends(items: Ends[Item], line: Callable[[Item], str], what: str) -> list[str]:
    gap = [f"... {items.left_out:,} more {what} ..."] if items.left_out else []
    return [*map(line, items.first), *gap, *map(line, items.last)]


def bullets(name: str, lines: Iterable[str]) -> str:
    return f'<ul class="{name}">' + "".join(f"<li>{text(line)}</li>" for line in lines) + "</ul>"
