"""Computing the means in one task if the graph fits one, and otherwise by joins."""

from collections.abc import Sequence

from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import ArrayType, DoubleType

from frw_spark.engines.means import by_joins
from frw_spark.engines.means.request import MeanRequest
from frw_spark.engines.memory import task_bytes
from frw_spark.engines.plan import Planner
from frw_spark.engines.task.chunks import deferred
from frw_spark.engines.task.engine import graph_for_tasks
from frw_spark.engines.task.shipping import Task, in_one_group, run_tasks
from frw_spark.graph.totals import edge_checksum
from frw_spark.graph.walks import frustrated
from frw_spark.runtime.sums import order_free_sums
from frw_spark.runtime.transfer import schema_of

FUNCTIONS = "frw_spark.engines.means.in_a_task"
ROWS_PER_EDGE = 2
"""With more rows than this for each edge, Spark merges them before they go to a task."""


def neighbour_means(
    planner: Planner,
    values: DataFrame,
    width: int,
    default: float,
    requests: Sequence[MeanRequest],
    wanted: DataFrame | None,
    arcs: DataFrame | None = None,
) -> DataFrame:
    """Give each `wanted` node, or else each node, a list of `width` means for each request.

    `values` has node and `values`, a list of `width` numbers from 0 to 1. A node that it lacks has
    the `default`. The requests are either all over the graph's edges, or all over `arcs`: directed
    rows of src, dst and weight. `wanted` has each node once. All nodes must be the graph's.
    """
    run, graph, budget = planner.run, planner.graph, planner.budget
    counts, nodes = graph.counts, graph.degrees.select("node")
    rows = counts.edges
    if arcs is not None:
        rows = min(counts.edges + counts.merged_rows, ROWS_PER_EDGE * counts.edges)
        if rows < counts.edges + counts.merged_rows:
            arcs = order_free_sums(arcs, ["src", "dst"], "weight")
    needed = task_bytes(counts.nodes, rows, graph.id_bytes, width)
    part = planner.whole_graph_part()
    if part.engine == "join" or (needed > budget.bytes and planner.options.engine != "task"):
        if default:
            filled = F.coalesce("values", F.array_repeat(F.lit(default), width))
            values = nodes.join(values, "node", "left").withColumn("values", filled)
        listed = nodes if wanted is None else wanted
        return by_joins.means(run, graph, arcs, values, listed, requests, width)

    lists = {"values": values} if wanted is None else {"values": values, "wanted": wanted}
    tables = {name: each.withColumn("checksum", F.hash("node")) for name, each in lists.items()}
    if arcs is None:
        edges, stored = graph_for_tasks(graph)
    else:
        arcs = arcs.select("src", "dst", "weight", edge_checksum().alias("checksum"))
        edges, stored = {"nodes": graph.degrees.select("node", "checksum"), "arcs": arcs}, None
    arguments = (frustrated(graph), requests, width, default)
    task = Task(part.groups[0], deferred(FUNCTIONS, "means", *arguments), needed)
    schema = schema_of(node=graph.id_type, **{r.name: ArrayType(DoubleType()) for r in requests})
    grouped = {name: in_one_group(table) for name, table in (tables | edges).items()}
    return run_tasks(run, grouped, [task], schema, budget, stored).rows
