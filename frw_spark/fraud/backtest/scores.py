"""Every method's scores, from the visible labels alone."""

import shlex
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from frw_spark.engines.plan import Plan
from frw_spark.engines.requests import Convergence, SeedRequest
from frw_spark.fraud.features.builder import Survey
from frw_spark.fraud.learned.learner import Learner, can_learn, lesson_for
from frw_spark.graph.clean import Graph
from frw_spark.graph.walks import WALKS, both_ways
from frw_spark.measures.columns import probability
from frw_spark.measures.pagerank import pagerank_request, with_pagerank, with_restart_strength
from frw_spark.measures.problem import Problem
from frw_spark.runtime import column_math
from frw_spark.runtime.run import log
from frw_spark.runtime.transfer import schema_of, to_spark
from frw_spark.runtime.union import union
from frw_spark.solvers.certificate import Precision

DEGREES = ("degree", "low degree")
"""Fraud is busier than the rest on some graphs, and quieter on others."""
BASELINES = ("PageRank", "PageRank / degree", "flagged neighbours", *DEGREES)


@dataclass(frozen=True)
class Contestant:
    """A setting of `propagate`."""

    walk: str
    all_labels: bool
    horizon: float | None
    is_learned: bool = False

    @property
    def name(self) -> str:
        if self.is_learned:
            return "learned" + ", all labels" * self.all_labels
        if self.horizon is None:
            return f"{self.walk} {'probability' if self.all_labels else 'time'}"
        return f"{self.walk} horizon {self.horizon:g}" + ", all labels" * self.all_labels

    def flags(self, positive: str, several_labels: bool) -> str:
        words = ["--score", "learned"] if self.is_learned else ["--walk", self.walk]
        if self.horizon is not None:
            words += ["--horizon", f"{self.horizon:g}"]
        if several_labels and not self.all_labels:
            words += ["--only-label", positive]
        return shlex.join(words)


def contestants(horizons: Sequence[float], several_labels: bool) -> list[Contestant]:
    """Each walk by time and by each horizon, and the learned score: with all labels, or one."""
    choices = (False, True) if several_labels else (False,)
    walks = [
        Contestant(walk, all_labels, horizon)
        for walk in WALKS
        for horizon in (None, *horizons)
        for all_labels in choices
    ]
    if not can_learn():
        log.info("the learned score is left out: it needs frw-spark[learn]")
        return walks
    return [*walks, *(Contestant("frustrated", each, None, True) for each in choices)]


@dataclass(frozen=True)
class Scores:
    """Rows of method, split, node, score and tiebreak, both high first. No row ranks last."""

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
    entrants: list[Contestant],
    seed: int,
) -> Scores:
    """`visible` has split, node and label. Nothing else about labels is passed in."""
    run, graph, precision = problem.run, problem.graph, problem.solver.precision
    splits, learners = range(split_count), [each for each in entrants if each.is_learned]
    # Group 2k is split k's positive seeds, and group 2k + 1 all its other seeds.
    group = 2 * F.col("split") + (F.col("label") != positive).cast("int")
    seeds = run.cache(with_restart_strength(visible.select(group.alias("group"), "node"), graph))
    known = seeds.select(F.col("group").alias("kind"), "node", F.lit(1.0).alias("confidence"))
    survey = Survey(problem, known, 2 * split_count, seed) if learners else None
    plan = survey.plan if survey else problem.planner.plan(seeds)
    tables: list[DataFrame] = []
    solves: list[Convergence] = []
    bounds: list[float] = []
    for walk in WALKS:
        own = [each for each in entrants if each.walk == walk and not each.is_learned]
        asked = [(each.name, _question(each, split, precision)) for each in own for split in splits]
        if walk == "simple":
            asked.append(("PageRank", pagerank_request(tuple(2 * split for split in splits))))
        if survey:
            solved, own_bounds = survey.beside(walk, seeds, asked)
        else:
            solved, own_bounds = replace(problem, walk=walk).solve_for_seeds(plan, seeds, asked)
        bounds += own_bounds
        solves += solved.solves
        names = [name for name, _ in asked]
        numbered: dict[str, object] = {"request": range(len(names)), "method": names}
        named = to_spark(run.spark, numbered, schema_of(request="integer", method="string"))
        values = (
            solved.rows.where(F.col("group") % 2 == 0)
            .join(F.broadcast(named), "request", "inner")
            .select("method", (F.col("group") / 2).cast("int").alias("split"), "node", "value")
        )
        tables += _walk_scores(values, own[0].name, walk == "simple", graph, precision)
    has_too_few = False
    if survey:
        learned, has_too_few = _learned_scores(survey, learners, splits, union(tables))
        tables.append(learned)
    tables += _local_scores(graph, visible.where(F.col("label") == positive), split_count)
    return Scores(union(tables), plan, tuple(solves), max(bounds), has_too_few)


