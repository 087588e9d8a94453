"""Results as text for the terminal."""

import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any

from pyspark.sql import DataFrame, Row
from pyspark.sql import functions as F

from frw_spark.graph.ids import shown
from frw_spark.measures.result import Result
from frw_spark.runtime.files import Location
from frw_spark.settings import Settings

TOP = 10
GROUPS = 3
"""How many targets or labels are printed."""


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


def top_rows(rows: DataFrame, group: str) -> dict[str, list[Row]]:
    """The first ranks of the first few groups, by the group's printed name."""
    found: dict[str, list[Row]] = {}
    for row in rows.where(F.col("rank") <= TOP).orderBy(group, "rank").take(TOP * GROUPS):
        found.setdefault(shown(row[group]), []).append(row)
    return dict(list(found.items())[:GROUPS])


def ranking(result: Result, settings: Settings) -> str:
    values = ["hitting_time", "proximity", *result.rows.columns[6:]]
    headings = ["rank", "node", *(name.replace("_", " ") for name in values)]
    return _sections(
        f"Nearest to {target}, by the {settings.walk} walk:\n"
        + table(headings, [[r["rank"], shown(r.node), *(r[name] for name in values)] for r in rows])
        for target, rows in top_rows(result.rows, "target").items()
    )


def review_queue(result: Result, settings: Settings) -> str:
    headings = ["rank", "node", "score", "hitting time", "path to a seed"]
    return _sections(
        f"Highest scores for {label}:\n"
        + table(
            headings,
            [[r["rank"], shown(r.node), r.score, r.hitting_time, _path(r.path)] for r in rows],
        )
        for label, rows in top_rows(result.rows, "label").items()
    )


def _sections(sections: Any) -> str:
    return "\n\n".join(sections) or "No node that may be listed reaches a target or a seed."


def _path(nodes: list[Any] | None) -> str:
    names = [shown(node) for node in nodes or []]
    if len(names) > 8:
        names[4:-2] = [f"({len(names) - 6} more)"]
    return " > ".join(names)


def published(place: Location, manifest: Mapping[str, Any]) -> str:
    where = place.local_path if place.is_local else str(place)
    bound = manifest["error_bound"]
    proof = "" if bound is None else f", error bound {bound:.1e}"
    return f"Wrote {manifest['rows']:,} rows of Parquet to {where} ({manifest['engine']} engine{proof})."
