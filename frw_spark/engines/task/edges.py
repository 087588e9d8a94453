"""In a task: from rows of ids to numbered edges, each pair once."""

from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from frw_spark.engines.task.segments import segment_sums
from frw_spark.errors import MismatchError
from frw_spark.runtime import threads
from frw_spark.solvers.laplacian import Floats, Laplacian, Nodes, positions, renumber

_LARGE = {pa.string(): pa.large_string(), pa.binary(): pa.large_binary()}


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
        ids, src, dst = _numbered_ends(rows)
        weight = _array(rows["weight"])
        pair = _array(rows["pair"]) if "pair" in rows.column_names else None
        del rows
        pa.default_memory_pool().release_unused()
        key = src.astype(np.int64) << 32 | dst
        del src, dst
        order = np.argsort(key)
        key, weight = threads.each(partial(np.take, indices=order), [key, weight])
        start = np.flatnonzero(np.concatenate([[True], key[1:] != key[:-1], [True]]))
        key, pair = key[start[:-1]], None if pair is None else pair.take(order[start[:-1]])
        del order
        if duplicates == "max":
            weight = np.maximum.reduceat(weight, start[:-1])
        else:
            weight = segment_sums(weight, start)
        if duplicates == "mean":
            weight /= np.diff(start)
        return cls(ids, (key >> 32).astype(np.int32), key.astype(np.int32), weight, pair)

    def lists(self) -> tuple[Laplacian, Floats]:
        """Each node's neighbours in order, with weights for conductances, and its degree."""
        weights = Laplacian.of_edges(len(self.ids), self.src, self.dst, self.weight)
        return weights, segment_sums(weights.conductance, weights.start)


def _numbered_ends(rows: pa.Table) -> tuple[pa.Array, Nodes, Nodes]:
    ends = pa.chunked_array(rows["src"].chunks + rows["dst"].chunks)
    encoded = pc.dictionary_encode(_enlarged(ends))
    found = encoded.chunk(0).dictionary
    order = pc.sort_indices(found).to_numpy().astype(np.int32)
    numbers = np.concatenate([chunk.indices.to_numpy() for chunk in encoded.chunks])
    place = positions(order)
    threads.each(lambda own: renumber(numbers[own], place), threads.spans(len(numbers)))
    return found.take(order), numbers[: len(rows)], numbers[len(rows) :]


def sorted_ids(nodes: pa.ChunkedArray) -> pa.Array:
    return _enlarged(nodes).combine_chunks().sort()


def _enlarged(ids: pa.ChunkedArray) -> pa.ChunkedArray:
    """In a type of which one array can hold more than 2 GiB."""
    return ids.cast(_LARGE.get(ids.type, ids.type))


def numbers_in(ids: pa.Array, nodes: pa.ChunkedArray) -> Nodes:
    """Each node's place in `ids`."""
    numbers = pc.index_in(nodes.cast(ids.type), ids)
    if numbers.null_count:
        raise MismatchError("A row reached a task without its node.")
    return _array(numbers)


def _array(column: pa.ChunkedArray) -> np.ndarray:
    return np.concatenate([chunk.to_numpy() for chunk in column.chunks])
