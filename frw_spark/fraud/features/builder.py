"""Gathering each family's columns into one table, with a row for each node."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from frw_spark.engines.requests import SeedRequest, Solution
from frw_spark.fraud.features import attributes, directed_labels, neighbours
from frw_spark.fraud.features.feature import PLACES
from frw_spark.fraud.features.labels import FOLDS
from frw_spark.fraud.features.recipe import Recipe
from frw_spark.graph.ids import as_text
from frw_spark.graph.totals import RowTotals
from frw_spark.measures.pagerank import DAMPING, simple_mass
from frw_spark.measures.problem import Problem
from frw_spark.runtime.joins import broadcast_if_few

HORIZONS = {
    "frustrated": {"near": 5.0, "far": 100.0},
    "simple": {"simple": DAMPING / (1 - DAMPING)},
}
"""The mean moves of each walk's diffusions."""
SURROUNDINGS = {
    "frustrated": ("unused_by_set", "unused", "move_rate", "unused"),
    "simple": ("share_by_set", "log_degree_ratio", "unused", "component_size"),
}
"""The names of the values that follow each walk's diffusions."""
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
        self._solutions: dict[str, list[DataFrame]] = {}

    def solve_with(
        self, walk: str, seeds: DataFrame | None, requests: Sequence[tuple[str, SeedRequest]]
    ) -> tuple[Solution, list[float]]:
        """Solve the caller's systems and this walk's features together, to ship the graph once."""
        own = self._placed_seeds.selectExpr(f"{FIRST_GROUP} + place as group", "node", "strength")
        if self._only and self._wanted is not None:
            own = own.union(self._wanted.selectExpr(str(self._only), "node", "1d"))
        together = [*requests, ("the features", self._request(walk))]
        solved, bounds = replace(self.problem, walk=walk).solve_for_seeds(
            self.plan, own if seeds is None else own.unionByName(seeds), together
        )
        is_callers = F.col("request") < len(requests)
        lists, count = solved.rows.where(~is_callers), together[-1][1].rows_a_node
        self._solutions[walk] = [lists.where(f"group = {part}") for part in range(count)]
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

            table = of_wanted(problem.graph.degrees).selectExpr("node", *COUNTS)
            table = table.withColumn("fold", self._fold)
            for walk in HORIZONS:
                table = self._with_solved(table, walk, [*map(of_wanted, self._solutions[walk])])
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

    def _with_solved(self, table: DataFrame, walk: str, parts: Sequence[DataFrame]) -> DataFrame:
        """Join the parts of a walk's list of values, and name the values."""
        before = table.columns
        for k, part in enumerate(parts):
            table = table.join(part.selectExpr("node", f"values as part_{k}"), "node", "inner")
        solved = F.concat(*(f"part_{k}" for k in range(len(parts))))
        spreads = (f"{name}_{part}" for name in HORIZONS[walk] for part in ("by_set", "uniform"))
        columns, start = [], 0
        for name in (*spreads, *SURROUNDINGS[walk]):
            is_list = name.endswith("_by_set")
            cell = f"slice(solved, {start + 1}, {self._width})" if is_list else f"solved[{start}]"
            columns += [] if name.startswith("unused") else [f"{cell} as {name}"]
            start += self._width if is_list else 1
        return table.withColumn("solved", solved).selectExpr(*before, *columns)

    @property
    def _fold(self) -> Column:
        return F.pmod(draw(self.problem, "fold", self.salt), F.lit(FOLDS)).cast("int")

    @property
    def _placed_seeds(self) -> DataFrame:
        """node, strength, and the `place` of the seed's set and fold in a measurement."""
        place = F.col("seed_set") * self._folds + self._fold % self._folds
        strength = F.col("confidence").alias("strength")
        return self.seeds.select("node", strength, place.alias("place"))

    def _request(self, walk: str) -> SeedRequest:
        groups = tuple(range(FIRST_GROUP, FIRST_GROUP + self._width))
        unit = 1.0
        if walk == "simple":
            # A seed is as strong as the average node is heavy, as it is in the frustrated walk.
            unit = simple_mass(self.problem.graph) / self.problem.graph.counts.nodes
        goal = min(GOAL, self.problem.solver.precision.probability_goal)
        spreads = tuple(HORIZONS[walk].values())
        return SeedRequest("lists", groups, goal, spreads=spreads, unit=unit, only=self._only)
