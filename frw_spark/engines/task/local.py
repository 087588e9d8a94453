"""A component group in a task's memory."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from frw_spark.engines.blocks.block import Block, BlockGraph
from frw_spark.engines.blocks.pieces import StoredArrays, require_ranges
from frw_spark.engines.blocks.targets import Table, stacked
from frw_spark.engines.task.chunks import CHUNK_ROWS, PREPARED, TaskOutput, TaskTables
from frw_spark.errors import MismatchError
from frw_spark.runtime import threads
from frw_spark.runtime.transfer import arrow_column
from frw_spark.solvers.cholesky import Cholesky
from frw_spark.solvers.laplacian import Flags, Floats, Laplacian, Nodes, positions
from frw_spark.solvers.numbering import numbers_in, table_of

_LARGE = {pa.string(): pa.large_string(), pa.binary(): pa.large_binary()}


class Numbered(NamedTuple):
    """Nodes are numbered in the order of their ids, so ties can be broken by number."""

    ids: pa.Array
    laplacian: Laplacian
    mass: Floats

    @classmethod
    def of(cls, tables: TaskTables) -> "Numbered":
        """Take `nodes` (node, mass) and `edges` (src, dst, conductance) out of `tables`."""
        nodes, edges = tables.pop("nodes"), tables.pop("edges")
        ids, order = sorted_ids(nodes["node"])
        mass = nodes["mass"].to_numpy()[order]
        src, dst = numbered([edges["src"], edges["dst"]], ids)
        conductance = _array(edges["conductance"])
        del nodes, edges
        pa.default_memory_pool().release_unused()
        laplacian = Laplacian.of_edges(len(ids), src, dst, conductance)
        del src, dst, conductance
        return cls(ids, laplacian.sorted(), mass)

    def whole(self) -> BlockGraph:
        return BlockGraph.whole(np.arange(len(self.ids), dtype=np.int32), self.laplacian, self.mass)


def sorted_ids(nodes: pa.ChunkedArray) -> tuple[pa.Array, np.ndarray]:
    """The ids in order, and the row that each came from."""
    ids = nodes.cast(_LARGE.get(nodes.type, nodes.type)).combine_chunks()
    order = pc.sort_indices(ids).to_numpy()
    return ids.take(order), order


def numbered(ends: list[pa.ChunkedArray], ids: pa.Array) -> list[Nodes]:
    """Replace the nodes of each column by their places in `ids`."""
    if pa.types.is_integer(ids.type):
        table = table_of(ids.to_numpy().astype(np.int64))

        def numbers(chunk: pa.Array) -> Nodes:
            return numbers_in(table, chunk.to_numpy().astype(np.int64))

        found = [np.concatenate(threads.each(numbers, end.chunks)) for end in ends]
    else:
        found = threads.each(
            lambda end: _array(pc.index_in(end.cast(ids.type), ids).fill_null(-1)), ends
        )
    if min(each.min() for each in found) < 0:
        raise MismatchError("An edge reached a task without the node at its end.")
    return found


def _array(column: pa.ChunkedArray) -> np.ndarray:
    return np.concatenate([chunk.to_numpy() for chunk in column.chunks])


@dataclass(frozen=True)
class LocalGraph:
    """One block, in which each component is a range of rows. `ids` is in the order of numbers."""

    ids: pa.Array
    block: Block
    edges: Laplacian
    factors: Mapping[int, Cholesky] = field(default_factory=dict)
    """Those that a prepared graph has, by their component's first row."""

    @classmethod
    def of(cls, tables: TaskTables, with_factors: bool = False) -> "LocalGraph":
        """Take the graph out of `tables`: the rows of a walk, or a prepared graph's pieces."""
        if PREPARED not in tables:
            rows = Numbered.of(tables)
            graph = rows.whole()
            return cls(rows.ids, graph.blocks[0], graph.edges[0])
        arrays = StoredArrays.of(tables.pop(PREPARED))
        block = arrays.block()
        local = cls(arrays.ids(block.own), block, arrays.edges(block))
        require_ranges(block, local.edges)
        if not with_factors:
            return local
        factors = {
            rows.start: arrays.factor(f"factor {rows.start}", rows.stop - rows.start + 1)
            for rows in map(local.component_at, arrays.numbers("factored", block.own).tolist())
        }
        return replace(local, factors=factors)

    def numbers(self, nodes: Sequence[Any] | pa.ChunkedArray) -> Nodes:
        """The numbers of nodes that the graph has."""
        if not isinstance(nodes, pa.ChunkedArray):
            nodes = pa.chunked_array([pa.array(nodes, self.ids.type)])
        return pc.index_in(nodes.cast(self.ids.type), self.ids).to_numpy().astype(np.int32)

    def listed(self, candidates: pa.Table | None, limited: bool) -> Flags:
        """Which nodes may have a row."""
        listed = np.full(len(self.ids), not limited)
        if candidates is not None:
            listed[self.numbers(candidates["node"])] = True
        return listed

    def whole(self) -> BlockGraph:
        return BlockGraph.single(self.block, self.edges)

    def component_at(self, row: int) -> slice:
        """The rows of the component that has this one."""
        component = self.block.component
        end = bisect_right(range(len(component)), -component[row], key=lambda k: -component[k])
        return slice(-1 - int(component[row]), end)

    def part(self, rows: slice) -> BlockGraph:
        """One component, as a block of its own."""
        block, size = self.block, rows.stop - rows.start
        columns = (block.nodes[rows], block.mass[rows], block.cluster[rows])
        part = Block(size, *columns, np.full(size, -1, np.int32))
        return BlockGraph.single(part, self.edges.part(rows))

    def components_of(self, targets: dict[int, Any]) -> Iterator[tuple[slice, dict[int, int]]]:
        """The rows of each component that holds some of the targets, and the targets' numbers."""
        numbers = self.numbers([*targets.values()])
        firsts = -1 - self.block.component[positions(self.block.nodes)[numbers]]
        shares: dict[int, dict[int, int]] = defaultdict(dict)
        for index, node, first in zip(targets, numbers.tolist(), firsts.tolist(), strict=True):
            shares[first][index] = node
        return ((self.component_at(first), share) for first, share in shares.items())

    def with_ids(self, outputs: Iterable[TaskOutput | Table]) -> Iterator[TaskOutput]:
        """Pass reports on, and gather rows into chunks that have ids in place of numbers."""
        pending: list[Table] = []
        size = 0
        for output in outputs:
            if not isinstance(output, dict):
                yield output
                continue
            pending.append(output)
            size += len(output["node"])
            if size >= CHUNK_ROWS:
                yield self._named(stacked(pending))
                pending, size = [], 0
        if pending:
            yield self._named(stacked(pending))

    def _named(self, rows: Table) -> TaskOutput:
        return {
            name: self.ids.take(pa.array(values, mask=values < 0))
            if name in ("target", "node", "successor")
            else arrow_column(values)
            for name, values in rows.items()
        }
