"""Gathering each family's columns into one table, with a row for each node."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from frw_spark.engines.requests import EVERY_NODE, SeedRequest, Solution
from frw_spark.fraud.features import attributes, directed_labels, neighbours
from frw_spark.fraud.features.feature import PLACES
from frw_spark.fraud.features.labels import FOLDS
from frw_spark.fraud.features.recipe import Recipe
from frw_spark.graph.ids import as_text
from frw_spark.graph.totals import RowTotals
from frw_spark.measures.pagerank import DAMPING, simple_mass
from frw_spark.measures.problem import Problem
from frw_spark.runtime.joins import broadcast_if_few
from frw_spark.runtime.union import union

HORIZONS = {
    "frustrated": {"near": 5.0, "far": 100.0},
    "simple": {"simple": DAMPING / (1 - DAMPING)},
}
"""The mean moves of each walk's diffusions."""
SURROUNDINGS = {
    "frustrated": (None, "move_rate", None),
    "simple": ("share_by_set", "log_degree_ratio", None, "component_size"),
}
"""The names of the values that a request for each walk's surroundings gives. None is not used."""
COUNTS = ("degree", "double(neighbours) as neighbours")
GOAL = 10.0 ** -(PLACES + 1)
WANTED_GROUP, FIRST_GROUP = 2**24 - 1, 2**24
"""Groups below these are the caller's."""


def draw(problem: Problem, purpose: str, salt: int) -> Column:
    """A random number for each `node`, from its id and `salt` alone, which is `--seed`."""
    text = as_text(F.col("node"), problem.graph.id_type)
    return F.xxhash64(F.lit(purpose), F.lit(str(salt)), text)


class FeatureBuilder:
    """Measures the `wanted` nodes around some seed sets: by default, the listed ones and seeds.

    `seeds` has seed_set, node and confidence, and the sets count from 0. The seeds are split into
    folds only if `is_folded`, which is needed if they are examples too.
    """

    def __init__(
        self,
        problem: Problem,
        recipe: Recipe,
        seeds: DataFrame,
        set_count: int,
        salt: int,
        is_folded: bool = True,
        wanted: DataFrame | None = None,
    ) -> None:
        self.problem, self.recipe, self.seeds, self.salt = problem, recipe, seeds, salt
        self._folds = FOLDS if is_folded else 1
        self._width = set_count * self._folds
        # The engines can leave out the others' rows, which pays if the wanted nodes are a sample.
        self._only = None if wanted is None else WANTED_GROUP
        if wanted is None and problem.candidates is not None:
            nodes = problem.candidates.unionByName(seeds.select("node"))
            wanted = problem.run.cache(nodes.distinct())
        self._wanted = wanted
        self.plan = problem.planner.plan(problem.listed if wanted is None else wanted)
        self._solutions: dict[str, DataFrame] = {}

    def solve_with(
        self, walk: str, seeds: DataFrame | None, requests: Sequence[tuple[str, SeedRequest]]
    ) -> tuple[Solution, list[float]]:
        """Solve the caller's systems and this walk's features together, to ship the graph once."""
        own = self._placed_seeds.selectExpr(f"{FIRST_GROUP} + place as group", "node", "strength")
        if self._only and self._wanted is not None:
            own = own.union(self._wanted.selectExpr(str(self._only), "node", "1d"))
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
        """Solve any walk not yet solved. Return node, fold, and each family's named columns."""
        problem, recipe, run = self.problem, self.recipe, self.problem.run
        for walk in HORIZONS:
            if walk not in self._solutions:
                self.solve_with(walk, None, [])
        with run.stage("gather the features"):
            wanted, expected = self._wanted, problem.graph.counts.nodes
            if wanted is not None:
                expected = wanted.count()
                wanted = broadcast_if_few(wanted, expected)

            def of_wanted(rows: DataFrame) -> DataFrame:
                return rows if wanted is None else rows.join(wanted, "node", "left_semi")

            table = self._solved_columns(of_wanted(self._solved_parts()))
            counts = of_wanted(problem.graph.degrees).selectExpr("node", *COUNTS)
            counts = counts.withColumn("fold", self._fold)
            table = table.join(counts, "node", "inner")
            if recipe.is_directed:
                own = directed_labels.measurements(problem, self._placed_seeds, self._width, wanted)
                table = table.join(own, "node", "inner")
            if recipe.attributes and problem.attributes:
                own = attributes.columns(problem.attributes, recipe.attributes, problem.day)
                table = table.join(of_wanted(own), "node", "left")
            if recipe.averaged:
                own = neighbours.columns(problem, recipe.averaged, wanted)
                table = table.join(own, "node", "inner")
            # The widest come last, since each join copies the rows.
            if recipe.flows:
                own = recipe.flows.columns(problem, wanted, expected / problem.graph.counts.nodes)
                table = table.join(own, "node", "inner")
            table = run.materialise(table)
            RowTotals(expected).confirm(RowTotals(table.count()), "nodes with all their features")
            return table

    def table_of(self, sets: range) -> DataFrame:
        """The table, with only these seed sets."""
        table, start, count = self.table, sets.start * self._folds + 1, len(sets) * self._folds
        names = [f.name for f in table.schema if f.dataType.typeName() == "array"]
        return table.withColumns({name: F.slice(name, start, count) for name in names})

    def _solved_parts(self) -> DataFrame:
        return union(
            self._solutions[walk].selectExpr("node", f"{k} as walk", "request", "group", "values")
            for k, walk in enumerate(HORIZONS)
        )

    def _solved_columns(self, parts: DataFrame) -> DataFrame:
        """Gather each node's solved values and name them. A node that lacks one is left out."""
        in_order = F.sort_array(F.collect_list(F.struct("walk", "request", "group", "values")))
        nodes = parts.groupBy("node").agg(F.flatten(in_order["values"]).alias("solved"))
        columns, start = [], 0
        for walk, horizons in HORIZONS.items():
            spreads = (f"{name}_{part}" for name in horizons for part in ("by_set", "uniform"))
            for name in (*spreads, *SURROUNDINGS[walk]):
                is_list = name is not None and name.endswith("_by_set")
                cell = (
                    f"slice(solved, {start + 1}, {self._width})" if is_list else f"solved[{start}]"
                )
                columns += [f"{cell} as {name}"] if name else []
                start += self._width if is_list else 1
        return nodes.where(F.size("solved") == start).selectExpr("node", *columns)

    @property
    def _fold(self) -> Column:
        return F.pmod(draw(self.problem, "fold", self.salt), F.lit(FOLDS)).cast("int")

    @property
    def _placed_seeds(self) -> DataFrame:
        """node, strength, and the `place` of the seed's set and fold in a measurement."""
        place = F.col("seed_set") * self._folds + self._fold % self._folds
        strength = F.col("confidence").alias("strength")
        return self.seeds.select("node", strength, place.alias("place"))

    def _requests(self, walk: str) -> list[SeedRequest]:
        groups = tuple(range(FIRST_GROUP, FIRST_GROUP + self._width))
        unit = 1.0
        if walk == "simple":
            # A seed is as strong as the average node is heavy, as it is in the frustrated walk.
            unit = simple_mass(self.problem.graph) / self.problem.graph.counts.nodes
        goal = min(GOAL, self.problem.solver.precision.probability_goal)
        spreads = [
            SeedRequest("spread", (*groups, EVERY_NODE), goal, horizon, unit=unit, only=self._only)
            for horizon in HORIZONS[walk].values()
        ]
        shares = groups if walk == "simple" else ()
        return [*spreads, SeedRequest("surroundings", shares, goal, only=self._only)]
