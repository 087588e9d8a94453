"""In a task: the means as products with a sparse matrix."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy import sparse

from frw_spark.engines.means.request import MeanRequest, Neighbours
from frw_spark.engines.task.chunks import CHUNK_ROWS, TaskOutput, TaskTables
from frw_spark.engines.task.local import numbered, sorted_ids
from frw_spark.runtime import threads
from frw_spark.runtime.transfer import arrow_column
from frw_spark.solvers.laplacian import Floats


def means(
    tables: TaskTables, requests: Sequence[MeanRequest], width: int, default: float
) -> Iterator[TaskOutput]:
    """See `neighbour_means`. Without a table of `wanted` nodes, every node gets a row."""
    ids, _ = sorted_ids(tables.pop("nodes")["node"])
    x = np.full((len(ids), width), default)
    if (given := tables.pop("values", None)) is not None:
        (rows,) = numbered([given["node"]], ids)
        x[rows] = pc.list_flatten(given["values"]).to_numpy().reshape(-1, width)
    weights = _weights(tables.pop("edges", None) or tables.pop("arcs", None), ids)
    (wanted,) = numbered([tables["wanted"]["node"]], ids) if "wanted" in tables else [np.s_[:]]

    def solved(neighbours: Neighbours) -> dict[str, Floats]:
        own = [each for each in requests if each.neighbours == neighbours]
        step, power = _averaging(weights, neighbours), x
        sums = {each.name: np.zeros_like(x[wanted]) for each in own}
        for hop in range(max(len(each.hops) for each in own)):
            power = step(power)
            for each in own:
                if hop < len(each.hops):
                    sums[each.name] += each.hops[hop] * power[wanted]
        return sums

    kinds = [*dict.fromkeys(each.neighbours for each in requests)]
    found = {name: values for own in threads.each(solved, kinds) for name, values in own.items()}
    nodes = ids.take(np.arange(len(ids))[wanted])
    for start in range(0, len(nodes), CHUNK_ROWS):
        part = slice(start, start + CHUNK_ROWS)
        yield {"node": nodes[part], **{name: arrow_column(x[part]) for name, x in found.items()}}


def _weights(rows: pa.Table | None, ids: pa.Array) -> sparse.csr_array:
    """Each row as an entry of its own. They are in one order, whichever they came in."""
    shape = (len(ids), len(ids))
    if rows is None:
        return sparse.csr_array(shape)
    src, dst = numbered([rows["src"], rows["dst"]], ids)
    weight = rows["weight"].to_numpy()
    pair = src.astype(np.int64) * len(ids) + dst
    order = np.argsort(pair)
    is_same = pair[order[1:]] == pair[order[:-1]]
    repeats = np.flatnonzero(np.append(is_same, False) | np.append(False, is_same))
    order[repeats] = order[repeats][np.lexsort((weight[order[repeats]], pair[order[repeats]]))]
    starts = np.append(0, np.bincount(src, minlength=len(ids)).cumsum())
    return sparse.csr_array((weight[order], dst[order], starts), shape)


def _averaging(weights: sparse.csr_array, neighbours: Neighbours) -> partial[Floats]:
    """The function `P x`."""
    if neighbours == "frustrated":
        ones = np.ones(weights.shape[0])
        degree, w = weights @ ones + weights.T @ ones, weights.data
        proposal = w / np.repeat(degree, np.diff(weights.indptr))
        conductance = proposal * (w / degree[weights.indices])
        weights = sparse.csr_array((conductance, weights.indices, weights.indptr), weights.shape)
    sides = {"payees": [weights], "payers": [weights.T]}.get(neighbours, [weights, weights.T])
    totals = sum(side @ np.ones((weights.shape[0], 1)) for side in sides)
    return partial(_mean, sides, np.where(totals > 0, totals, 1))


def _mean(sides: Sequence[sparse.sparray], totals: Floats, x: Floats) -> Floats:
    return sum(side @ x for side in sides) / totals
