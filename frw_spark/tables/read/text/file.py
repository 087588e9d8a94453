"""One text file, as far as its first bytes show it. The driver and the tasks both use this."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from frw_spark.errors import InputError
from frw_spark.settings.declared import Dialect
from frw_spark.tables.read.text import decoding
from frw_spark.tables.read.text.layout import TextLayout, detect_layout
from frw_spark.tables.read.text.rows import UNCLEAR, Parser, Row
from frw_spark.tables.table import Heading


@dataclass(frozen=True)
class Reading:
    """What holds for all of a table's files."""

    dialect: Dialect
    is_list: bool = False
    asked: tuple[str, ...] = ()
    """The column names that the user gave."""


@dataclass(frozen=True)
class TextFile:
    """`lines` has all of its lines, if the start was the whole file."""

    reading: Reading
    encoding: str
    layout: TextLayout
    lines: list[str] | None
    is_compressed: bool
    warnings: list[str]

    @classmethod
    def of(cls, raw: bytes, whole: bool, name: str, reading: Reading) -> "TextFile":
        dialect, start = reading.dialect, decoding.decompressed(raw, whole, name)
        encoding, doubt = decoding.encoding_of(start, whole, dialect.encoding, name)
        lines = decoding.lines_of(decoding.decoded(start, encoding))
        sample = lines if whole else lines[:-1]
        layout = detect_layout(sample, dialect, name, reading.is_list, reading.asked)
        warnings = [f"{name}: {each}" for each in (doubt, *layout.doubts) if each]
        kept = lines if whole else None
        return cls(reading, encoding, layout, kept, decoding.is_compressed(raw), warnings)

    def parser(self, first: Heading, columns: Mapping[str, str]) -> Parser:
        """For some columns of the table's first file."""
        own = self.layout.heading
        if own.named != first.named or len(own.columns) != len(first.columns):
            raise InputError(
                f"{own.table} and {first.table} have different columns. "
                "Make them alike, or give each a [[sources]] table of its own."
            )
        return Parser.of(self.layout, self.encoding, columns, self.reading.dialect.decimal)


def whole_file(parser: Parser, content: bytes) -> Iterator[Row]:
    name = parser.layout.heading.table
    try:
        data = decoding.decompressed(content, True, name)
    except InputError:
        return iter([[*[None] * len(parser.indexes), UNCLEAR + "is in a damaged archive", name]])
    return parser.whole_file(decoding.lines_of(decoding.decoded(data, parser.encoding)))
