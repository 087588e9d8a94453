"""Published values as Spark columns: the twins of what tasks compute in NumPy."""

from pyspark.sql import Column, Row
from pyspark.sql import functions as F

from frw_spark.engines.requests import PROFILE_POINTS, Profile
from frw_spark.solvers.certificate import Precision


def rounded(time: Column, precision: Precision) -> Column:
    """See `Precision.rounded`."""
    time = F.greatest(time, F.lit(1.0))
    shift = precision.digits - 1 - F.floor(F.log10(time))
    up, down = (F.pow(F.lit(10.0), F.greatest(power, F.lit(0))) for power in (shift, -shift))
    return F.rint(time * up / down) / up * down


def probability(value: Column, precision: Precision) -> Column:
    """A probability as published. Clipping to [0, 1] only brings it nearer the truth."""
    clipped = F.least(F.greatest(value, F.lit(0.0)), F.lit(1.0))
    return F.rint(clipped * 10.0**precision.places) / 10.0**precision.places


def proximity(
    time: Column, nearest: float, farthest: float, bound: float, precision: Precision
) -> Column:
    """`1 / time`, scaled to [0, 1]."""
    if precision.all_tie(nearest, farthest, bound):
        return F.lit(1.0)
    return (1 / time - 1 / farthest) / (1 / nearest - 1 / farthest)


def profile_column(time: Column, with_times: bool = True) -> Column:
    """An aggregate with the fields reached, nearest, farthest and times."""
    shares = [point / (PROFILE_POINTS - 1) for point in range(PROFILE_POINTS)]
    fractions = F.expr(f"array({', '.join(f'{share!r}d' for share in shares)})")
    times = F.percentile_approx(time, fractions, 2000) if with_times else F.array()
    return F.struct(
        F.count(time).alias("reached"),
        F.min(time).alias("nearest"),
        F.max(time).alias("farthest"),
        times.alias("times"),
    )


def profile_of(subject: int, summary: Row) -> Profile:
    """From a value of `profile_column`."""
    count = min(summary.reached, PROFILE_POINTS)
    if count < PROFILE_POINTS:
        # The middle of each node's share of the quantiles is that node's own time.
        points = (round((rank + 0.5) / count * (PROFILE_POINTS - 1)) for rank in range(count))
        return Profile(subject, count, tuple(summary.times[point] for point in points))
    return Profile(subject, summary.reached, tuple(summary.times))
