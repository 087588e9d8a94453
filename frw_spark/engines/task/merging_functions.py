"""In a task: the two functions of `merging.py`."""

import json
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import pyarrow as pa

from frw_spark.engines.blocks.block import BlockGraph
from frw_spark.engines.blocks.pieces import PIECE_BYTES, of_block, pieces
from frw_spark.engines.serialise import table_slices
from frw_spark.engines.stored import piece_checksum
from frw_spark.engines.task.chunks import TaskOutput, TaskTables
from frw_spark.engines.task.edges import NumberedEdges
from frw_spark.engines.task.local import LocalGraph
from frw_spark.graph.merged import BINS_PER_DECADE, LAST_BIN_FROM
from frw_spark.graph.totals import RowTotals
from frw_spark.graph.weight_range import adjusted_weight
from frw_spark.runtime import threads
from frw_spark.runtime.murmur import hash_doubles
from frw_spark.settings.declared import GraphOptions
from frw_spark.solvers.laplacian import Floats


def merge_rows(
    tables: TaskTables, options: GraphOptions, graph_block: int, table_block: int
) -> Iterator[TaskOutput]:
    """Yield the table of degrees, the graph with weights and degrees as one block, and a report."""
    edges = NumberedEdges.of(tables, "rows", options.duplicates)
    edges = edges._replace(weight=adjusted_weight(edges.weight, options, np))
    ids, (checksums, totals) = edges.ids, _checksums(edges)
    facts = {"nodes": len(ids), "edges": totals, "weights": _histogram(edges.weight)}
    weights, degree = edges.lists()
    del edges
    nodes = {
        "node": ids,
        "degree": degree,
        "heaviest": np.maximum.reduceat(weights.conductance, weights.start[:-1]),
        "neighbours": np.diff(weights.start),
        "checksum": checksums,
    }
    yield from _slices(table_block, pa.table(nodes))
    graph = BlockGraph.whole(np.arange(len(ids), dtype=np.int32), weights, degree)
    del nodes, weights
    sent = []
    for piece in pieces(graph_block, {"ids": ids, **of_block(graph.blocks[0], graph.edges[0])}):
        (name,), (number,), (chunk,) = piece["name"], piece["piece"], piece["chunk"]
        sent.append(RowTotals(1, piece_checksum(name, number, chunk)))
        yield piece
    yield {"report": [json.dumps({**facts, "pieces": RowTotals.total(sent)})]}


def list_edges(tables: TaskTables, table_block: int) -> Iterator[TaskOutput]:
    """Yield the table of edges of the graph that `merge_rows` gave."""
    local = LocalGraph.of(tables, None)
    (start, neighbour, weight), number = local.edges.lists, local.block.nodes
    for rows in threads.spans_by_edges(start):
        own = slice(start[rows.start], start[rows.stop])
        src = number[rows].repeat(np.diff(start[rows.start : rows.stop + 1]))
        dst = number[neighbour[own]]
        once = np.flatnonzero(src < dst)
        ends = {"src": local.ids.take(src[once]), "dst": local.ids.take(dst[once])}
        yield from _slices(table_block, pa.table({**ends, "weight": weight[own][once]}))


def _slices(block: int, table: pa.Table) -> Iterator[TaskOutput]:
    return ({"block": [block], "chunk": [chunk]} for chunk in table_slices(table, PIECE_BYTES))


def _checksums(edges: NumberedEdges) -> tuple[np.ndarray, RowTotals]:
    """The checksum of each node, and the totals of the edges. See `graph/totals.py`."""
    assert edges.pair is not None
    of_nodes = np.zeros(len(edges.ids), np.int64)
    for first in range(0, len(edges.src), 2**16):
        own = slice(first, first + 2**16)
        checksum = hash_doubles(edges.weight[own], edges.pair[own]).astype(np.int64)
        np.add.at(of_nodes, edges.src[own], checksum)
        np.add.at(of_nodes, edges.dst[own], checksum)
    return of_nodes, RowTotals(len(edges.src), int(of_nodes.sum()) // 2)


def _histogram(weight: Floats) -> list[tuple[float, float, int]]:
    """The least weight, the greatest, and the number of edges, in each logarithmic bin."""
    values, counts = np.unique(weight, return_counts=True)
    with np.errstate(divide="ignore"):
        bins = np.floor(np.log10(np.fmin(values, LAST_BIN_FROM)) * BINS_PER_DECADE)
    borders = [0, *np.flatnonzero(bins[1:] != bins[:-1]) + 1, len(values)]
    return [(values[a], values[b - 1], int(counts[a:b].sum())) for a, b in pairwise(borders)]
