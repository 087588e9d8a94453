"""Two special line formats: cells with backslash escapes, and NetworkX's edge attributes."""

import ast
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

from frw_spark.tables.read.text.cells import split
from frw_spark.tables.read.text.numbers import is_number

_ATTRIBUTES = re.compile(r"([^{]+?)([ \t,;|])(\{(?:['\"].*)?\})\s*")
_SPACED = re.compile(r'\s*(?:(?:"(?:[^"]|"")*"|[^"\s]+)(?:\s+|$))+')
_NUMPY = re.compile(r"\b(?:np|numpy)\.\w+\(([^()]*)\)")


def split_escaped(text: str, separator: str) -> list[str] | None:
    """Split a line in which a backslash escapes a quote or a separator, and in quotes itself."""
    if "\\" not in text:
        return split(text, separator)

    def requoted(cell: re.Match[str]) -> str:
        pad, quoted, bare = cell.groups()
        if bare is not None and not re.search(rf'\\["{mark}]', bare):
            return cell[0]
        inner = re.sub(rf'\\(["\\{mark}])|"(")', r"\1\2", quoted or bare or "")
        return f'{pad or ""}"' + inner.replace('"', '""') + '"'

    mark = re.escape(separator)
    return split(_escaped_cell(mark).sub(requoted, text), separator)


@cache
def _escaped_cell(mark: str) -> re.Pattern[str]:
    return re.compile(rf'( *)"((?:[^"\\]|\\.|"")*)"|((?:[^\\{mark}]|\\.)+)', re.S)


def without_escapes(line: str, separators: str) -> str:
    """Remove a line's escaped quotes if they would hide its separator."""
    if '\\"' not in line or any(len(split(line, mark) or []) > 1 for mark in separators):
        return line
    return line if _SPACED.fullmatch(line) else line.replace('\\"', "'")


def has_escapes(lines: Sequence[str], separator: str) -> bool:
    """Whether some line makes a row as wide as the others only by its backslashes."""
    lines = [line for line in lines if line[:1] not in "#%" or '\\"' in line] or lines
    suspects = [line for line in lines if '\\"' in line or "\\" + separator in line]
    if not suspects:
        return False
    widths = {len(split(line, separator) or []) for line in lines[:50] if "\\" not in line} - {0, 1}
    # Without a header, the commonest width is that of the table.
    counts = Counter(len(cells) for line in lines[:1000] if (cells := split(line, separator)))
    usual = counts.most_common(1)[0][0] if counts and "\\" in lines[0] else 0
    for line in suspects:
        plain, escaped = split(line, separator), split_escaped(line, separator)
        is_broken = plain is None or (bool(widths) and len(plain) > max(usual, *widths))
        if escaped and is_broken and len(escaped) in (widths or {len(escaped)}):
            return True
    return False


@dataclass(frozen=True)
class Attributes:
    """Splits NetworkX's `a b {'weight': 2}` into a cell per attribute. A missing weight is 1."""

    separator: str
    names: tuple[str, ...]

    @classmethod
    def of(cls, lines: Sequence[str]) -> "Attributes | None":
        rows = [line for line in lines if line.strip() and line[0] != "#"]
        if not rows or (first := _ATTRIBUTES.fullmatch(rows[0])) is None:
            return None
        found = [_parsed(row, first[2]) for row in rows]
        if not all(row.rstrip().endswith("}") for row in rows[:-1] or rows) or not all(found[:2]):
            return None
        values = {str(name): value for row in found if row for name, value in row[1].items()}
        # NetworkX writes only the attributes that an edge has, so weights may start further down.
        has_numbers = any(is_number(str(value)) for value in values.values())
        return cls(first[2], tuple(values if has_numbers else {**values, "weight": 1}))

    def __call__(self, text: str, separator: str) -> list[str] | None:
        if (row := _parsed(text, separator)) is None:
            return [text]
        values = {"weight": 1, **row[1]}
        return [*row[0], *(str(values.get(name, "")) for name in self.names)]


def _parsed(text: str, separator: str) -> tuple[list[str], dict[str, object]] | None:
    found = _ATTRIBUTES.fullmatch(text)
    if found is None or len(ends := split(found[1], separator) or []) != 2:
        return None
    try:
        values = ast.literal_eval(_NUMPY.sub(r"\1", found[3]))
    except (ValueError, SyntaxError, TypeError, RecursionError):
        return None
    return (ends, values) if isinstance(values, dict) else None
