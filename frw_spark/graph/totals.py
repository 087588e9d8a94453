"""Proof that the graph in a solver is the graph that was read.

Each clean edge has a checksum, a hash of its ends and weight. A node's checksum is the sum of its
edges'. Both travel with their rows all the way to the solver, which adds them up again.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from frw_spark.errors import MismatchError


class RowTotals(NamedTuple):
    """A number of rows and the sum of their checksums. Their order changes neither."""

    rows: int = 0
    checksum: int = 0

    @classmethod
    def total(cls, parts: Iterable["RowTotals"]) -> "RowTotals":
        return cls(*map(sum, zip(*parts, strict=True)))

    def less(self, part: "RowTotals") -> "RowTotals":
        return RowTotals(self.rows - part.rows, self.checksum - part.checksum)

    def confirm(self, found: "RowTotals", what: str) -> None:
        """Fail unless `found`, the tally of `what`, is this one."""
        if found == self:
            return
        fault = f"number {found.rows:,}, and the cleaned input has {self.rows:,}"
        if found.rows == self.rows:
            fault = "do not have the checksum of the cleaned input"
        raise MismatchError(
            f"The {what} {fault}. Spark lost or repeated rows, or the input changed during the "
            "run. Nothing was published. Run it again, and if that fails too, upgrade Spark."
        )


@dataclass(frozen=True)
class GraphTotals:
    """The tallies of a graph, or of some whole components of it."""

    nodes: RowTotals
    edges: RowTotals

    @classmethod
    def of_sums(cls, nodes: int, ends: int, checksum: int) -> "GraphTotals":
        """From sums over the nodes, which count every edge from both of its ends."""
        return cls(RowTotals(nodes, checksum), RowTotals(ends // 2, checksum // 2))

    @classmethod
    def total(cls, parts: Iterable["GraphTotals"]) -> "GraphTotals":
        parts = list(parts)
        return cls(RowTotals.total(p.nodes for p in parts), RowTotals.total(p.edges for p in parts))

    @classmethod
    def taken(cls, nodes: DataFrame, edges: DataFrame) -> "GraphTotals":
        """Count two tables in one job. A row of `edges` stands for `pairs` edges of the input."""
        rows = nodes.selectExpr("true as is_node", "1L as pairs", "checksum").unionByName(
            edges.selectExpr("false as is_node", "pairs", "checksum")
        )
        sums = rows.groupBy("is_node").agg(F.sum("pairs"), F.sum("checksum")).collect()
        found = {is_node: RowTotals(*tally) for is_node, *tally in sums}
        return cls(found.get(True, RowTotals()), found.get(False, RowTotals()))

    def less(self, part: "GraphTotals") -> "GraphTotals":
        return GraphTotals(self.nodes.less(part.nodes), self.edges.less(part.edges))

    def confirm(self, found: "GraphTotals", where: str) -> None:
        self.nodes.confirm(found.nodes, f"nodes {where}")
        self.edges.confirm(found.edges, f"edges {where}")


def edge_checksum() -> Column:
    """Of a clean edge. It has 32 bits, so that sums of it do not overflow."""
    return F.hash("src", "dst", "weight")


def sums_over_nodes() -> list[Column]:
    """Aggregates over a table of degrees, which give the arguments of `GraphTotals.of_sums`."""
    return [
        F.count("*").alias("nodes"),
        F.coalesce(F.sum("neighbours"), F.lit(0)).alias("ends"),
        F.coalesce(F.sum("checksum"), F.lit(0)).alias("checksum"),
    ]
