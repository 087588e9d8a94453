"""Telling what the rows of each kind stand for, so that they can be put in words."""

import re
from dataclasses import dataclass

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from frw_spark.graph.kinds import MOST_KINDS

SAMPLED_ROWS = 200_000
_EVENTS = re.compile("(?i)pay|transfer|transaction|purchase|order|trade|call|review|rating|log")


@dataclass(frozen=True)
class KindTraits:
    """The fields are stored keys."""

    has_amounts: bool = True
    """False if every row has the weight 1."""
    names_a_thing: bool = False
    """Whether its rows tie nodes to things of that name, such as devices, which they can share."""


def kind_traits(rows: DataFrame) -> dict[str | None, KindTraits]:
    """For the commonest kinds of `Dealings.rows`.

    A kind names a thing if no node stands at both ends of its rows, and they are no payments: they
    have no amounts, or no direction where other rows have one.
    """
    sums = rows.groupBy("kind").agg(
        F.count("*").alias("rows"),
        F.expr("count_if(amount != 1) > 0 as has_amounts"),
        F.max("directed").alias("directed"),
    )
    kinds = sums.orderBy(F.desc("rows"), "kind").take(MOST_KINDS)
    any_directed = any(each.directed for each in kinds)
    possible = {
        each.kind: each.rows
        for each in kinds
        if each.kind and not _EVENTS.search(each.kind)
        if not each.has_amounts or (any_directed and not each.directed)
    }
    things = possible.keys() - _with_nodes_at_both_ends(rows, possible) if possible else set()
    return {each.kind: KindTraits(each.has_amounts, each.kind in things) for each in kinds}


def _with_nodes_at_both_ends(rows: DataFrame, counts: dict[str, int]) -> set[str]:
    """Of the kinds in `counts`. On many rows, only a sample of the nodes is looked at."""
    ends = rows.where(F.col("kind").isin(*counts))
    ends = ends.select("kind", F.posexplode(F.array("src", "dst")).alias("end", "node"))
    many = {kind: count // SAMPLED_ROWS for kind, count in counts.items() if count > SAMPLED_ROWS}
    one_in = F.coalesce(*(F.when(F.col("kind") == F.lit(k), n) for k, n in many.items()), F.lit(1))
    sample = ends.where(F.pmod(F.xxhash64("node"), one_in) == 0)
    nodes = sample.groupBy("kind", "node").agg(F.expr("min(end) != max(end) as is_both"))
    return {row.kind for row in nodes.where("is_both").select("kind").distinct().collect()}
