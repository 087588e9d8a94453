"""Node ids and their types. An id keeps its type, and a float is an id only if it is exact."""

from collections.abc import Mapping, Sequence
from typing import Any

from pyspark.sql import Column, DataFrame, Row, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

from frw_spark.errors import InputError
from frw_spark.runtime.transfer import schema_of, to_spark
from frw_spark.runtime.union import union

_DIGITS: dict[type, int] = {T.ByteType: 3, T.ShortType: 5, T.IntegerType: 10, T.LongType: 19}
_EXACT_BITS: dict[type, int] = {T.FloatType: 24, T.DoubleType: 53}


def read_ids(frame: DataFrame, column: str, described: str) -> tuple[T.DataType, Column, Column]:
    """Return the type of a column's ids, the ids, and the fault of each float that is not exact."""
    cell, kind = F.col(column), frame.schema[column].dataType
    if bits := _EXACT_BITS.get(type(kind)):
        is_exact = (F.abs(cell) < 2**bits) & (cell % 1 == 0)
        fault = f"has an id that is not whole, or too large: a float merges ids above 2^{bits}"
        faults = F.when(~is_exact & ~F.isnan(cell), fault)
        return T.LongType(), F.when(is_exact, cell.cast("long")), faults
    if isinstance(kind, T.StringType | T.VarcharType | T.CharType | T.NullType):
        kind = T.StringType()
    elif not isinstance(kind, T.IntegralType | T.DecimalType | T.BinaryType):
        raise InputError(
            f"{described} has the type {kind.simpleString()}, and no id is one. "
            "Store ids as integers, decimals, text or bytes."
        )
    return kind, cell.cast(kind), F.lit(None).cast("string")


def common_type(kinds: Sequence[T.DataType]) -> T.DataType:
    """The narrowest type that holds all of these ids exactly."""
    if all(kind == kinds[0] for kind in kinds):
        return kinds[0]
    if any(isinstance(kind, T.BinaryType) for kind in kinds):
        raise InputError(
            "Some id columns hold bytes and some do not, so their ids could never match. "
            "Store them alike, or give every column a prefix."
        )
    if all(isinstance(kind, T.IntegralType) for kind in kinds):
        return max(kinds, key=lambda kind: _DIGITS[type(kind)])
    if all(isinstance(kind, T.NumericType) for kind in kinds):
        scale = max(getattr(kind, "scale", 0) for kind in kinds)
        whole = max(
            kind.precision - kind.scale if isinstance(kind, T.DecimalType) else _DIGITS[type(kind)]
            for kind in kinds
        )
        if whole + scale <= 38:
            return T.DecimalType(whole + scale, scale)
    return T.StringType()


def as_text(column: Column, kind: T.DataType) -> Column:
    """An id as users type it: bytes as 0x and hex digits, a decimal without trailing zeros."""
    if isinstance(kind, T.BinaryType):
        return F.concat(F.lit("0x"), F.lower(F.hex(column)))
    if isinstance(kind, T.DecimalType) and kind.scale:
        plain = F.regexp_replace(F.format_number(column, kind.scale), ",", "")
        return F.regexp_replace(plain, r"\.?0*$", "")
    return column.cast("string")


def as_read_text(column: Column, kind: T.DataType) -> Column:
    """Like `as_text`, but bytes that spell a text are that text. Impala and Hive store it so."""
    if not isinstance(kind, T.BinaryType):
        return as_text(column, kind)
    text = column.cast("string")
    return F.when(~text.rlike(r"[\p{Cc}\ufffd]"), text).otherwise(as_text(column, kind))


def union_by_id_type(frames: Sequence[DataFrame], *columns: str) -> DataFrame:
    """Union the frames, after casting their id `columns` to one `common_type`."""
    wanted = common_type([frame.schema[name].dataType for frame in frames for name in columns])

    def widened(frame: DataFrame, name: str) -> Column:
        if isinstance(wanted, T.StringType):
            return as_text(F.col(name), frame.schema[name].dataType)
        return F.col(name).cast(wanted)

    return union(f.withColumns({name: widened(f, name) for name in columns}) for f in frames)


def converted(name: str, kind: T.DataType, wanted: T.DataType) -> Column:
    """Convert a column's ids to another type, giving null where that type has no such id."""
    if kind == wanted:
        return F.col(name).cast(wanted)
    text = as_read_text(F.col(name), kind)
    if isinstance(wanted, T.StringType):
        return text
    if isinstance(wanted, T.BinaryType):
        is_hex = text.rlike("^0x([0-9a-fA-F]{2})+$")
        return F.when(is_hex, F.unhex(F.substring(text, 3, 2**30))).otherwise(text.cast("binary"))
    # A cast alone would round 7.4 to the id 7.
    scale = getattr(wanted, "scale", 0)
    exact = text.rlike(rf"^\s*[+-]?\d+(\.\d{{0,{scale}}}0*)?\s*$")
    number = f"try_cast(cast({name} as string) as decimal(38, {scale}))"
    return F.when(exact, F.expr(f"try_cast({number} as {wanted.simpleString()})"))


def node_table(spark: SparkSession, nodes: Mapping[int, Any], kind: T.DataType) -> DataFrame:
    """Make a table of index and node from ids that the driver holds."""
    columns: dict[str, object] = {"index": [*nodes], "node": [*nodes.values()]}
    return to_spark(spark, columns, schema_of(index="integer", node=kind))


def look_up(nodes: Mapping[int, Any], table: DataFrame, *columns: str) -> list[Row]:
    """Collect the index and the `columns` of each of `nodes` that `table` has, by index."""
    wanted = node_table(table.sparkSession, nodes, table.schema["node"].dataType)
    found = table.join(F.broadcast(wanted), "node", "inner").select("index", *columns)
    return sorted(found.collect())


def shown(node: object) -> str:
    """Format an id for a message or a printed table, with control characters escaped."""
    if isinstance(node, bytes | bytearray):
        return "0x" + node.hex()
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(node))
