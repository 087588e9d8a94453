"""In a task: numbering nodes in the order of their ids, whatever type those have."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from frw_spark.engines.serialise import enlarged
from frw_spark.errors import MismatchError
from frw_spark.runtime import threads
from frw_spark.solvers.laplacian import Nodes, positions

ENDS = ("src", "dst")
ROWS_PER_BUCKET, MOST_BUCKETS = 2**18, 256


def numbered_ends(batches: list[pa.RecordBatch]) -> tuple[pa.Array, Nodes, Nodes]:
    """The ids in order, and the numbers of src and of dst. It empties `batches` to free them.

    One hash table of all ids would miss the processor's cache at nearly every row. So the ids are
    first put in buckets, by the columns src_hash and dst_hash if the rows have them.
    """
    count = min(1 + sum(map(len, batches)) // ROWS_PER_BUCKET, MOST_BUCKETS)
    count = count if "src_hash" in batches[0].schema.names else 1
    given = dict(enumerate(batches))
    batches.clear()
    parts = threads.each(lambda k: _bucketed(given.pop(k), count), [*given])

    def encoded(bucket: int) -> pa.Array:
        spans = [(part, slice(*part.borders[bucket : bucket + 2])) for part in parts]
        own = pc.dictionary_encode(pa.concat_arrays([part.ids[span] for part, span in spans]))
        numbers, done = own.indices.to_numpy(), 0
        for part, span in spans:
            part.numbers[span] = numbers[done : (done := done + span.stop - span.start)]
        return own.dictionary

    found = threads.each(encoded, range(count))
    ids, firsts = pa.concat_arrays(found), np.cumsum([0, *map(len, found)])
    order = pc.sort_indices(ids).to_numpy().astype(np.int32)
    place = positions(order)

    def ends_of(part: _Bucketed) -> np.ndarray:
        numbers = np.empty_like(part.numbers)
        numbers[part.order] = place.take(part.numbers + firsts[:-1].repeat(np.diff(part.borders)))
        del part.ids, part.order, part.numbers
        return numbers.reshape(2, -1)

    src, dst = np.concatenate(threads.each(ends_of, parts), axis=1)
    return ids.take(order), src, dst


@dataclass
class _Bucketed:
    """A batch's src and then dst, taken in an `order` that sorts them by bucket."""

    ids: pa.Array
    order: Nodes
    borders: np.ndarray
    numbers: Nodes
    """Within the bucket."""


def _bucketed(batch: pa.RecordBatch, count: int) -> _Bucketed:
    ids = enlarged(pa.chunked_array([batch[end] for end in ENDS])).combine_chunks()
    bucket = np.zeros(len(ids), np.uint8)
    if count > 1:
        bucket[:] = np.concatenate([batch[f"{end}_hash"].to_numpy() for end in ENDS]) % count
    order = np.argsort(bucket, kind="stable").astype(np.int32)
    borders = np.append(0, np.bincount(bucket, minlength=count).cumsum())
    return _Bucketed(ids.take(order), order, borders, np.empty_like(order))


def sorted_ids(nodes: pa.ChunkedArray) -> pa.Array:
    return enlarged(nodes).combine_chunks().sort()


def numbers_in(ids: pa.Array, nodes: pa.ChunkedArray) -> Nodes:
    """Each node's place in `ids`."""
    numbers = pc.index_in(nodes.cast(ids.type), ids)
    if numbers.null_count:
        raise MismatchError("A row reached a task without its node.")
    return np.array(numbers.to_numpy())
