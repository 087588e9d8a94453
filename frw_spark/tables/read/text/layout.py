"""Working out a text file's separator, title and header from its first lines."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace

from frw_spark.errors import InputError
from frw_spark.settings.caller import for_caller
from frw_spark.tables.columns import distinct, name_key
from frw_spark.tables.dates import looks_like_a_date, looks_like_a_time
from frw_spark.tables.read.text import headers, styles
from frw_spark.tables.read.text.cells import SPACES, Record, records, split, trimmed
from frw_spark.tables.read.text.numbers import is_number
from frw_spark.tables.read.text.separator import MARKS, detect_separator
from frw_spark.tables.table import Heading, ReadOptions

USUAL_COMMENTS = "#%"


@dataclass(frozen=True)
class TextLayout:
    """A text file's columns, separator, comment marks and first line of data."""

    heading: Heading
    separator: str
    comment: str
    comment_is_certain: bool
    first_line: int
    """Where the data starts."""
    preamble: tuple[str, ...]
    """The lines above that."""
    sample: tuple[list[str], ...]
    flags: str
    """The start of the flags that say how to read this file: `--` or `--list-`."""
    split: Callable[[str, str], list[str] | None] = split
    warnings: tuple[str, ...] = ()
    """Warnings about guesses, without the file's name."""

    def is_comment(self, record: Record) -> bool | None:
        """Whether a line is a comment. None if it could be a row whose id starts with the mark."""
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


def detect_layout(lines: list[str], options: ReadOptions, name: str) -> TextLayout:
    dialect, is_list = options.dialect, options.is_list
    comment = USUAL_COMMENTS if dialect.comment is None else dialect.comment
    comment = "" if comment == "none" else comment
    if not is_list and not dialect.header and (style := styles.Attributes.of(lines)):
        return _of_attributes(lines, style, name)
    hint = re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.I) if lines else None
    body = ["", *lines[1:]] if hint else lines
    names = headers.HeaderNames(is_list, frozenset(map(name_key, options.asked)))
    unescaped = [styles.without_escapes(line, MARKS) for line in body[:2000]]
    separator = dialect.separator or (hint[1] if hint else None)
    separator = separator or detect_separator(unescaped, comment, name, names)
    is_escaped = dialect.escape == "backslash"
    if not dialect.escape:
        is_escaped = styles.has_escapes(body, separator)
    splitter = styles.split_escaped if is_escaped else split

    found = list(records(body, separator, comment, split=splitter))
    rows = [row for row in found if row.text.lstrip(SPACES)[0] not in comment]
    # A file whose every line starts with the mark is no file of comments.
    rows = rows or [row for row in found if not _is_plainly_comment(row.text.lstrip(SPACES))]
    title: list[Record] = []
    warnings: list[str] = []
    is_bipartite = bool(lines) and lines[0].startswith("% bip ")
    if lines and lines[0].startswith("%%MatrixMarket"):
        if "coordinate" not in lines[0] or "complex" in lines[0]:
            raise InputError(f"{name}: of MatrixMarket files, only real coordinate ones are read.")
        # The first row gives the matrix's size.
        first_line = rows[0].line + 1 if rows else 1
        is_bipartite = len({size for row in rows[:1] for size in (row.cells or [])[:2]}) > 1
        rows = rows[1:]
        header = None
    elif len(rows) > 1 and not dialect.header and headers.is_pandas_header(rows[0].cells):
        # Until the user has chosen the columns, that line stays a bad row.
        header, first_line = None, rows[0].line + bool(options.asked)
        rows = rows[1:]
        warnings += [] if options.asked else [headers.index_warning(is_list)]
    else:
        header, title = headers.find_header(rows, dialect.header, names, name)
        rows = rows[len(title) + 1 :] if header else rows[len(title) :]
        first_line = max([1 if hint else 0, *(r.line for r in (header, *title) if r)]) + 1
        if header and rows and headers.names_types(rows[0]):
            first_line = rows.pop(0).line + 1
    sample = [row.cells for row in rows if row.cells]
    if header is None and dialect.header is None and rows:
        header = headers.commented_header(found, rows[0], separator, comment, names)
        first_line = header.line + 1 if header else first_line
    if not sample and header is None:
        raise InputError(f"{name} is empty: it has no rows.")

    if header and header.cells:
        cells = trimmed(header.cells)
        columns = distinct([cell or str(number) for number, cell in enumerate(cells, 1)])
    else:
        width = Counter(len(trimmed(cells)) for cells in sample).most_common(1)[0][0]
        columns = tuple(str(number) for number in range(1, width + 1))
    guessed = header is not None and not dialect.header
    warnings += [f"skipped line {row.line} as a title." for row in title if is_list or not header]
    if is_list and not header and not options.asked:
        warnings += headers.one_row_warning(sample)
    if header and guessed and not is_list and headers.is_a_row(header, title, sample):
        warnings.append(
            f"line {header.line} was taken for the header, though its names "
            "are ids in other rows. "
            + for_caller("If it is a row, pass --header no, and otherwise --header yes.")
        )
    heading = Heading(name, columns, _numeric(columns, sample), bool(header), guessed, separator)
    if not header:
        times, words = (_columns_with(test, columns, sample) for test in (_is_time, _is_word))
        heading = replace(heading, times=times, words=words, is_bipartite=is_bipartite)
    return TextLayout(
        heading,
        separator,
        comment,
        dialect.comment is not None,
        first_line,
        tuple(lines[: first_line - 1]),
        tuple(sample),
        names.flags,
        splitter,
        tuple(warnings),
    )


def _of_attributes(lines: list[str], style: styles.Attributes, name: str) -> TextLayout:
    columns = distinct(["src", "dst", *style.names])
    sample = tuple(row.cells or [] for row in records(lines, style.separator, "#", split=style))
    heading = Heading(name, columns, _numeric(columns, [*sample]))
    return TextLayout(heading, style.separator, "#", True, 1, (), sample, "--", style)


def _is_time(cell: str) -> bool:
    return looks_like_a_time(cell) or looks_like_a_date(cell, None)


def _is_word(cell: str) -> bool:
    return not any(map(str.isdigit, cell))


def _columns_with(
    test: Callable[[str], bool], columns: tuple[str, ...], sample: list[list[str]]
) -> tuple[str, ...]:
    rows = [row for row in sample[:1000] if len(row) >= len(columns)]
    return tuple(n for k, n in enumerate(columns) if rows and all(test(row[k]) for row in rows))


def _numeric(columns: tuple[str, ...], sample: list[list[str]]) -> tuple[str, ...]:
    return tuple(name for k, name in enumerate(columns) if headers.mostly_numbers(sample, k))
