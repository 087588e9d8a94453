"""Finding the strong edges in Spark, numbering the cases, and noting what a report draws."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from frw_spark.fraud.cases.rings import LARGEST_RING, Node, rings
from frw_spark.graph.clean import Graph
from frw_spark.graph.ids import look_up, shown
from frw_spark.graph.labels import Labels
from frw_spark.graph.lists import hashable
from frw_spark.graph.walks import both_ways, with_end_values
from frw_spark.measures.problem import Problem
from frw_spark.runtime.run import Run, log
from frw_spark.runtime.transfer import schema_of, to_arrow, to_spark

MOST_STRONG_EDGES = 250_000
"""The driver takes this many. If there are more, it takes those around the first ranks."""
HOPS = 8
DRAWN_RANKS, DRAWN_LABELS, DRAWN_EDGES, DRAWN_PATH = 1000, 8, 100, 12


@dataclass(frozen=True)
class Member:
    """A node in a drawing. A seed has its label, and a listed node of the case its rank."""

    node: str
    rank: int | None
    label: str | None


@dataclass(frozen=True)
class Case:
    """A ring or a lone node, with its path to a seed if it holds none."""

    label: str
    case: int
    nodes: Sequence[Member]
    edges: Sequence[tuple[int, int, float]]
    """The heaviest edges among them, each as two indices of `nodes` and a weight."""


def find_rings(problem: Problem, ranked: DataFrame) -> DataFrame:
    """The columns node and `ring`, a number, for the nodes that are in a ring."""
    graph = problem.graph
    with problem.run.scope() as scope:
        strong = scope.materialise(_strong_edges(scope, graph))
        if strong.count() > MOST_STRONG_EDGES:
            strong = _around_the_top(scope, strong, ranked)
        rows = to_arrow(strong).to_pydict()
    nodes: dict[Any, Node] = {}
    for end in ("src", "dst"):
        values = zip(*(rows[f"{end}_{name}"] for name in Node._fields), strict=True)
        nodes |= zip(rows[end], map(Node._make, values), strict=True)
    ids = sorted(nodes)
    number = {node: place for place, node in enumerate(ids)}
    edges = zip(rows["src"], rows["dst"], rows["weight"], strict=True)
    found = rings([nodes[node] for node in ids], ((number[a], number[b], w) for a, b, w in edges))
    columns = {
        "node": [ids[node] for ring in found for node in ring],
        "ring": [ring[0] for ring in found for _ in ring],
    }
    return to_spark(problem.run.spark, columns, schema_of(node=graph.id_type, ring="integer"))


def _strong_edges(scope: Run, graph: Graph) -> DataFrame:
    """The edges that are heavy for both ends: src, dst, weight, and each end's `Node` fields."""
    heaviest = both_ways(graph.edges, "weight").groupBy("node").agg(F.max("weight").alias("top"))
    below = accumulate(band.edges for band in graph.weights)
    usual = next(
        b.high for b, n in zip(graph.weights, below, strict=True) if 2 * n >= graph.counts.edges
    )
    # An amount that is large for this graph may fall further short of its ends' largest.
    slack = F.when(F.col("weight") >= 10 * usual, 25).otherwise(5)
    edges = with_end_values(graph.edges, scope.materialise(heaviest), "top")
    heavy = edges.where(F.col("weight") * slack >= F.greatest("src_top", "dst_top"))
    heavy = scope.materialise(heavy.select("src", "dst", "weight"))
    counts = both_ways(heavy, "weight").groupBy("node").agg(F.count("*").alias("strong_edges"))
    nodes = scope.materialise(counts.join(graph.degrees, "node", "inner"))
    strong = with_end_values(heavy, nodes, *Node._fields)
    return strong.where(F.least("src_strong_edges", "dst_strong_edges") <= LARGEST_RING)


