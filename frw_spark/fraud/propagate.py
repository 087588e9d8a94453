"""The job `propagate`: spread labels from their seeds, into a review queue for each label.

1. Solve for the hitting times to each label, and the chances of meeting it first (`walk_scores`).
   If features are needed, this walk's are solved with them, and the other's later (`features`).
2. With `--score learned`, train a model for each label, or take `--model`'s (`learned_score`).
3. Rank by the walk's score or the model's, and explain the first ranks (`evidence`).
4. With `--cases`, group the listed nodes of each ring (`cases`).
5. With `--features`, add the features as columns, and the seeds as rows.

Until the end, a row's label is its `group`: the label's index in `names`, those that get a queue.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from frw_spark.engines.requests import worst
from frw_spark.fraud.cases.numbering import Case, drawn_cases, find_rings, with_case
from frw_spark.fraud.evidence import paths
from frw_spark.fraud.learned.record import Training
from frw_spark.fraud.learned.stored import Models
from frw_spark.fraud.learned_score import LearnedScore, QueueFeatures
from frw_spark.fraud.walk_scores import WalkScores, walk_requests
from frw_spark.graph.labels import LabelCount, Labels
from frw_spark.measures.problem import Problem
from frw_spark.measures.result import Facts, NamedProfile, Result, named_profiles
from frw_spark.runtime.ranking import with_rank
from frw_spark.runtime.run import Run
from frw_spark.settings.caller import for_caller
from frw_spark.settings.declared import PropagateOptions

COLUMNS = (
    *("label", "node", "rank", "score", "hitting_time", "proximity", "probability"),
    *("error_bound", "seed", "path"),
)
OPTIONAL_COLUMNS = ("reasons", "case", "known_label", "fold")


@dataclass(frozen=True)
class PropagateFacts(Facts):
    labels: Sequence[LabelCount]
    seeds_without_edges: int
    unreached_nodes: int
    profiles: Sequence[NamedProfile]
    nearest_times: dict[str, list[float]] | None
    """Each label's shortest times, unless the first ranks are the nearest nodes anyway."""
    learned: dict[str, Training] | None
    """By label, if the score is the learned one."""
    cases: Sequence[Case] | None
    """What a report draws of the first cases."""
    nodes_without_attributes: int | None
    model: str | None = field(repr=False)
    """The text of the models that gave the score, which `--model` takes."""


def propagate(
    problem: Problem, labels: Labels, options: PropagateOptions, models: Models | None = None
) -> Result[PropagateFacts]:
    run = problem.run
    names = labels.names
    if options.only_label is not None:
        names = [labels.named(options.only_label, for_caller("--only-label"))]
    seeds = _grouped_seeds(labels, names)

    requests = walk_requests(problem, names, options.horizon, not labels.are_certain)
    features = None
    if options.score == "learned" or options.features:
        features = QueueFeatures(problem, labels, names, options, models)
        plan = features.builder.plan
        solved, bounds = features.builder.solve_with(problem.walk, seeds, requests)
    else:
        plan = problem.planner.plan(seeds)
        solved, bounds = problem.solve_for_seeds(plan, seeds, requests)

    learned = features.learned_score() if features and options.score == "learned" else None

    with run.stage("rank and explain"):
        walks = WalkScores.of(problem, labels, seeds, len(names), solved.rows, bounds)
        rows = learned.in_place_of(walks.rows) if learned else walks.rows
        order = [F.desc("score"), F.asc_nulls_last("hitting_time"), F.col("node")]
        ranked = run.materialise(with_rank(run, rows, "group", order, options.top_k))
        rows = _with_evidence(run, ranked, options.explain, walks.times, learned)
        nearest = None
        if learned or len(requests) > 1 or problem.candidates is not None:
            nearest = {names[group]: own for group, own in sorted(walks.nearest(run).items())}

    cases = None
    if options.cases:
        with run.stage("find the cases"):
            rings = find_rings(problem, ranked)
            rows = run.materialise(with_case(run, rows, rings))
            cases = drawn_cases(problem, labels, names, rows, rings)

    if features and options.features:
        rows = features.added_to(rows)

    rows = rows.withColumn("label", F.get(F.lit(names), "group"))
    rows = rows.withColumn("error_bound", F.get(F.lit(walks.bounds), "group"))
    optional = [name for name in OPTIONAL_COLUMNS if name in rows.columns]
    rows = rows.select(*COLUMNS, *optional, *(c for c in rows.columns if c.startswith("feature_")))
    unlabelled = problem.graph.counts.nodes - sum(count.seeds for count in labels.counts)
    facts = PropagateFacts(
        labels.counts,
        labels.without_edges,
        unlabelled - walks.reached,
        named_profiles(walks.profiles, names),
        nearest,
        learned.trainings if learned else None,
        cases,
        problem.attributes.nodes_without if problem.attributes else None,
        learned.models.text() if learned and learned.models.labels else None,
    )
    sorted_by = ("label", "rank", "node") if options.features else ("label", "rank")
    return Result(rows, sorted_by, plan, facts, worst(solved.solves), max(bounds))


def _grouped_seeds(labels: Labels, names: list[str]) -> DataFrame:
    """The seeds of the labels that get a queue, as group, node and strength."""
    group = (F.call_function("array_position", F.lit(names), F.col("label")) - 1).cast("int")
    seeds = labels.seeds.select(group.alias("group"), "node", F.col("confidence").alias("strength"))
    return seeds.where(F.col("group") >= 0)


def _with_evidence(
    run: Run, ranked: DataFrame, explain: int, times: DataFrame, learned: LearnedScore | None
) -> DataFrame:
    """Give the first `explain` ranks a `path` to a `seed`, and the model's `reasons`."""
    top = ranked.where(F.col("rank") <= explain)
    found = paths(run, top.where(F.col("hitting_time").isNotNull()), times)
    rows = ranked.join(found, ["group", "node"], "left")
    if learned is None:
        return rows
    return rows.join(run.materialise(learned.reasons(top, explain)), ["group", "node"], "left")
