"""The methods that a backtest compares, and their scores from the visible labels alone.

Group 2k holds the positive seeds of split k, and group 2k + 1 all its other seeds.
"""

import shlex
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from frw_spark.engines.plan import Plan
from frw_spark.engines.requests import Convergence, SeedRequest
from frw_spark.fraud.features.builder import FeatureBuilder
from frw_spark.fraud.learned.learner import Learner, can_learn
from frw_spark.graph.clean import Graph
from frw_spark.graph.walks import WALKS, both_ways
from frw_spark.measures.pagerank import pagerank_request, with_pagerank, with_restart_strength
from frw_spark.measures.problem import Problem
from frw_spark.runtime import column_math
from frw_spark.runtime.run import log
from frw_spark.runtime.union import union
from frw_spark.solvers.certificate import Precision

DEGREES = ("degree", "low degree")
"""Fraud is busier than the rest on some graphs, and quieter on others."""
BASELINES = ("PageRank", "PageRank / degree", "flagged neighbours", *DEGREES)


@dataclass(frozen=True)
class Method:
    """A setting of `propagate`."""

    walk: str
    all_labels: bool
    horizon: float | None
    is_learned: bool = False

    @property
    def name(self) -> str:
        suffix = ", all labels" if self.all_labels else ""
        if self.is_learned:
            return f"learned{suffix}"
        if self.horizon is None:
            return f"{self.walk} {'probability' if self.all_labels else 'time'}"
        return f"{self.walk} horizon {self.horizon:g}{suffix}"

    def flags(self, positive: str, several_labels: bool) -> str:
        words = ["--score", "learned"] if self.is_learned else ["--walk", self.walk]
        if self.horizon is not None:
            words += ["--horizon", f"{self.horizon:g}"]
        if several_labels and not self.all_labels:
            words += ["--only-label", positive]
        return shlex.join(words)

    def request(self, split: int, precision: Precision) -> SeedRequest:
        if not self.all_labels and self.horizon is None:
            return SeedRequest("time", (2 * split,), precision.time_goal)
        others = (2 * split + 1,) if self.all_labels else ()
        goal = precision.probability_goal
        return SeedRequest("probability", (2 * split,), goal, self.horizon, others)


def methods_to_try(horizons: Sequence[float], several_labels: bool) -> list[Method]:
    """Each walk by time and by each horizon, and the learned score: with all labels, or one."""
    choices = (False, True) if several_labels else (False,)
    walks = [
        Method(walk, all_labels, horizon)
        for walk in WALKS
        for horizon in (None, *horizons)
        for all_labels in choices
    ]
    if not can_learn():
        log.info("the learned score is left out: it needs frw-spark[learn]")
        return walks
    return [*walks, *(Method("frustrated", each, None, True) for each in choices)]


@dataclass(frozen=True)
class Scores:
    """Rows of method, split, node, score and tiebreak, high first. A node with no row is last."""

    rows: DataFrame
    plan: Plan
    solves: tuple[Convergence, ...]
    error_bound: float
    has_too_few: bool
    """Whether, for want of labels, the learned score was somewhere the walk's."""


