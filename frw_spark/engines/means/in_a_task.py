"""In a task: the means as products with a sparse matrix."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy import sparse

from frw_spark.engines.means.request import MeanRequest, Neighbours
from frw_spark.engines.task.chunks import CHUNK_ROWS, TaskOutput, TaskTables
from frw_spark.engines.task.local import LocalGraph
from frw_spark.engines.task.numbering import numbers_in, sorted_ids
from frw_spark.graph.walks import Formula
from frw_spark.runtime import threads
from frw_spark.runtime.transfer import arrow_column
from frw_spark.solvers.laplacian import Floats

Sides = Callable[[Neighbours], Sequence[sparse.sparray]]
"""Matrices whose sum has, in a node's row, the weights of its neighbours of one kind."""


def means(
    tables: TaskTables,
    frustrated: Formula,
    requests: Sequence[MeanRequest],
    width: int,
    default: float,
) -> Iterator[TaskOutput]:
    """See `neighbour_means`. Without a table of `wanted` nodes, every node gets a row."""
    ids, sides = _of_arcs(tables) if "nodes" in tables else _of_edges(tables, frustrated)
    x = np.full((len(ids), width), default)
    if (given := tables.pop("values", None)) is not None:
        rows = numbers_in(ids, given["node"])
        x[rows] = pc.list_flatten(given["values"]).to_numpy().reshape(-1, width)
    wanted = numbers_in(ids, tables["wanted"]["node"]) if "wanted" in tables else np.s_[:]

    def solved(neighbours: Neighbours) -> dict[str, Floats]:
        own = [each for each in requests if each.neighbours == neighbours]
        step, power = _averaging(matrices[neighbours]), x
        sums = {each.name: np.zeros_like(x[wanted]) for each in own}
        for hop in range(max(len(each.hops) for each in own)):
            power = step(power)
            for each in own:
                if hop < len(each.hops):
                    sums[each.name] += each.hops[hop] * power[wanted]
        return sums

    kinds = [*dict.fromkeys(each.neighbours for each in requests)]
    matrices = {kind: sides(kind) for kind in kinds}
    found = {name: values for own in threads.each(solved, kinds) for name, values in own.items()}
    nodes = ids.take(np.arange(len(ids))[wanted])
    for start in range(0, len(nodes), CHUNK_ROWS):
        part = slice(start, start + CHUNK_ROWS)
        yield {"node": nodes[part], **{name: arrow_column(x[part]) for name, x in found.items()}}


def _of_edges(tables: TaskTables, frustrated: Formula) -> tuple[pa.Array, Sides]:
    local = LocalGraph.of(tables, None)

    def sides(kind: Neighbours) -> list[sparse.sparray]:
        edges = (local.walked_by(frustrated) if kind == "frustrated" else local).edges
        # SciPy would otherwise copy the neighbours into 64 bits.
        start = edges.start.astype(np.int32) if edges.start[-1] < 2**31 else edges.start
        return [sparse.csr_array((edges.conductance, edges.neighbour, start), (edges.size,) * 2)]

    return local.ids.take(local.block.nodes), sides


def _of_arcs(tables: TaskTables) -> tuple[pa.Array, Sides]:
    ids = sorted_ids(tables.pop("nodes")["node"])
    out = _weights(tables.pop("arcs", None), ids)
    return ids, lambda kind: {"payees": [out], "payers": [out.T]}[kind]


def _weights(rows: pa.Table | None, ids: pa.Array) -> sparse.csr_array:
    """Each row as an entry of its own. They are in one order, whichever they came in."""
    shape = (len(ids), len(ids))
    if rows is None:
        return sparse.csr_array(shape)
    src, dst = threads.each(partial(numbers_in, ids), [rows["src"], rows["dst"]])
    weight = rows["weight"].to_numpy()
    pair = src.astype(np.int64) * len(ids) + dst
    order = np.argsort(pair)
    is_same = pair[order[1:]] == pair[order[:-1]]
    repeats = np.flatnonzero(np.append(is_same, False) | np.append(False, is_same))
    order[repeats] = order[repeats][np.lexsort((weight[order[repeats]], pair[order[repeats]]))]
    starts = np.append(0, np.bincount(src, minlength=len(ids)).cumsum())
    return sparse.csr_array((weight[order], dst[order], starts), shape)


def _averaging(sides: Sequence[sparse.sparray]) -> partial[Floats]:
    """The function `P x`."""
    totals = sum(side @ np.ones((side.shape[0], 1)) for side in sides)
    return partial(_mean, sides, np.where(totals > 0, totals, 1))


def _mean(sides: Sequence[sparse.sparray], totals: Floats, x: Floats) -> Floats:
    return sum(side @ x for side in sides) / totals
