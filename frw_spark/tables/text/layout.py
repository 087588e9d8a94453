"""Working out a text file's separator, title and header from its first lines."""

import re
from collections import Counter
from dataclasses import dataclass

from frw_spark.errors import InputError
from frw_spark.settings import Dialect
from frw_spark.tables.columns import END_NAMES, LABEL_NAMES, NODE_NAMES, WEIGHT_NAMES, plain
from frw_spark.tables.table import Heading
from frw_spark.tables.text.cells import SPACES, Record, records, split
from frw_spark.tables.text.numbers import is_number

SEPARATORS = "\t;|, "
USUAL_COMMENTS = "#%"
TOP_ROWS = 30
"""How far down a header may stand."""


@dataclass(frozen=True)
class Layout:
    """How one file is laid out."""

    heading: Heading
    separator: str
    comment: str
    comment_is_certain: bool
    first_line: int
    """Where the data starts."""
    preamble: tuple[str, ...]
    """The lines above that."""
    title: tuple[str, ...]
    """Those of them that were skipped on a guess."""
    sample: tuple[list[str], ...]
    flags: str
    """The start of the flags that settle this file's doubts: `--` or `--list-`."""

    def is_comment(self, record: Record) -> bool | None:
        """None if the line could as well be a row whose first id starts with the mark."""
        text = record.text.lstrip(SPACES)
        if text[0] not in self.comment:
            return False
        cells = record.cells or []
        if self.comment_is_certain or _is_plainly_comment(text):
            return True
        columns = self.heading.columns
        if len(cells) != len(columns):
            return True
        numbers = (cell for cell, name in zip(cells, columns, strict=True) if name in self.weights)
        return None if all(map(is_number, numbers)) else True

    @property
    def weights(self) -> tuple[str, ...]:
        """The numeric columns that cannot be ids by position."""
        return tuple(name for name in self.heading.columns[2:] if name in self.heading.numeric)


def _is_plainly_comment(text: str) -> bool:
    return len(text) == 1 or text[1] in " " + text[0] + "-=*!"


def detect_layout(
    lines: list[str], dialect: Dialect, name: str, is_list: bool, asked: tuple[str, ...] = ()
) -> Layout:
    """`asked` holds the column names that the user gave, which mark a header as usual names do."""
    flags = "--list-" if is_list else "--"
    comment = USUAL_COMMENTS if dialect.comment is None else dialect.comment
    comment = "" if comment == "none" else comment
    hint = re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.I) if lines else None
    body = ["", *lines[1:]] if hint else lines
    names = _Names(is_list, frozenset(map(plain, asked)))
    separator = dialect.separator or (hint and hint[1]) or _separator(body, comment, name, names)

    found = list(records(body, separator, comment))
    rows = [row for row in found if row.text.lstrip(SPACES)[0] not in comment]
    # A file whose every line starts with the mark is no file of comments.
    rows = rows or [row for row in found if not _is_plainly_comment(row.text.lstrip(SPACES))]
    if lines and lines[0].startswith("%%MatrixMarket"):
        if "coordinate" not in lines[0] or "complex" in lines[0]:
            raise InputError(f"{name}: of MatrixMarket files, only real coordinate ones are read.")
        size_line, rows = rows[0].line if rows else 0, rows[1:]
        header, title, first_line = None, [], size_line + 1
    else:
        header, title = _header_and_title(rows, dialect.header, names, name, flags)
        rows = rows[len(title) + (header is not None) :]
        first_line = max([1 if hint else 0, *(r.line for r in (header, *title) if r)]) + 1
    sample = [row.cells for row in rows if row.cells]
    if header is None and dialect.header is None and rows:
        header = _commented_header(found, rows[0], separator, comment, names)
        first_line = header.line + 1 if header else first_line
    if not sample and header is None:
        raise InputError(f"{name} is empty: it has no rows.")

    if header and header.cells:
        cells = _trimmed(header.cells)
        columns = tuple(cell or str(number) for number, cell in enumerate(cells, 1))
    else:
        width = Counter(len(_trimmed(cells)) for cells in sample).most_common(1)[0][0]
        columns = tuple(str(number) for number in range(1, width + 1))
    numeric = tuple(column for k, column in enumerate(columns) if _mostly_numbers(sample, k))
    return Layout(
        Heading(name, columns, numeric, named=header is not None),
        separator,
        comment,
        dialect.comment is not None,
        first_line,
        tuple(lines[: first_line - 1]),
        () if header else tuple(row.text for row in title),
        tuple(sample),
        flags,
    )


@dataclass(frozen=True)
class _Names:
    """Knows a header by its names."""

    is_list: bool
    asked: frozenset[str]

    def fit(self, cells: list[str] | None) -> bool:
        names = {plain(cell) for cell in cells or []}
        if self.is_list:
            return bool(names & {*NODE_NAMES, "label"})
        asked = {name for name in self.asked if not name.isdigit()}
        usual = any(src in names and dst in names for src, dst in END_NAMES)
        return usual or bool(asked and asked <= names)


def _trimmed(cells: list[str]) -> list[str]:
    """Without the empty cells that spreadsheets leave at the end."""
    return cells[: max((k + 1 for k, cell in enumerate(cells) if cell), default=0)]


def _mostly_numbers(sample: list[list[str]], index: int) -> bool:
    cells = [row[index] for row in sample[:1000] if index < len(row) and row[index]]
    return bool(cells) and 2 * sum(map(is_number, cells)) >= len(cells)


