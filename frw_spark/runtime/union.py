"""Stacking any number of tables."""

from collections.abc import Iterable
from functools import reduce

from pyspark.sql import DataFrame


def union(tables: Iterable[DataFrame]) -> DataFrame:
    """By name, and pairwise, so that thousands of tables make a shallow plan."""
    parts = list(tables)
    while len(parts) > 1:
        parts = [reduce(DataFrame.unionByName, parts[k : k + 2]) for k in range(0, len(parts), 2)]
    return parts[0]
