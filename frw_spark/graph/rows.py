"""Read input tables as rows of src, dst and weight, and mark each bad row with its fault."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from frw_spark.errors import InputError
from frw_spark.graph import ids
from frw_spark.graph.bad_rows import NEGATIVE
from frw_spark.graph.spellings import IdRules
from frw_spark.runtime.run import Run, log
from frw_spark.settings.caller import for_caller
from frw_spark.settings.declared import Source
from frw_spark.tables.columns import described, edge_columns
from frw_spark.tables.dates import day_of, within
from frw_spark.tables.table import Table

_NUMBER = r"^\s*[+-]?((\d+\.?\d*|\.\d+)([eE][+-]?\d+)?|(?i)inf(inity)?|nan)\s*$"


@dataclass(frozen=True)
class Input:
    """A source, its table, and the columns chosen for each role."""

    source: Source
    table: Table
    columns: dict[str, str]

    @classmethod
    def of(cls, run: Run, source: Source, table: Table) -> "Input":
        columns = edge_columns(table.heading, source, run.warn)
        unweighted = "" if "weight" in columns else ", weight = 1 a row"
        log.info("%s: %s%s", table.heading.table, described(columns), unweighted)
        return cls(source, table, columns)

    @property
    def name(self) -> str:
        return self.source.edges or self.table.heading.table


def edge_rows(inputs: Sequence[Input], id_rules: IdRules) -> DataFrame:
    """Union all inputs as src, dst, weight, fault, and for messages input, place, age and given.

    `given` has the cells as read. `age` counts the days over which a half-life lowered the weight.
    """
    parts = [_rows(i, frame, id_rules) for i in inputs for frame in i.table.parts(i.columns)]
    return ids.union_by_id_type(parts, "src", "dst")


def _rows(each: Input, frame: DataFrame, id_rules: IdRules) -> DataFrame:
    source = each.source
    cells = [
        ids.as_text(F.col(role), frame.schema[role].dataType)
        if role in ("src", "dst")
        else F.col(role).cast("string")
        for role in each.columns
    ]
    src, src_fault = _end(frame, each, "src", source.src_prefix, id_rules)
    dst, dst_fault = _end(frame, each, "dst", source.dst_prefix, id_rules)
    weight = _weight(frame, each) if "weight" in each.columns else F.lit(1.0)
    weight = F.abs(weight) if source.absolute_weights else weight
    fault = (
        F.when(src.isNull() | dst.isNull(), "has a null or empty id")
        .when(weight.isNull(), "has a weight that is missing or not a number")
        .when(F.isnan(weight) | (F.abs(weight) == math.inf), "has a weight that is not finite")
        .when(weight < 0, NEGATIVE)
    )
    age = F.lit(0)
    if source.time and (run_date := id_rules.options.run_date):
        # Partitions first, since working out how times are written reads the rows.
        if source.date_partition:
            partition = day_of(frame, "date_partition", source.date_order, each.name)
            frame = frame.where(within(partition, run_date, source.window_days))
        day = day_of(frame, "time", source.date_order, each.name)
        frame = frame.where(within(day, run_date, source.window_days))
        fault = fault.when(day.isNull(), "has a time that is missing or not a date")
        if source.half_life_days:
            age = F.datediff(F.lit(run_date), day)
            weight = weight * F.pow(F.lit(0.5), age / source.half_life_days)
    return frame.select(
        src.alias("src"),
        dst.alias("dst"),
        (weight * source.scale).alias("weight"),
        F.coalesce(F.col("fault"), src_fault, dst_fault, fault).alias("fault"),
        F.lit(each.name).alias("input"),
        "place",
        age.alias("age"),
        F.array(*cells).alias("given"),
    )


def _end(
    frame: DataFrame, each: Input, role: str, prefix: str, id_rules: IdRules
) -> tuple[Column, Column]:
    """Return the id of one end of an edge, and its fault if it is no usable id."""
    kind, as_read, inexact = ids.read_ids(
        frame, role, f"{each.name}: the column {each.columns[role]!r}"
    )
    node = id_rules.normalised_id(as_read, kind)
    if isinstance(kind, T.StringType | T.BinaryType):
        # An empty id is a missing one: as a node it would join everyone who lacks an id.
        node = F.when(F.octet_length(node) > 0, node)
    if prefix:
        node = F.concat(F.lit(prefix), ids.as_text(node, kind))
    return node, F.coalesce(inexact, id_rules.fault(as_read, kind))


def as_number(frame: DataFrame, name: str) -> Column | None:
    """Cast a column to doubles, with null for other text. None if its type holds no numbers."""
    kind = frame.schema[name].dataType
    if isinstance(kind, T.NumericType | T.NullType):
        return F.col(name).cast("double")
    if isinstance(kind, T.StringType):
        return F.when(F.col(name).rlike(_NUMBER), F.expr(f"try_cast({name} as double)"))
    return None


def _weight(frame: DataFrame, each: Input) -> Column:
    if (weight := as_number(frame, "weight")) is not None:
        return weight
    kind = frame.schema["weight"].dataType
    raise InputError(
        f"{each.name}: the weight column {each.columns['weight']!r} has the type "
        f"{kind.simpleString()}, not a number. "
        + for_caller("Pass --weight COLUMN or --count-rows.")
    )