def _separator(lines: list[str], comment: str, name: str, names: _Names) -> str:
    """The separator that shows a known header, or else the one that gives even rows."""
    texts = [text for text in (line.strip(SPACES) for line in lines[:2000]) if text]
    texts = [text for text in texts if text[0] not in comment] or texts
    if names.is_list and any(names.fit([text.strip('"')]) for text in texts[:TOP_ROWS]):
        return "\t"
    for separator in SEPARATORS:
        for cells in (split(text, separator) or [] for text in texts[:TOP_ROWS]):
            # A title such as "Payments from A to B" is no header.
            prose = separator == " " and not any(
                len(split(text, " ") or []) == len(cells) for text in texts[-1:]
            )
            if len(cells) > 1 and names.fit(cells) and not prose:
                if separator != " " or not _even_separators(texts, SEPARATORS[:-1]):
                    return separator

    fitting = _even_separators(texts, SEPARATORS[:-1])
    spaced = _even_separators(texts, " ")
    if names.is_list and not fitting:
        return "\t"
    if "," in fitting and (len(fitting) > 1 or spaced):
        # Commas that are all inside numbers are decimal marks.
        other = fitting[0] if len(fitting) > 1 else " "
        cells = [cell for text in texts[-20:] for cell in (split(text, other) or [])[2:]]
        if any("," in cell for cell in cells) and all(is_number(c) for c in cells if "," in c):
            return other
    if len(fitting) > 1:
        numeric = [s for s in fitting if is_number((split(texts[-1], s) or [""])[-1])]
        fitting = numeric if len(numeric) == 1 else fitting
    if len(fitting) > 1:
        raise InputError(
            f"{name}: the separator could be {' or '.join(map(repr, fitting))}. "
            f"Pass {'--list-' if names.is_list else '--'}separator."
        )
    if texts and not fitting and not spaced:
        raise InputError(
            f"{name}: no usual separator splits lines such as {texts[-1][:80]!r} evenly into "
            "two or more columns. Pass --separator."
        )
    return (fitting or spaced or ["\t"])[0]


def _even_separators(texts: list[str], separators: str) -> list[str]:
    """Those that split most lines, and the most of any, into two or more cells."""
    shares = {
        separator: sum(len(_trimmed(split(text, separator) or [])) > 1 for text in texts)
        for separator in separators
    }
    best = max(shares.values())
    return [s for s, share in shares.items() if 2 * share >= len(texts) and share >= 0.9 * best > 0]


def _header_and_title(
    rows: list[Record], wanted: bool | None, names: _Names, name: str, flags: str
) -> tuple[Record | None, list[Record]]:
    if not rows:
        return None, []
    if wanted is not False:
        for index, row in enumerate(rows[:TOP_ROWS]):
            above = [_trimmed(other.cells or []) for other in rows[:index]]
            if names.fit(row.cells) and _could_be_title(above, _trimmed(row.cells or [])):
                return row, rows[:index]

    widths = Counter(len(_trimmed(row.cells or [])) for row in reversed(rows[:1000]))
    width = widths.most_common(1)[0][0]
    start = 0
    while width > 1 and start < TOP_ROWS and _is_prose(rows[start], width):
        start += 1
    first, rest = rows[start], [row.cells for row in rows[start + 1 :] if row.cells]
    if wanted is None:
        wanted = _is_header(first.cells or [], rest, names.is_list)
    if wanted is None:
        raise InputError(
            f"{name}: line {first.line}, {first.text[:80]!r}, could be a header or a row. "
            f"Pass {flags}header yes or {flags}header no."
        )
    return first if wanted else None, rows[:start]


def _could_be_title(above: list[list[str]], header: list[str]) -> bool:
    """Whether the rows above a row of known names are a title, and not data that has such ids."""
    if len(header) == 1:
        return all(" " in " ".join(cells) for cells in above) and len(above) <= 3
    if any(map(is_number, header)):
        return False
    return sum(len(cells) == len(header) for cells in above) <= 1


def _is_prose(row: Record, width: int) -> bool:
    cells = _trimmed(row.cells or [])
    words = " ".join(cells).split()
    return (
        len(cells) != width
        and len(words) > 1
        and not any(map(is_number, cells[:3]))
        and (len(cells) == 1 or len(words) > width)
    )


def _is_header(first: list[str], rest: list[list[str]], is_list: bool) -> bool | None:
    """Judge a first row of unknown names by the rows below it. None if they do not tell."""
    ids = first[: 1 if is_list else 2]
    if any(map(is_number, first)):
        return False
    below = {cell for row in rest for cell in row[:2]}
    if any(cell in below for cell in first[:2]):
        return False
    if any(plain(cell) in (*WEIGHT_NAMES, *LABEL_NAMES[:3]) for cell in first[1:]):
        return True
    shapes = {re.sub(r"\d+", "0", cell) for cell in below if re.search(r"\d", cell)}
    if any(re.sub(r"\d+", "0", cell) in shapes for cell in ids):
        return False
    if is_list and len(_trimmed(first)) == 1:
        # Were it a header after all, it is reported as a node that the graph lacks.
        return False
    if rest and all(_mostly_numbers(rest, index) for index in range(len(ids))) and not is_list:
        return True
    return None


def _commented_header(
    found: list[Record], first: Record, separator: str, comment: str, names: _Names
) -> Record | None:
    """The comment just above the data, if it names the columns, as in `# src dst weight`."""
    for row in [row for row in found[: 10 * TOP_ROWS] if row.line < first.line][-1:]:
        cells = split(row.text.lstrip(SPACES + comment), separator)
        if names.fit(cells) and len(cells or []) == len(first.cells or []):
            return Record(row.line, row.text, cells)
    return None
