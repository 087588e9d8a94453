"""A few of NumPy's functions, for Spark columns. With these, one formula can serve both."""

from pyspark.sql import Column
from pyspark.sql import functions as F

floor, log1p, log10, rint, sqrt = F.floor, F.log1p, F.log10, F.rint, F.sqrt


def maximum(values: Column, least: float) -> Column:
    return F.greatest(values, F.lit(least))


def clip(values: Column, least: float, most: float) -> Column:
    return F.least(maximum(values, least), F.lit(most))


def where(condition: Column, values: Column, otherwise: float) -> Column:
    return F.when(condition, values).otherwise(otherwise)
