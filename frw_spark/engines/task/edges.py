"""In a task: from rows of ids to numbered edges, each pair once."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from frw_spark.engines.task.numbering import numbered_ends
from frw_spark.engines.task.segments import segment_sums
from frw_spark.runtime import threads
from frw_spark.solvers.laplacian import Floats, Laplacian, Nodes


class NumberedEdges(NamedTuple):
    """Edges in order, with src < dst. Nodes are numbered in the order of their ids.

    So ties can be broken by number, and the order of the rows leaves no trace.
    """

    ids: pa.Array
    src: Nodes
    dst: Nodes
    weight: Floats
    pair: Nodes | None
    """Spark's hash of the two ids, if the rows had it."""

    @classmethod
    def of(cls, tables: dict[str, pa.Table], name: str, duplicates: str = "sum") -> "NumberedEdges":
        """Take a table of src, dst and weight out of `tables`, and merge each pair's rows."""
        rows = tables.pop(name)
        weight = _array(rows["weight"])
        pair = _array(rows["pair"]) if "pair" in rows.column_names else None
        batches = rows.to_batches()
        del rows
        ids, src, dst = numbered_ends(batches)
        pa.default_memory_pool().release_unused()
        order = _stable_order(dst)
        order = _taken(order, _stable_order(_taken(src, order)))
        src, dst, weight = _taken(src, order), _taken(dst, order), _taken(weight, order)
        is_first = (src[1:] != src[:-1]) | (dst[1:] != dst[:-1])
        start = np.flatnonzero(np.concatenate([[True], is_first, [True]]))
        src, dst = src[start[:-1]], dst[start[:-1]]
        pair = None if pair is None else _taken(pair, order[start[:-1]])
        del order, is_first
        if duplicates == "max":
            weight = np.maximum.reduceat(weight, start[:-1])
        else:
            weight = segment_sums(weight, start)
        if duplicates == "mean":
            weight /= np.diff(start)
        return cls(ids, src, dst, weight, pair)

    def lists(self) -> tuple[Laplacian, Floats]:
        """Each node's neighbours in order, with weights for conductances, and its degree."""
        weights = Laplacian.of_edges(len(self.ids), self.src, self.dst, self.weight)
        return weights, segment_sums(weights.conductance, weights.start)


def _stable_order(numbers: Nodes) -> np.ndarray:
    """`np.argsort`, by a plain sort of each number with its place, which is far quicker."""
    keys = numbers.astype(np.int64)
    keys <<= 32
    keys |= np.arange(len(keys), dtype=np.int32)
    keys.sort()
    return keys.astype(np.int32)


def _taken(values: np.ndarray, order: np.ndarray) -> np.ndarray:
    taken = np.empty(len(order), values.dtype)
    threads.each(lambda s: values.take(order[s], 0, taken[s], "clip"), threads.spans(len(order)))
    return taken


def _array(column: pa.ChunkedArray) -> np.ndarray:
    return np.concatenate([chunk.to_numpy() for chunk in column.chunks])
