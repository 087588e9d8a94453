"""The paper's iteration, literally: each term is a join of the edges to the last, and a sum.

`(B t)_i = (1 − Σ_j c_ij / m_i) t_i + Σ_j (c_ij / m_i) t_j`. The blocks only certify the result.
"""

import numpy as np
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from frw_spark.engines.join.vectors import Vectors
from frw_spark.graph.totals import RowTotals
from frw_spark.platform import lineage
from frw_spark.runtime import column_math
from frw_spark.runtime.run import Run
from frw_spark.solvers.certificate import unrounded_proximity
from frw_spark.solvers.system import PerColumn, Residual

_KEY = ("id", "column")


class RowSeries:
    """A system for `series` whose vectors are rows: see `Vectors.unknowns`.

    `edges` has each edge from both ends: node, neighbour, conductance. `moving` has each id's sum.
    """

    def __init__(self, scope: Run, edges: DataFrame, moving: DataFrame, vectors: Vectors) -> None:
        self.iterations = vectors.system.iterations
        self._scope, self._edges, self._moving, self._vectors = scope, edges, moving, vectors
        self._held: lineage.Held | None = None
        self._rows = 0

    def certify(self) -> Residual:
        system = self._vectors.system
        if self._held is not None:
            self._vectors.restore(self.iterations, self.solution(self._scope))
        residual = system.certify()
        if self._held is None:
            self._state = self._vectors.unknowns(self._scope).join(self._moving, "id", "inner")
            self._rows = self._state.count()
        return residual

    def apply(self, beta: PerColumn) -> PerColumn:
        terms = self._state.select(F.col("id").alias("neighbour"), "column", "term")
        self._arriving = (
            self._edges.join(terms, "neighbour", "inner")
            .groupBy(F.col("node").alias("id"), "column")
            .agg(F.sum(F.col("conductance") * F.col("term")).alias("arriving"))
        )
        return beta

    def advance(self, alpha: PerColumn) -> Residual:
        is_active = F.col("column").isin(np.flatnonzero(alpha).tolist())
        staying = (F.col("mass") - F.col("moving")) * F.col("term")
        following = (staying + F.coalesce("arriving", F.lit(0.0))) / F.col("divisor")
        changes = {
            "x": F.col("x") + F.when(is_active, F.col("term")).otherwise(0.0),
            "last": F.col("term"),
            "term": F.when(is_active, following).otherwise(F.col("term")),
        }
        # Not a second join to the state: see `lineage.truncate`.
        own = (F.max(name).alias(name) for name in self._state.columns if name not in _KEY)
        both = self._state.unionByName(self._arriving, allowMissingColumns=True)
        state = both.groupBy(*_KEY).agg(*own, F.max("arriving").alias("arriving"))
        state = state.where(F.col("term").isNotNull())
        held = lineage.truncate(state.withColumns(changes).drop("arriving"))
        self._scope.on_exit(held.release)
        if self._held is not None:
            self._held.release()
        self._held, self._state, self.iterations = held, held.frame, self.iterations + 1
        ratio = F.abs("term") * F.col("divisor") / F.col("scale")
        ratios, rows = self._by_column(self._state, F.max(ratio), F.count("*"))
        RowTotals(self._rows).confirm(RowTotals(int(rows.sum())), "unknowns of the series")
        return Residual(ratios, ratios)

    def rank_change(self) -> PerColumn:
        """The Spark form of `BlockSystem.rank_change`."""
        now, before = F.col("x"), F.expr("x - last")
        extents = self._by_column(self._state, F.min(now), F.max(now), F.min(before), F.max(before))
        own = [F.array(*map(F.lit, each.tolist()))[F.col("column")] for each in extents]
        change = unrounded_proximity(now, own[0], own[1], column_math)
        change -= unrounded_proximity(before, own[2], own[3], column_math)
        return self._by_column(self._state, F.sum(F.abs(change)))[0]

    def solution(self, scope: Run) -> DataFrame:
        """The table of x, in the form that a checkpoint stores."""
        values = (
            sql
            for j in range(self._vectors.columns)
            for sql in (f"sum(if(column = {j}, x, 0d)) as high{j}", f"max(0d) as low{j}")
        )
        return self._state.groupBy(F.col("id").alias("node")).agg(*map(F.expr, values))

    def _by_column(self, state: DataFrame, *sums: Column) -> np.ndarray:
        values = np.zeros((len(sums), self._vectors.system.width))
        for column, *own in state.groupBy("column").agg(*sums).collect():
            values[:, column] = own
        return values
