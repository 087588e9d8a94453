"""Sums that come out the same, to the last bit, in any order."""

from collections.abc import Sequence

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

BITS = 27
RUNNING_SUMS = 4
MIDDLE_SIZE = 37
"""The size of the values from 1 to 2²⁷. Sizes run from 0 to twice this."""
_USUAL_SIZES = (-1, 0, 1)


def fingerprint(table: DataFrame) -> tuple[int, int | None]:
    """The number of rows, and the sum of their hashes. Both are stored, so they must not change."""
    cells = [part for name in table.columns for part in (F.col(name), F.isnull(name))]
    hashes = F.xxhash64(*cells).cast("decimal(38, 0)")
    count, total = table.agg(F.count("*"), F.sum(hashes)).collect()[0]
    return count, total and int(total)


def order_free_sums(
    table: DataFrame, keys: Sequence[str], column: str, *others: Column
) -> DataFrame:
    """For each value of `keys`: the sum of `column`, under that name, and `others`.

    The values must not be negative. Each is split into three parts, at the powers of two whose
    exponent is a multiple of `BITS`, and up to 2²⁶ parts of one size add up exactly. Every fourth
    size shares a running sum, in which the smaller parts are far too small to change the larger.
    """
    # Logarithms and powers are slow, so the usual sizes do without them.
    middle, limits = MIDDLE_SIZE, {size: 2.0 ** (BITS * (size + 1)) for size in _USUAL_SIZES}
    usual = (f"when {column} < {limit}d then {size + middle}" for size, limit in limits.items())
    any_size = f"int(least(greatest(log2({column}) / {BITS} + {middle}, 0), {2 * middle}))"
    tiny = f"when {column} < {2.0 ** (BITS * _USUAL_SIZES[0])}d then {any_size}"
    size = f"case {tiny} {' '.join(usual)} else {any_size} end as part_size"
    units = (f"when {size + middle} then {2.0 ** (BITS * size)}d" for size in _USUAL_SIZES)
    any_unit = f"pow(2d, {BITS} * (part_size - {middle}))"
    unit = f"case part_size {' '.join(units)} else {any_unit} end as unit"
    step = f"{2**BITS}d"
    parts = (
        table.selectExpr("*", size)
        .selectExpr("*", unit)
        .selectExpr(
            "*",
            f"floor({column} / unit) * unit as top",
            f"floor({column} / unit * {step}) * (unit / {step}) as upper",
        )
    )
    sums = (
        f"sum(case (part_size + {number}) % {RUNNING_SUMS} when 0 then top "
        f"when 1 then upper - top when 2 then {column} - upper else 0d end)"
        for number in range(RUNNING_SUMS)
    )
    return parts.groupBy(*keys).agg(F.expr(" + ".join(sums)).alias(column), *others)
