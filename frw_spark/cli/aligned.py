"""Tables of text for the terminal."""

import unicodedata
from collections.abc import Sequence
from typing import Any

from frw_spark.graph.ids import shown


def table(headings: Sequence[str], rows: Sequence[Sequence[Any]]) -> str:
    """Aligned columns: numbers to the right, and wide characters counted twice."""
    cells = [list(headings), *([_cell(value) for value in row] for row in rows)]
    right = [any(isinstance(row[k], int | float) for row in rows) for k in range(len(headings))]
    widths = [max(_width(row[k]) for row in cells) for k in range(len(headings))]
    lines = []
    for row in cells:
        pads = (" " * (width - _width(cell)) for cell, width in zip(row, widths, strict=True))
        padded = (p + c if r else c + p for c, p, r in zip(row, pads, right, strict=True))
        lines.append(("  " + "  ".join(padded)).rstrip())
    return "\n".join(lines)


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.2f}" if 100 <= abs(value) < 1e12 else f"{value:#.4g}"
    if isinstance(value, int):
        return f"{value:,}"
    return "" if value is None else shown(value)


def _width(text: str) -> int:
    return sum(2 if unicodedata.east_asian_width(c) in "WF" else 1 for c in text)
