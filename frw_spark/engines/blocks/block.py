"""A graph in blocks. Each node and each edge is in exactly one.

A block's rows are its own nodes, and then its *ghosts*: the nodes of other blocks that its edges
reach. So L is the sum of the blocks' Laplacians, and a product takes two exchanges. Owners *lend*
their values to the ghosts, and the sums that gather at the ghosts are *handed back*.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from frw_spark.engines.memory import WIDTHS
from frw_spark.engines.supersteps.runner import (
    Handle,
    LocalRunner,
    Message,
    Outbox,
    PerBlock,
    Received,
    Runner,
)
from frw_spark.graph.totals import GraphTotals
from frw_spark.solvers.laplacian import Floats, Laplacian, Nodes

Item = TypeVar("Item")


@dataclass(frozen=True)
class Block:
    """A block's rows. Its edges are a `Laplacian` on them, which is kept apart."""

    own: int
    """How many of the rows are its own."""
    nodes: Nodes
    """Each row's number in the whole graph."""
    mass: Floats
    cluster: Nodes
    """Each row's node of the coarsest level, or their count if it has none. Own rows are sorted."""
    component: Nodes
    """Negative if the component has no coarse nodes, and then it lies wholly in this block."""
    ghost_rows: dict[int, slice] = field(default_factory=dict)
    """The ghosts' rows, by owner."""
    boundary_rows: dict[int, Nodes] = field(default_factory=dict)
    """The own rows of which each other block has ghosts, in that block's order."""
    checksums: tuple[int, int] = (0, 0)
    """Of its own nodes, and of its edges."""

    def send_halo(self, *values: np.ndarray) -> Outbox:
        return Outbox(
            (block, tuple(each.take(rows, 0) for each in values))
            for block, rows in self.boundary_rows.items()
        )

    def with_halo(self, halo: Received, *values: np.ndarray) -> Sequence[np.ndarray]:
        """Values of the own rows, with those of the ghosts after them."""
        if not self.ghost_rows:
            return values
        return [
            np.concatenate([each, *(halo[owner][k] for owner in self.ghost_rows)])
            for k, each in enumerate(values)
        ]

    def return_halo(self, *values: np.ndarray) -> Outbox:
        return Outbox(
            (owner, tuple(each[rows] for each in values)) for owner, rows in self.ghost_rows.items()
        )

    def halo_returns(self, handed: Received) -> Iterator[tuple[Nodes, Message]]:
        """Own rows, and what one other block has handed back for them."""
        return ((rows, handed[block]) for block, rows in self.boundary_rows.items())

    def rows_of(self, numbers: np.ndarray) -> np.ndarray:
        """The rows of own nodes."""
        order = np.argsort(self.nodes[: self.own])
        return order[np.searchsorted(self.nodes[order], numbers)]


@dataclass(frozen=True)
class BlockGraph:
    """The handles of each block's `Block` and `Laplacian`."""

    runner: Runner
    blocks: Handle
    edges: Handle
    clusters: int = 0
    """The number of nodes of the coarsest level."""
    totals: GraphTotals | None = None
    """What the blocks must add up to, unless that is already known."""

    @classmethod
    def whole(cls, nodes: Nodes, laplacian: Laplacian, mass: Floats) -> "BlockGraph":
        """One block in this process, with neighbours in nearby rows."""
        order, first = laplacian.local_order()
        block = Block(len(order), nodes[order], mass[order], np.zeros_like(order), -1 - first)
        return cls.single(block, laplacian.reordered(order))

    @classmethod
    def single(cls, block: Block, edges: Laplacian) -> "BlockGraph":
        return cls(LocalRunner(), PerBlock([block]), PerBlock([edges]))


def batches(items: Sequence[Item], widest: int) -> Iterator[tuple[Sequence[Item], list[Item]]]:
    """Split into batches, each also padded by repeats to a width that has kernels."""
    for start in range(0, len(items), widest):
        batch = items[start : start + widest]
        width = min(width for width in WIDTHS if width >= len(batch))
        yield batch, [*batch, *[batch[0]] * (width - len(batch))]


def aligned_zeros(rows: int, columns: int) -> Floats:
    """Zeros that start on a cache line, so that a row of 16 takes two lines and not three."""
    spare = np.zeros(rows * columns + 8)
    skip = -spare.__array_interface__["data"][0] % 64 // 8
    return spare[skip : skip + rows * columns].reshape(rows, columns)


def merged(src: np.ndarray, dst: np.ndarray, *values: np.ndarray) -> Message:
    """Each ordered pair once, sorted, with the sums of its values."""
    keys = src.astype(np.int64) << 32 | dst
    order = np.argsort(keys)
    first = np.flatnonzero(np.diff(keys[order], prepend=-1))
    sums = (np.add.reduceat(each[order], first, dtype=each.dtype) for each in values)
    return src[order[first]], dst[order[first]], *sums


def contracted(src: np.ndarray, dst: np.ndarray, conductance: Floats) -> Message:
    """Edges whose ends have been renamed: without loops, and with each pair once."""
    kept = src != dst
    src, dst = src[kept], dst[kept]
    return merged(np.minimum(src, dst), np.maximum(src, dst), conductance[kept])
