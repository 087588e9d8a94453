"""Opening `sql:QUERY`, and finding out which tables and files it reads."""

import re
import uuid
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import dropwhile, takewhile

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from frw_spark.errors import InputError
from frw_spark.runtime.run import Run, spark_settings
from frw_spark.settings import sql
from frw_spark.settings.sql import QUERY, Span, Token, quoted
from frw_spark.tables.catalog.names import PREFIX, TableName
from frw_spark.tables.columns import WEIGHT_NAMES, name_key
from frw_spark.tables.sql_columns import UNREAD, SqlColumns
from frw_spark.tables.table import FrameTable, Table

_ALIAS = re.compile(r"SubqueryAlias (\S.*\..+)$", re.M)


@dataclass(frozen=True, kw_only=True)
class QueryTable(FrameTable):
    """The rows of a query."""

    text: str
    """The query as Spark got it."""
    planned: DataFrame
    """Its rows with their lineage, which `frame` lacks if they were computed once and kept."""
    tables: Sequence[Table]
    """Those that it names by a path in quotes."""
    paths: Sequence[str]
    """Those that it names as Spark does, as in parquet.`PATH`."""

    def filters_by(self, column: str) -> bool:
        """Whether the query has this column in a condition."""
        tokens = sql.query_tokens(self.name.removeprefix(QUERY))
        conditions = dropwhile(lambda token: not token.is_one_of("where", "having"), tokens)
        names = {token.value.lower() for token in conditions if token.is_identifier}
        return self.heading.path(column)[-1].lower() in names

    def files(self) -> list[str]:
        own = FrameTable(self.name, self.planned).files()
        return sorted({*own, *(file for each in self.tables for file in each.files())})

    def inputs(self) -> list[str]:
        """Each path and each `table:NAME` that it reads, also through a view."""
        spark = self.frame.sparkSession
        with spark_settings(spark, {"spark.sql.maxPlanStringLength": 2**30}):
            plan = spark.sql(f"explain extended {self.text}").collect()[0][0]
        # A server may cut plans short and refuse that setting. The text then shows all but views.
        found = _ALIAS.findall(plan) if "Optimized Logical Plan" in plan else _named(self.text)
        names = (PREFIX + name for name in found if TableName.is_valid(name))
        return [*dict.fromkeys([*(each.name for each in self.tables), *self.paths, *names])]


def open_query(run: Run, path: str, open_file: Callable[[str], Table]) -> QueryTable:
    """Open a query. `open_file` opens what it names as `FROM 'PATH'`, as it would any input."""
    query = path.removeprefix(QUERY)
    try:
        tokens = sql.query_tokens(query)
    except sql.SqlError as fault:
        raise InputError(f"{path} must be one SELECT, and {fault}.") from None
    query, tables = query[: tokens[-1].end], []
    changes: dict[Span, str] = {}
    for token in sql.quoted_paths(tokens):
        tables.append(open_file(token.value))
        rows, casts = _all_of(tables[-1], query, tokens)
        changes |= {**casts, (token.start, token.end): _view_of(run, rows)}
    text = f"select * from ({sql.edited(query, changes)})"
    frame = planned = run.spark.sql(text)
    _ = frame.schema  # Spark Connect finds a mistake only when asked.
    is_cut = any(token.is_one_of("limit", "offset") for token in tokens)
    if is_cut or sql.calls(tokens, *sql.UNSTABLE):
        frame = run.materialise(frame)
    paths = [*_spark_paths(tokens)]
    return QueryTable(path, frame, text=text, planned=planned, tables=tables, paths=paths)


def _named(query: str) -> Iterator[str]:
    """The names that follow FROM or JOIN."""
    tokens = sql.query_tokens(query)
    for k in (k for k, token in enumerate(tokens) if token.is_one_of("from", "join")):
        dots = len([*takewhile(lambda token: token.is_one_of("."), tokens[k + 2 :: 2])])
        parts = tokens[k + 1 : k + 2 + 2 * dots : 2]
        if all(part.is_identifier for part in parts):
            yield ".".join(quoted(part.value) for part in parts)


def _spark_paths(tokens: Sequence[Token]) -> Iterator[str]:
    formats = ("parquet", "orc", "json", "csv", "text", "avro", "binaryfile", "xml", "delta")
    for format, dot, name in zip(tokens, tokens[1:], tokens[2:], strict=False):
        if format.is_identifier and format.value.lower() in formats and dot.is_one_of("."):
            if name.is_identifier and format.value.lower() == "delta":
                yield f"{PREFIX}delta.{quoted(name.value)}"
            if name.is_identifier:
                yield name.value


def _view_of(run: Run, rows: DataFrame) -> str:
    """Make a view that lasts as long as the run."""
    name = f"frw_{uuid.uuid4().hex}"
    rows.createTempView(name)
    run.on_exit(partial(run.spark.catalog.dropTempView, name))
    return name


def _all_of(table: Table, query: str, tokens: Sequence[Token]) -> tuple[DataFrame, dict[Span, str]]:
    """All of a table's columns, and the casts that the query needs for them.

    A query cannot tell a row that could not be read from a good one, so such a row fails it.
    """
    if type(table) is FrameTable:
        return table.frame, {}
    heading = table.heading
    weights = (name for name in heading.numeric if name_key(heading.own_name(name)) in WEIGHT_NAMES)
    own = SqlColumns.of(heading, heading.leaves(), next(weights, None), query, tokens)
    rows = table.select(own.roles)
    seen = own.in_rows(rows)
    fault = F.coalesce("fault", F.when(seen.is_unread, UNREAD))
    numbers = sorted({use.role for use in own.uses})
    for bad in rows.where(fault.isNotNull()).select(fault, "place", *numbers).take(1):
        raise InputError(
            f"{table.name} has a row that {bad[0].lstrip('?')}: {bad.place or bad[2:]}. A query "
            "reads only whole tables, so fix that row."
        )
    return rows.select(*seen.columns), seen.casts
