"""A component group in a task's memory."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa

from frw_spark.engines.blocks.block import Block, BlockGraph
from frw_spark.engines.blocks.pieces import StoredArrays, require_ranges
from frw_spark.engines.blocks.targets import Table, stacked
from frw_spark.engines.task.chunks import CHUNK_ROWS, PREPARED, TaskOutput, TaskTables
from frw_spark.engines.task.edges import NumberedEdges
from frw_spark.engines.task.numbering import numbers_in
from frw_spark.graph.walks import Edges, Formula
from frw_spark.runtime import threads
from frw_spark.runtime.transfer import arrow_column
from frw_spark.solvers.cholesky import Cholesky
from frw_spark.solvers.laplacian import Flags, Laplacian, Nodes, positions


@dataclass(frozen=True)
class LocalGraph:
    """One block, in which each component is a range of rows. `ids` is in the order of numbers."""

    ids: pa.Array
    block: Block
    edges: Laplacian
    factors: Mapping[int, Cholesky] = field(default_factory=dict)
    """Those that a prepared graph has, by their component's first row."""

    @classmethod
    def of(
        cls, tables: TaskTables, walk: Formula | None, with_factors: bool = False
    ) -> "LocalGraph":
        """Take the graph out of `tables`, which has its `edges` or its pieces, and apply a walk.

        Without a walk, it has the values that were sent: weights and degrees in place of
        conductances and masses, unless it was prepared.
        """
        if PREPARED in tables:
            local = cls._loaded(tables, with_factors and not walk)
        else:
            edges = NumberedEdges.of(tables, "edges")
            ids, lists = edges.ids, edges.lists()
            del edges
            graph = BlockGraph.whole(np.arange(len(ids), dtype=np.int32), *lists)
            local = cls(ids, graph.blocks[0], graph.edges[0])
        return local.walked_by(walk) if walk else local

    def walked_by(self, walk: Formula) -> "LocalGraph":
        """Turn weights and degrees into a walk's conductances and masses."""
        (start, neighbour, weight), degree = self.edges.lists, self.block.mass
        conductance = np.empty_like(weight)

        def on_rows(rows: slice) -> None:
            own = slice(start[rows.start], start[rows.stop])
            of_src = degree[rows].repeat(np.diff(start[rows.start : rows.stop + 1]))
            edges = Edges(weight[own], of_src, degree.take(neighbour[own]))
            conductance[own] = walk.conductance(edges)

        threads.each(on_rows, threads.spans_by_edges(start))
        block = replace(self.block, mass=np.full(len(degree), walk.mass(degree)))
        return LocalGraph(self.ids, block, Laplacian(start, neighbour, conductance))

    @classmethod
    def _loaded(cls, tables: TaskTables, with_factors: bool) -> "LocalGraph":
        arrays = StoredArrays.of(tables.pop(PREPARED))
        block = arrays.block()
        local = cls(arrays.ids(block.own), block, arrays.edges(block))
        pa.default_memory_pool().release_unused()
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
        return numbers_in(self.ids, nodes)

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
