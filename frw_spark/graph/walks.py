"""A walk is a conductance on edges and a mass on nodes: it moves with probability `c_ij / m_i`."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from frw_spark.graph.clean import Graph
from frw_spark.graph.totals import GraphTotals, edge_checksum


class Edges(NamedTuple):
    """What a conductance may depend on: Spark columns in the join engine, and arrays in a task."""

    weight: Any
    src_degree: Any
    dst_degree: Any

    @property
    def proposal(self) -> Any:
        """The chance that `src` proposes `dst`."""
        return self.weight / self.src_degree

    @property
    def acceptance(self) -> Any:
        """The chance that `dst` accepts."""
        return self.weight / self.dst_degree


class Formula(NamedTuple):
    """Defines a walk, in arithmetic that works on columns and arrays alike.

    Both values must be positive, an edge's conductance must be the same from either end, and no
    node's conductances may add up to more than its mass.
    """

    conductance: Callable[[Edges], Any]
    mass: Callable[[Any], Any]
    """Of a node's degree."""
    uses_degrees: bool = True
    """Whether the conductance does. If not, the join engine is spared two joins."""


def frustrated(_: Graph) -> Formula:
    """The frustrated walk: one end proposes a move, and the other has to accept it."""
    return Formula(lambda edges: edges.proposal * edges.acceptance, mass=lambda degree: 1.0)


def simple(graph: Graph) -> Formula:
    """The simple random walk, in which every proposal is accepted."""
    # A power of two changes no digit, and keeps squares of weights within range.
    unit = 2.0 ** math.frexp(graph.weights[-1].high)[1]
    return Formula(lambda edges: edges.weight / unit, lambda degree: degree / unit, False)


WALKS: dict[str, Callable[[Graph], Formula]] = {"frustrated": frustrated, "simple": simple}
"""The walks by name. `WalkName`, in settings/declared.py, lists the same names."""


@dataclass(frozen=True)
class Walk:
    """A walk on a graph, or on some of its components, as DataFrames."""

    edges: DataFrame
    """src, dst, conductance, checksum: each pair once."""
    nodes: DataFrame
    """node, mass, neighbours, checksum."""
    totals: GraphTotals

    @classmethod
    def of(cls, graph: Graph, name: str) -> "Walk":
        """Join the degrees to both ends of each edge, and apply the walk's formula."""
        formula, edges = WALKS[name](graph), graph.edges
        if formula.uses_degrees:
            edges = with_end_values(edges, graph.degrees, "degree")
        conductance = formula.conductance(Edges(*map(F.col, Edges._fields))).alias("conductance")
        mass = F.lit(formula.mass(F.col("degree"))).alias("mass")
        return cls(
            edges.select("src", "dst", conductance, edge_checksum().alias("checksum")),
            graph.degrees.select("node", mass, "neighbours", "checksum"),
            graph.totals,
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