def score_all(
    problem: Problem,
    visible: DataFrame,
    split_count: int,
    positive: str,
    methods: list[Method],
    seed: int,
) -> Scores:
    """Score by `methods` and the baselines. They see only `visible`: split, node and label."""
    run, graph, precision = problem.run, problem.graph, problem.solver.precision
    splits = range(split_count)
    learners = [each for each in methods if each.is_learned]
    group = 2 * F.col("split") + (F.col("label") != positive).cast("int")
    seeds = run.cache(with_restart_strength(visible.select(group.alias("group"), "node"), graph))
    builder = None
    if learners:
        known = seeds.select("group", "node", F.lit(1.0)).toDF("seed_set", "node", "confidence")
        counts = dict(map(tuple, seeds.groupBy("group").count().collect()))
        sizes = [counts.get(each, 0) for each in range(2 * split_count)]
        builder = FeatureBuilder(problem, known, sizes, seed)
    plan = builder.plan if builder else problem.planner.plan(seeds)
    tables: list[DataFrame] = []
    solves: list[Convergence] = []
    bounds: list[float] = []
    for walk in WALKS:
        own = [each for each in methods if each.walk == walk and not each.is_learned]
        requests = [(each.name, each.request(split, precision)) for each in own for split in splits]
        if walk == "simple":
            requests.append(("PageRank", pagerank_request(tuple(2 * split for split in splits))))
        if builder:
            solved, own_bounds = builder.solve_with(walk, seeds, requests)
        else:
            solved, own_bounds = replace(problem, walk=walk).solve_for_seeds(plan, seeds, requests)
        bounds += own_bounds
        solves += solved.solves
        method = F.get(F.lit([name for name, _ in requests]), "request")
        values = solved.rows.where(F.col("group") % 2 == 0).select(
            method.alias("method"), (F.col("group") / 2).cast("int").alias("split"), "node", "value"
        )
        tables += _walk_scores(values, own[0].name, walk == "simple", graph, precision)
    has_too_few = False
    if builder:
        learned, has_too_few = _learned_scores(builder, learners, splits, union(tables))
        tables.append(learned)
    tables += _local_baselines(graph, visible.where(F.col("label") == positive), splits)
    return Scores(union(tables), plan, tuple(solves), max(bounds), has_too_few)


def _learned_scores(
    builder: FeatureBuilder, methods: list[Method], splits: range, walks: DataFrame
) -> tuple[DataFrame, bool]:
    """Train and score on each split. Also returns whether one had too few labels to train on.

    Its scores are then the walk's, as in `propagate`. The methods share a split's model, since
    every label trains it whatever `--only-label` says.
    """
    models, has_too_few = [], False
    for split in splits:
        own = builder.restricted_to(range(2 * split, 2 * split + 2))
        learner = Learner.train(own, 1, with_metrics=False)
        scores = learner.scores(builder.problem.listed)
        models.append(scores.select(F.lit(split).alias("split"), "node", "score"))
        has_too_few |= not learner.models
    learned = builder.problem.run.materialise(union(models).withColumnRenamed("score", "learned"))
    rows = union(
        walks.where(F.col("method") == replace(each, is_learned=False).name)
        .join(learned, ["split", "node"], "full")
        .withColumns({"method": F.lit(each.name), "score": F.coalesce("learned", "score")})
        .drop("learned")
        for each in methods
    )
    return rows, has_too_few


def _walk_scores(
    values: DataFrame, by_time: str, has_pagerank: bool, graph: Graph, precision: Precision
) -> Iterator[DataFrame]:
    """Rank as `propagate` does: by score, then time, and only nodes that reach a positive seed."""
    nearness = -precision.rounded(F.col("value"), column_math)
    is_time, is_pagerank = F.col("method") == by_time, F.col("method") == "PageRank"
    times = values.where(is_time).select("split", "node", nearness.alias("tiebreak"))
    values = values.join(times, ["split", "node"], "inner")
    chance = precision.rounded_probability(F.col("value"), column_math)
    score = F.when(is_time, F.col("tiebreak")).otherwise(chance)
    walks = values.where(~is_pagerank)
    yield walks.select("method", "split", "node", score.alias("score"), "tiebreak")
    if has_pagerank:
        pageranks = with_pagerank(values.where(is_pagerank), graph)
        yield _baseline(pageranks, "PageRank", F.col("pagerank"))
        yield _baseline(pageranks, "PageRank / degree", F.col("value"))


def _local_baselines(graph: Graph, flagged: DataFrame, splits: range) -> Iterator[DataFrame]:
    nodes = graph.degrees.withColumn("split", F.explode(F.lit(list(splits))))
    yield _baseline(nodes, "degree", F.col("degree"))
    yield _baseline(nodes, "low degree", -F.col("degree"))
    seeds = flagged.select("split", F.col("node").alias("neighbour"))
    edges = both_ways(graph.edges, "weight").join(seeds, "neighbour", "inner")
    counts = edges.groupBy("split", "node").count().join(graph.degrees, "node", "inner")
    yield _baseline(counts, "flagged neighbours", F.col("count") / F.col("neighbours"))


def _baseline(table: DataFrame, name: str, score: Column) -> DataFrame:
    rows = table.withColumns({"method": F.lit(name), "score": score, "tiebreak": F.lit(0.0)})
    return rows.select("method", "split", "node", "score", "tiebreak")
