"""Published probabilities, and the profile of some hitting times, as Spark columns."""

from pyspark.sql import Column, Row
from pyspark.sql import functions as F

from frw_spark.engines.requests import PROFILE_POINTS, Profile
from frw_spark.solvers.certificate import Precision


def probability(value: Column, precision: Precision) -> Column:
    """A probability as published. Clipping to [0, 1] only brings it nearer the truth."""
    clipped = F.least(F.greatest(value, F.lit(0.0)), F.lit(1.0))
    return F.rint(clipped * 10.0**precision.places) / 10.0**precision.places


def profile_column(time: Column, with_times: bool = True) -> Column:
    """An aggregate of times: a struct of reached, nearest, farthest and the quantiles `times`."""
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
    """The `Profile` for a value of `profile_column`."""
    count = min(summary.reached, PROFILE_POINTS)
    if count < PROFILE_POINTS:
        # The middle of each node's share of the quantiles is that node's own time.
        points = (round((rank + 0.5) / count * (PROFILE_POINTS - 1)) for rank in range(count))
        return Profile(subject, count, tuple(summary.times[point] for point in points))
    return Profile(subject, summary.reached, tuple(summary.times))
