"""A walk is a conductance on edges and a mass on nodes: it moves with probability `c_ij / m_i`."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import DataType

from frw_spark.graph.clean import Graph
from frw_spark.graph.totals import GraphTotals, edge_checksum


@dataclass(frozen=True)
class Walk:
    """One kind of walk on a graph, or on some of its components."""

    edges: DataFrame
    """src, dst, conductance, checksum: each pair once."""
    nodes: DataFrame
    """node, mass, neighbours, checksum."""
    totals: GraphTotals

    @classmethod
    def of(cls, graph: Graph, edges: DataFrame, conductance: Column, mass: Column) -> "Walk":
        """Define a walk by a `conductance` over `edges`, and a `mass` over the graph's degrees.

        Both must be positive, and no node's conductances may add up to more than its mass.
        """
        checksum = edge_checksum().alias("checksum")
        return cls(
            edges.select("src", "dst", conductance.alias("conductance"), checksum),
            graph.degrees.select("node", mass.alias("mass"), "neighbours", "checksum"),
            graph.totals,
        )

    @property
    def id_type(self) -> DataType:
        return self.nodes.schema["node"].dataType


def frustrated(graph: Graph) -> Walk:
    """The frustrated walk: one end proposes a move, and the other has to accept it."""
    edges = with_transition_probabilities(graph.edges, graph.degrees)
    return Walk.of(graph, edges, F.col("proposal") * F.col("acceptance"), mass=F.lit(1.0))


def simple(graph: Graph) -> Walk:
    """The simple random walk, in which every proposal is accepted."""
    # A power of two changes no digit, and keeps squares of weights within range.
    unit = 2.0 ** math.frexp(graph.weights[-1].high)[1]
    return Walk.of(graph, graph.edges, F.col("weight") / unit, mass=F.col("degree") / unit)


WALKS: dict[str, Callable[[Graph], Walk]] = {"frustrated": frustrated, "simple": simple}
"""The walks by name. `WalkName`, in settings/declared.py, lists the same names."""


def with_transition_probabilities(edges: DataFrame, degrees: DataFrame) -> DataFrame:
    """Add the chance that `src` proposes `dst`, and that `dst` accepts."""
    return with_end_values(edges, degrees, "degree").select(
        "src",
        "dst",
        "weight",
        (F.col("weight") / F.col("src_degree")).alias("proposal"),
        (F.col("weight") / F.col("dst_degree")).alias("acceptance"),
    )


def with_end_values(
    edges: DataFrame, nodes: DataFrame, *columns: str, ends: tuple[str, str] = ("src", "dst")
) -> DataFrame:
    """Add columns of `nodes` for both ends of each edge, as src_COLUMN and dst_COLUMN."""
    for end in ends:
        values = (F.col(column).alias(f"{end}_{column}") for column in columns)
        edges = edges.join(nodes.select(F.col("node").alias(end), *values), end, "inner")
    return edges


def both_ways(edges: DataFrame, value: str = "conductance") -> DataFrame:
    """Each edge as seen from either end: node, neighbour and its `value`."""
    src, dst = F.col("src"), F.col("dst")
    forward = edges.select(src.alias("node"), dst.alias("neighbour"), value)
    backward = edges.select(dst.alias("node"), src.alias("neighbour"), value)
    return forward.unionByName(backward)