def _around_the_top(scope: Run, strong: DataFrame, ranked: DataFrame) -> DataFrame:
    """The strong edges of the first ranks, and of their partners, for as many hops as fit."""
    first = MOST_STRONG_EDGES // LARGEST_RING
    log.info("there are too many strong edges: rings are sought around %d top rows", first)
    reached = ranked.orderBy("rank", "group").limit(first).select("node")
    taken, count = strong.limit(0), 0
    for _ in range(HOPS):
        marked = F.broadcast(reached.distinct().withColumn("reached", F.lit(True)))
        edges = strong
        for end in ("src", "dst"):
            edges = edges.join(marked.toDF(end, f"{end}_reached"), end, "left")
        leads = (f"{e}_reached and {e}_strong_edges <= {LARGEST_RING}" for e in ("src", "dst"))
        more = scope.materialise(edges.where(" or ".join(leads)).select(*strong.columns))
        if not count < (found := more.count()) <= MOST_STRONG_EDGES:
            break
        taken, count = more, found
        reached = both_ways(more, "weight").select("node")
    return taken


def with_case(run: Run, rows: DataFrame, rings: DataFrame) -> DataFrame:
    """Add `ring`, and `case`: the best rank in the node's ring, or its own if it is in none."""
    rows = run.materialise(rows.join(F.broadcast(rings), "node", "left"))
    best = rows.where("ring is not null").groupBy("group", "ring").agg(F.min("rank").alias("case"))
    numbered = rows.join(best, ["group", "ring"], "left")
    return numbered.withColumn("case", F.coalesce("case", "rank"))


def drawn_cases(
    problem: Problem, labels: Labels, names: Sequence[str], rows: DataFrame, rings: DataFrame
) -> list[Case]:
    """The cases of the first ranks of the first labels. `rows` are those of `with_case`."""
    groups = [names.index(name) for name in labels.usual_first if name in names][:DRAWN_LABELS]
    top = rows.where(F.col("group").isin(groups) & (F.col("case") <= DRAWN_RANKS))
    in_ring, listed = defaultdict(list), defaultdict(list)
    for row in rings.join(top.select("ring"), "ring", "left_semi").collect():
        in_ring[row.ring].append(hashable(row.node))
    for row in top.select("group", "case", "rank", "node", "ring", "path").collect():
        listed[row.group, row.case].append(row)

    members, paths = {}, {}
    for key, own in listed.items():
        best = min(own, key=lambda row: row["rank"])
        path = [hashable(node) for node in best.path or ()]
        members[key] = sorted(in_ring.get(best.ring, [hashable(best.node)]))
        paths[key] = path if len(path) <= DRAWN_PATH else [*path[: DRAWN_PATH - 1], path[-1]]
    ids = sorted({node for own in (*members.values(), *paths.values()) for node in own})
    known = look_up(dict(enumerate(ids)), labels.seeds, "label")
    label_of = {ids[index]: label for index, label in known}

    places: dict[tuple[int, int], list[Any]] = {}
    for key in sorted(listed, key=lambda key: (groups.index(key[0]), key[1])):
        has_seed = any(label_of.get(node) == names[key[0]] for node in members[key])
        places[key] = list(dict.fromkeys(members[key] if has_seed else members[key] + paths[key]))
    edges = _edges_within(problem, list(places.values()))
    cases = []
    for ((group, case), nodes), inner in zip(places.items(), edges, strict=True):
        rank_of = {hashable(row.node): row["rank"] for row in listed[group, case]}
        drawn = [Member(shown(node), rank_of.get(node), label_of.get(node)) for node in nodes]
        cases.append(Case(names[group], case, drawn, inner))
    return cases


def _edges_within(
    problem: Problem, drawings: Sequence[Sequence[Any]]
) -> list[list[tuple[int, int, float]]]:
    columns = {
        "drawing": [number for number, own in enumerate(drawings) for _ in own],
        "place": [place for own in drawings for place in range(len(own))],
        "node": [node for own in drawings for node in own],
    }
    schema = schema_of(drawing="integer", place="integer", node=problem.graph.id_type)
    nodes = to_spark(problem.run.spark, columns, schema)
    edges = problem.graph.edges.join(F.broadcast(nodes.toDF("drawing", "a", "src")), "src", "inner")
    edges = edges.join(F.broadcast(nodes.toDF("drawing", "b", "dst")), ["drawing", "dst"], "inner")
    heaviest = F.sort_array(F.collect_list(F.struct("weight", "a", "b")), asc=False)
    found = edges.groupBy("drawing").agg(F.slice(heaviest, 1, DRAWN_EDGES)).collect()
    by_drawing = {number: [(e.a, e.b, e.weight) for e in own] for number, own in found}
    return [by_drawing.get(number, []) for number in range(len(drawings))]
