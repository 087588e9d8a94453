"""The job `propagate`: spread labels from their seeds, into a review queue for each label.

1. Solve for the hitting times to each label and the chances of meeting it first, and with `--score
   learned` train or take a model for each label (`scores`).
2. Rank by that score, and give the first ranks a path to a seed.
3. With `--cases`, group the listed nodes of each ring (`cases`).
4. With `--evidence`, say in words why the first ranks are there (`evidence`).
5. With `--features`, add the features as columns, and the seeds as rows.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from frw_spark.fraud.cases.drawn import DRAWN_RANKS, Case, Cases
from frw_spark.fraud.cases.lasting import with_case_id
from frw_spark.fraud.cases.numbering import find_rings, with_case
from frw_spark.fraud.details import Details, details_of
from frw_spark.fraud.evidence.columns import with_evidence
from frw_spark.fraud.evidence.findings import Finding
from frw_spark.fraud.learned.record import Training
from frw_spark.fraud.learned.stored import Models
from frw_spark.fraud.scores import Scores
from frw_spark.graph.labels import LabelCount, Labels
from frw_spark.measures.paths import paths
from frw_spark.measures.previous import Previous
from frw_spark.measures.problem import Problem
from frw_spark.measures.result import Facts, NamedProfile, Result, named_profiles
from frw_spark.runtime.joins import broadcast_if_few
from frw_spark.settings.declared import PropagateOptions

COLUMNS = (
    *("label", "node", "rank", "score", "hitting_time", "proximity", "probability"),
    *("error_bound", "seed", "path"),
)
OPTIONAL_COLUMNS = (
    *("reasons", "case", "case_id", "summary", "evidence", "links", "known_label", "fold"),
)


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
    details: Details | None = field(repr=False)
    """What a report says of the first rows, with `--cases` or `--evidence`."""
    nodes_without_attributes: int | None
    attributes_without_edges: int | None
    attributes_left_out: Sequence[str]
    """Those that gave a label away."""
    model: str | None = field(repr=False)
    """The text of the models that gave the score, which `--model` takes."""


def propagate(
    problem: Problem,
    labels: Labels,
    options: PropagateOptions,
    models: Models | None = None,
    previous: Previous | None = None,
) -> Result[PropagateFacts]:
    run = problem.run
    scores = Scores.of(problem, labels, options, models)
    names, walks, learned = scores.names, scores.walks, scores.learned

    with run.stage("rank and explain"):
        ranked = scores.ranked(options.top_k)
        rows = _with_paths_and_reasons(scores, ranked, options.explain)
        nearest = None
        if learned or scores.is_by_chance or problem.candidates is not None:
            nearest = {names[group]: own for group, own in sorted(walks.nearest(run).items())}

    cases = None
    if options.cases:
        with run.stage("find the cases"):
            rings = find_rings(problem, ranked)
            rows = with_case(run, rows, rings)
            rows = run.materialise(with_case_id(problem, labels, rows, rings, previous))
            deepest = max(options.explain if options.evidence else 0, DRAWN_RANKS)
            cases = Cases.of(problem, labels, names, rows, rings, deepest)

    details = None
    if options.cases or options.evidence:
        with run.stage("gather the evidence"):
            findings: list[Finding] = []
            top = rows
            if options.evidence:
                places = cases.places if cases else {}
                rows, findings = with_evidence(scores, rows, options.explain, places, DRAWN_RANKS)
            details = details_of(scores, top, findings, cases)

    if scores.features and options.features:
        rows = scores.features.added_to(rows)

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
        cases.drawn if cases else None,
        details,
        problem.attributes.nodes_without if problem.attributes else None,
        problem.attributes.without_edges if problem.attributes else None,
        learned.attributes_left_out if learned else (),
        learned.models.text() if learned and learned.models.labels else None,
    )
    sorted_by = ("label", "rank", "node") if options.features else ("label", "rank")
    return Result(rows, sorted_by, scores.plan, facts, scores.convergence, scores.error_bound)


def _with_paths_and_reasons(scores: Scores, ranked: DataFrame, explain: int) -> DataFrame:
    """Give the first `explain` ranks a `path` to a `seed`, and the model's `reasons`."""
    run, top = scores.problem.run, ranked.where(F.col("rank") <= explain)
    reached = top.where(F.col("hitting_time").isNotNull())
    parts = [paths(run, scores.plan, reached, scores.walks.times)]
    if scores.learned:
        parts.append(scores.learned.reasons(top, explain))
    for part in parts:
        few = broadcast_if_few(part, explain * len(scores.names))
        ranked = ranked.join(few, ["group", "node"], "left")
    return run.materialise(ranked)
