"""From input tables to rows of src, dst and weight, each with its fault if it has one."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from frw_spark.errors import InputError
from frw_spark.graph import ids
from frw_spark.graph.faults import NEGATIVE
from frw_spark.graph.spellings import Spelling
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


def edge_rows(inputs: Sequence[Input], spelling: Spelling) -> DataFrame:
    """Columns: src, dst, weight, fault, and for messages input, place, age and the `given` cells.

    `age` counts the days for which a half-life has lowered the weight.
    """
    parts = [(each, frame) for each in inputs for frame in each.table.parts(each.columns)]
    return ids.alike([_rows(*part, spelling) for part in parts], "src", "dst")


def _rows(each: Input, frame: DataFrame, spelling: Spelling) -> DataFrame:
    source, run_date = each.source, spelling.options.run_date
    cells = [
        ids.as_text(F.col(role), frame.schema[role].dataType)
        if role in ("src", "dst")
        else F.col(role).cast("string")
        for role in each.columns
    ]
    src, src_fault = _end(frame, each, "src", source.src_prefix, spelling)
    dst, dst_fault = _end(frame, each, "dst", source.dst_prefix, spelling)
    weight = _weight(frame, each) if "weight" in each.columns else F.lit(1.0)
    weight = F.abs(weight) if source.absolute_weights else weight
    fault = (
        F.when(src.isNull() | dst.isNull(), "has a null or empty id")
        .when(weight.isNull(), "has a weight that is missing or not a number")
        .when(F.isnan(weight) | (F.abs(weight) == math.inf), "has a weight that is not finite")
        .when(weight < 0, NEGATIVE)
    )
    age = F.lit(0)
    if source.time and run_date:
        # Partitions first, since working out how times are spelled reads the rows.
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
    frame: DataFrame, each: Input, role: str, prefix: str, spelling: Spelling
) -> tuple[Column, Column]:
    """The node, and why it is none."""
    kind = ids.id_type(frame, role, f"{each.name}: the column {each.columns[role]!r}")
    stored, inexact = ids.stored_ids(frame, role, kind)
    node, fault = spelling.mended(stored, kind), F.coalesce(inexact, spelling.fault(stored, kind))
    if isinstance(kind, T.StringType | T.BinaryType):
        # An empty id is a missing one: as a node it would join everyone who lacks an id.
        node = F.when(F.octet_length(node) > 0, node)
    return F.concat(F.lit(prefix), ids.as_text(node, kind)) if prefix else node, fault


def as_number(frame: DataFrame, name: str) -> Column | None:
    """A column as doubles, null where it holds no number. None if its type can hold none."""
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
