"""The approximate Cholesky preconditioner, applied to a block of vectors at once."""

from dataclasses import dataclass

from frw_spark.solvers.compiled import kernel
from frw_spark.solvers.elimination import eliminate
from frw_spark.solvers.lanes import Width, load, prefetch, store
from frw_spark.solvers.laplacian import Floats, Laplacian, Nodes, Offsets, positions

AHEAD = 24
"""How many edges ahead a kernel asks for the rows that it will need."""


@dataclass(frozen=True)
class Cholesky:
    """A factor of the whole Laplacian, so that one serves every target.

    It numbers nodes in the order of their elimination: its node k is the graph's `order[k]`.
    """

    order: Nodes
    inverse_pivot: Floats
    start: Offsets
    row: Nodes
    share: Floats

    @classmethod
    def of(cls, laplacian: Laplacian) -> "Cholesky":
        order, inverse_pivot, start, row, share = eliminate(
            laplacian.start, laplacian.neighbour, laplacian.conductance
        )
        _renumber(row, positions(order))
        return cls(order, inverse_pivot, start, row, share)

    def solve(self, block: Floats) -> None:
        """Replace each column b, which sums to 0 on each component, by an x with `L x ≈ b`."""
        width = (0,) * block.shape[1]
        _substitute(self.inverse_pivot, self.start, self.row, self.share, block, width)


@kernel
def _renumber(row: Nodes, position: Nodes) -> None:
    for k in range(len(row)):
        row[k] = position[row[k]]


@kernel
def _substitute(
    inverse_pivot: Floats, start: Offsets, row: Nodes, share: Floats, x: Floats, width: Width
) -> None:
    last = len(row) - 1
    for node in range(len(x)):
        own = load(x, node, width)
        for k in range(start[node], start[node + 1]):
            if len(width) > 1:
                prefetch(x, row[min(k + AHEAD, last)], width)
            store(x, row[k], load(x, row[k], width) + share[k] * own)
    for node in range(len(x) - 1, -1, -1):
        own = inverse_pivot[node] * load(x, node, width)
        if start[node] < start[node + 1]:
            # Shares sum to 1. Taking them of differences keeps a huge common level exact.
            level = load(x, row[start[node + 1] - 1], width)
            for k in range(start[node + 1] - 2, start[node] - 1, -1):
                if len(width) > 1:
                    prefetch(x, row[max(k - AHEAD, 0)], width)
                own += share[k] * (load(x, row[k], width) - level)
            own += level
        store(x, node, own)
