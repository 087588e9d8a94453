"""Solving for the measurements that features are made of, and gathering them by node."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from frw_spark.engines.requests import EVERY_NODE, SeedRequest, Solution
from frw_spark.fraud.features.graph_and_labels import FOLDS, PLACES, positions, value_count
from frw_spark.graph.ids import as_text
from frw_spark.graph.totals import RowTotals
from frw_spark.measures.pagerank import DAMPING, simple_mass
from frw_spark.measures.problem import Problem
from frw_spark.runtime.union import union

HORIZONS = {"frustrated": (5.0, 100.0), "simple": (DAMPING / (1 - DAMPING),)}
"""The mean moves of each diffusion: `near` and `far` on the frustrated walk, then `simple`."""
GOAL = 10.0 ** -(PLACES + 1)
FIRST_GROUP = 2**24
"""Groups below this are the caller's."""


class FeatureBuilder:
    """Measures the listed and the labelled nodes, around some seed sets.

    `known` has seed_set, node and confidence. Sets count from 0, and `sizes` has the size of each.
    """

    def __init__(self, problem: Problem, known: DataFrame, sizes: Sequence[int], salt: int) -> None:
        self.problem, self.known, self.sizes, self.salt = problem, known, sizes, salt
        self._wanted = problem.listed.unionByName(known.select("node"))
        self.plan = problem.planner.plan(self._wanted)
        self._solutions: dict[str, DataFrame] = {}

    def draw(self, purpose: str) -> Column:
        """A random number for each `node`, from its id and `salt` alone, which is `--seed`."""
        text = as_text(F.col("node"), self.problem.graph.id_type)
        return F.xxhash64(F.lit(purpose), F.lit(str(self.salt)), text)

    def solve_with(
        self, walk: str, seeds: DataFrame | None, requests: Sequence[tuple[str, SeedRequest]]
    ) -> tuple[Solution, list[float]]:
        """Solve the caller's systems and this walk's features together, to ship the graph once."""
        group = FIRST_GROUP + F.col("seed_set") * FOLDS + self._fold
        own = self.known.select(group.alias("group"), "node", F.col("confidence").alias("strength"))
        together = [*requests, *(("the features", each) for each in self._requests(walk))]
        solved, bounds = replace(self.problem, walk=walk).solve_for_seeds(
            self.plan, own if seeds is None else own.unionByName(seeds), together
        )
        is_callers = F.col("request") < len(requests)
        self._solutions[walk] = solved.rows.where(~is_callers)
        rows = solved.rows.where(is_callers).drop("values")
        return replace(solved, rows=rows), bounds[: len(requests)]

    @cached_property
    def table(self) -> DataFrame:
        """Solve any walk not yet solved. Return node, fold and `values`, in `LAYOUT`'s order."""
        run, degrees = self.problem.run, self.problem.graph.degrees
        for walk in HORIZONS:
            if walk not in self._solutions:
                self.solve_with(walk, None, [])
        with run.stage("gather the features"):
            sums = F.array("degree", F.col("neighbours").cast("double")).alias("values")
            last = degrees.select("node", F.lit(0).alias("request"), F.lit(0).alias("group"), sums)
            parts = union(
                rows.select("node", F.lit(place).alias("place"), "request", "group", "values")
                for place, rows in enumerate([*(self._solutions[walk] for walk in HORIZONS), last])
            )
            expected = self.problem.graph.counts.nodes
            if self.problem.candidates is not None:
                parts = parts.join(self._wanted, "node", "left_semi")
                expected = self._wanted.distinct().count()
            in_order = F.sort_array(F.collect_list(F.struct("place", "request", "group", "values")))
            nodes = parts.groupBy("node").agg(F.flatten(in_order["values"]).alias("values"))
            table = run.materialise(nodes.withColumn("fold", self._fold))
            whole = table.where(F.size("values") == value_count(len(self.sizes))).count()
            RowTotals(expected).confirm(RowTotals(whole), "nodes with all their features")
            return table

    def restricted_to(self, sets: range) -> "FeatureBuilder":
        """A builder that has only these seed sets, numbered from 0 again. It solves nothing."""
        spans = positions(len(self.sizes), sets).values()
        values = F.concat(*(F.slice("values", span.start + 1, len(span)) for span in spans))
        part = copy(self)
        part.table = self.table.withColumn("values", values)
        part.sizes = self.sizes[sets.start : sets.stop]
        known = self.known.where(F.col("seed_set").between(sets[0], sets[-1]))
        part.known = known.withColumn("seed_set", F.col("seed_set") - sets.start)
        return part

    @property
    def _fold(self) -> Column:
        return F.pmod(self.draw("fold"), F.lit(FOLDS)).cast("int")

    def _requests(self, walk: str) -> list[SeedRequest]:
        groups = tuple(range(FIRST_GROUP, FIRST_GROUP + len(self.sizes) * FOLDS))
        unit = 1.0
        if walk == "simple":
            # A seed is as strong as the average node is heavy, as it is in the frustrated walk.
            unit = simple_mass(self.problem.graph) / self.problem.graph.counts.nodes
        goal = min(GOAL, self.problem.solver.precision.probability_goal)
        spreads = [
            SeedRequest("spread", (*groups, EVERY_NODE), goal, horizon, unit=unit)
            for horizon in HORIZONS[walk]
        ]
        return [*spreads, SeedRequest("surroundings", groups if walk == "simple" else (), goal)]