def _learned_scores(
    survey: Survey, entrants: list[Contestant], splits: range, walks: DataFrame
) -> tuple[DataFrame, bool]:
    """With too few labels they are the walk's, as in `propagate`; and whether that happened.

    Every label teaches the model whatever `--only-label` says, so the entrants share it.
    """
    sizes = dict(map(tuple, survey.known.groupBy("kind").count().collect()))
    models, has_too_few = [], False
    for split in splits:
        lesson = lesson_for(0, {1: sizes.get(2 * split + 1, 0)})
        learner = Learner.of(survey.only(range(2 * split, 2 * split + 2)), [lesson], False)
        scores = learner.scores(survey.problem.listed)
        models.append(scores.select(F.lit(split).alias("split"), "node", "score"))
        has_too_few |= not learner.taught
    learned = survey.problem.run.materialise(union(models).withColumnRenamed("score", "learned"))
    rows = union(
        walks.where(F.col("method") == replace(each, is_learned=False).name)
        .join(learned, ["split", "node"], "full")
        .withColumns({"method": F.lit(each.name), "score": F.coalesce("learned", "score")})
        .drop("learned")
        for each in entrants
    )
    return rows, has_too_few


def _question(entrant: Contestant, split: int, precision: Precision) -> SeedRequest:
    if not entrant.all_labels and entrant.horizon is None:
        return SeedRequest("time", (2 * split,), precision.time_goal)
    others = (2 * split + 1,) if entrant.all_labels else ()
    goal = precision.probability_goal
    return SeedRequest("probability", (2 * split,), goal, entrant.horizon, others)


def _walk_scores(
    values: DataFrame, by_time: str, has_pagerank: bool, graph: Graph, precision: Precision
) -> Iterator[DataFrame]:
    """As `propagate` ranks: by score, then by time, and only nodes that reach a positive seed."""
    nearness = -precision.rounded(F.col("value"), column_math)
    times = values.where(F.col("method") == by_time).select(
        "split", "node", nearness.alias("tiebreak")
    )
    values = values.join(times, ["split", "node"], "inner")
    is_pagerank = F.col("method") == "PageRank"
    score = F.when(F.col("method") == by_time, F.col("tiebreak")).otherwise(
        probability(F.col("value"), precision)
    )
    yield values.where(~is_pagerank).select(
        "method", "split", "node", score.alias("score"), "tiebreak"
    )
    if has_pagerank:
        pageranks = with_pagerank(values.where(is_pagerank), graph)
        yield _baseline(pageranks, "PageRank", "pagerank")
        yield _baseline(pageranks, "PageRank / degree", "value")


def _local_scores(graph: Graph, flagged: DataFrame, splits: int) -> Iterator[DataFrame]:
    every_split = F.explode(F.sequence(F.lit(0), F.lit(splits - 1)))
    nodes = graph.degrees.withColumn("split", every_split)
    yield _baseline(nodes, "degree", "degree")
    yield _baseline(nodes.withColumn("degree", -F.col("degree")), "low degree", "degree")
    counts = (
        both_ways(graph.edges, "weight")
        .join(flagged.select("split", F.col("node").alias("neighbour")), "neighbour", "inner")
        .groupBy("split", "node")
        .agg(F.count("*").alias("flagged"))
    )
    shares = counts.join(graph.degrees, "node", "inner").withColumn(
        "share", F.col("flagged") / F.col("neighbours")
    )
    yield _baseline(shares, "flagged neighbours", "share")


def _baseline(table: DataFrame, name: str, score: str) -> DataFrame:
    return table.select(
        F.lit(name).alias("method"),
        "split",
        "node",
        F.col(score).alias("score"),
        F.lit(0.0).alias("tiebreak"),
    )
