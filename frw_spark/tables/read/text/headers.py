"""Telling a text file's title and header from its rows."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from frw_spark.errors import InputError
from frw_spark.settings.caller import for_caller
from frw_spark.tables import columns
from frw_spark.tables.columns import BULK_ENDS, END_NAMES, NODE_NAMES, bulk_key, name_key
from frw_spark.tables.read.text.cells import SPACES, Record, split, trimmed
from frw_spark.tables.read.text.numbers import is_amount, is_number

TOP_ROWS = 30
"""How far down a header may stand."""
_NAMES_AN_ID = re.compile(r"[A-Za-z_ ]+([ _](id|Id|ID)|[a-z](Id|ID))")
_TYPE = re.compile(
    r"(U?Int\d+|Float\d+|String|Date\d*|DateTime|UUID|Bool|IPv[46])"
    r"|(Nullable|LowCardinality|FixedString|Decimal|DateTime\d*|Enum\d+|Array)\(.*\)"
)


@dataclass(frozen=True)
class HeaderNames:
    """Recognises a header by its column names: the usual ones, or those that the user `asked`."""

    is_list: bool
    asked: frozenset[str]

    @property
    def flags(self) -> str:
        return "--list-" if self.is_list else "--"

    def match(self, cells: list[str] | None) -> bool:
        names = {name_key(cell) for cell in cells or []}
        asked = {name for name in self.asked if not name.isdigit()}
        if self.is_list:
            has_bulk_id = any(":ID" in cell and bulk_key(cell) == "id" for cell in cells or [])
            return has_bulk_id or bool(names & {*NODE_NAMES, "label", *asked})
        usual = any(src in names and dst in names for src, dst in END_NAMES)
        usual = usual or any({*pair} <= {*map(bulk_key, cells or [])} for pair in BULK_ENDS)
        return usual or bool(asked and asked <= names)


def mostly_numbers(sample: list[list[str]], index: int) -> bool:
    cells = [row[index] for row in sample[:1000] if index < len(row) and row[index]]
    return bool(cells) and 2 * sum(map(is_number, cells)) >= len(cells)


def find_header(
    rows: list[Record], wanted: bool | None, names: HeaderNames, name: str
) -> tuple[Record | None, list[Record]]:
    """Return the header, if there is one, and the title rows above it."""
    if not rows:
        return None, []
    if wanted is not False:
        for index, row in enumerate(rows[:TOP_ROWS]):
            above = [trimmed(other.cells or []) for other in rows[:index]]
            if names.match(row.cells) and _could_be_title(above, trimmed(row.cells or [])):
                return row, rows[:index]

    widths = Counter(len(trimmed(row.cells or [])) for row in reversed(rows[:1000]))
    width = widths.most_common(1)[0][0]
    start = 0
    while width > 1 and start < TOP_ROWS and _is_prose(rows[start], width):
        start += 1
    first = rows[start]
    rest = [row.cells for row in rows[start + 1 :] if row.cells]
    if wanted is None:
        wanted = _is_header(first.cells or [], rest, names.is_list)
    if wanted is None:
        raise InputError(
            f"{name}: line {first.line} could be a header or a row. "
            + for_caller(f"Pass {names.flags}header yes or {names.flags}header no.")
        )
    return first if wanted else None, rows[:start]


def commented_header(
    found: list[Record], first: Record, separator: str, comment: str, names: HeaderNames
) -> Record | None:
    """The comment just above the data, if it names the columns, as in `# src dst weight`."""
    if above := [row for row in found[: 10 * TOP_ROWS] if row.line < first.line]:
        row = above[-1]
        cells = split(row.text.lstrip(SPACES + comment), separator)
        if names.match(cells) and len(cells or []) == len(first.cells or []):
            return Record(row.line, row.text, cells)
    return None


def names_types(row: Record) -> bool:
    """Whether this is the row of types that ClickHouse can write under a header."""
    return len(row.cells or []) > 1 and all(map(_TYPE.fullmatch, row.cells or []))


def one_row_warning(sample: list[list[str]]) -> Iterator[str]:
    """Warn if a table of nodes may be one line of ids, such as `1,5,6`."""
    first = sample[0]
    shapes = {re.sub(r"\d+", "0", cell) for cell in first}
    is_label = len(first) < 2 or first[1] in ("0", "1") or (len(first) == 2 and len(first[1]) < 3)
    if len(sample) == 1 and len(shapes) == 1 and not is_label:
        yield (
            f"it has one row, so of its {len(first):,} cells only {first[0]!r} is a node. If all "
            "are ids, put each on a line of its own."
        )


def index_warning(is_list: bool) -> str:
    flags = for_caller("--node-column 2" if is_list else "--src 2 --dst 3 --weight 4")
    return (
        "its first line is a header of pandas, so column 1 is an index and may only number the "
        f"rows. Name the columns by their positions, as in {flags}."
    )


def is_pandas_header(cells: list[str] | None) -> bool:
    """Whether this is `,0,1`, which pandas writes above an index and columns without names."""
    return cells is not None and len(cells) > 1 and cells == ["", *map(str, range(len(cells) - 1))]


def is_a_row(header: Record, title: list[Record], sample: list[list[str]]) -> bool:
    """Whether a header of usual names may as well be an edge between nodes of those names."""
    cells = trimmed(header.cells or [])
    rows = [row for row in (*(each.cells or [] for each in title), *sample) if row != header.cells]
    if any(mostly_numbers(rows, k) for k, cell in enumerate(cells) if not is_number(cell)):
        return False
    return any(map(is_number, cells[2:])) or any({*row[:2]} & {*cells[:2]} - {""} for row in rows)


def _could_be_title(above: list[list[str]], header: list[str]) -> bool:
    """Whether the rows above a row of known names are a title, and not data that has such ids."""
    if len(header) == 1:
        return all(" " in " ".join(cells) for cells in above) and len(above) <= 3
    if any(map(is_number, header)):
        return False
    return sum(len(cells) == len(header) for cells in above) <= 1


def _is_prose(row: Record, width: int) -> bool:
    cells = trimmed(row.cells or [])
    words = " ".join(cells).split()
    return (
        len(cells) != width
        and len(words) > 1
        and not any(map(is_number, cells[:3]))
        and (len(cells) == 1 or len(words) > width)
    )


def _is_header(first: list[str], rest: list[list[str]], is_list: bool) -> bool | None:
    """Whether a first row of unknown names is a header. None if the rows below do not tell."""
    ids = first[: 1 if is_list else 2]
    if any(map(is_number, first)) or any(is_amount(c) for c in first[2:3] if not c.isalnum()):
        return False
    below = {cell for row in rest for cell in row[:2]}
    if any(cell in below for cell in first[:2]):
        return False
    if any(
        name_key(cell) in (*columns.WEIGHT_NAMES, *columns.LABEL_NAMES[:3]) for cell in first[1:]
    ):
        return True
    shapes = {re.sub(r"\d+", "0", cell) for cell in below if re.search(r"\d", cell)}
    if any(re.sub(r"\d+", "0", cell) in shapes for cell in ids):
        return False
    if any(_NAMES_AN_ID.fullmatch(cell) for cell in first):
        return True
    if is_list and len(trimmed(first)) == 1:
        # Were it a header after all, it is reported as a node that the graph lacks.
        return False
    if rest and all(mostly_numbers(rest, index) for index in range(len(ids))) and not is_list:
        return True
    return None
