"""A graph's conductances in memory, as adjacency lists."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from frw_spark.solvers.compiled import kernel, large_array

Floats = NDArray[np.float64]
Nodes = NDArray[np.int32]
Offsets = NDArray[np.int64]

LARGEST_COMMUNITY = 30_000


@dataclass(frozen=True)
class Laplacian:
    """`(L x)_i = Σ_j c_ij (x_i − x_j)`. No diagonal is stored: it would round weak edges away.

    Node i's edges are the items `start[i]:start[i + 1]`. Parallel edges are allowed.
    """

    start: Offsets
    neighbour: Nodes
    conductance: Floats

    @classmethod
    def of_edges(cls, size: int, src: Nodes, dst: Nodes, conductance: Floats) -> "Laplacian":
        """Build from a list that has each edge once."""
        return cls(*_adjacency(size, src, dst, conductance))

    @property
    def size(self) -> int:
        return len(self.start) - 1

    def restricted(self, nodes: Nodes, position: Nodes) -> "Laplacian":
        """The graph on `nodes`, which no edge leaves. `position[node]` is a node's new number."""
        return Laplacian(*_restrict(self.start, self.neighbour, self.conductance, nodes, position))

    def reordered(self, order: Nodes) -> "Laplacian":
        """The same graph, with node `order[k]` numbered k."""
        return self.restricted(order, positions(order))

    def local_order(self) -> Nodes:
        """Nodes grouped by community, so that most edges join rows that are in the cache."""
        return np.argsort(_communities(self.start, self.neighbour), kind="stable").astype(np.int32)

    def diagonal(self) -> Floats:
        """Each node's sum of conductances. Every node must have an edge."""
        return np.add.reduceat(self.conductance, self.start[:-1])

    def components(self) -> Nodes:
        """For each node, the lowest node of its component."""
        return _components(self.start, self.neighbour)


def positions(order: Nodes) -> Nodes:
    """The inverse of a permutation."""
    position = np.empty_like(order)
    position[order] = np.arange(len(order), dtype=order.dtype)
    return position


@kernel
def _adjacency(
    size: int, src: Nodes, dst: Nodes, conductance: Floats
) -> tuple[Offsets, Nodes, Floats]:
    start = np.zeros(size + 1, np.int64)
    for edge in range(len(src)):
        start[src[edge] + 1] += 1
        start[dst[edge] + 1] += 1
    for node in range(size):
        start[node + 1] += start[node]
    free = start.copy()
    neighbour = large_array(2 * len(src), np.int32)
    value = large_array(2 * len(src), np.float64)
    for edge in range(len(src)):
        for node, other in ((src[edge], dst[edge]), (dst[edge], src[edge])):
            neighbour[free[node]] = other
            value[free[node]] = conductance[edge]
            free[node] += 1
    return start, neighbour, value


@kernel
def _restrict(
    start: Offsets, neighbour: Nodes, conductance: Floats, nodes: Nodes, position: Nodes
) -> tuple[Offsets, Nodes, Floats]:
    new_start = np.zeros(len(nodes) + 1, np.int64)
    for new, node in enumerate(nodes):
        new_start[new + 1] = new_start[new] + start[node + 1] - start[node]
    new_neighbour = large_array(new_start[-1], np.int32)
    new_conductance = large_array(new_start[-1], np.float64)
    free = 0
    for node in nodes:
        for k in range(start[node], start[node + 1]):
            new_neighbour[free] = position[neighbour[k]]
            new_conductance[free] = conductance[k]
            free += 1
    return new_start, new_neighbour, new_conductance


@kernel
def _components(start: Offsets, neighbour: Nodes) -> Nodes:
    size = len(start) - 1
    component = np.full(size, -1, np.int32)
    queue = np.empty(size, np.int32)
    for root in range(size):
        if component[root] >= 0:
            continue
        component[root] = queue[0] = root
        head, tail = 0, 1
        while head < tail:
            for k in range(start[queue[head]], start[queue[head] + 1]):
                if component[neighbour[k]] < 0:
                    component[neighbour[k]] = root
                    queue[tail] = neighbour[k]
                    tail += 1
            head += 1
    return component


@kernel
def _communities(start: Offsets, neighbour: Nodes) -> Nodes:
    """Label propagation: three times over, each node takes its neighbours' commonest label.

    A label takes no more nodes than the cache holds, and a tie goes to a neighbour at no fixed
    place in the list. Otherwise, when hubs have the lowest numbers, one label floods the graph.
    """
    size = len(start) - 1
    label, members = np.arange(size).astype(np.int32), np.ones(size, np.int32)
    votes, seen = np.zeros(size, np.int32), np.empty(np.diff(start).max() if size else 0, np.int32)
    for _ in range(3):
        for node in range(size):
            count, most, best = start[node + 1] - start[node], 0, label[node]
            for k in range(count):
                seen[k] = label[neighbour[start[node] + k]]
            if count:
                first = node * 40503 % 65521 % count
                seen[0], seen[first] = seen[first], seen[0]
            members[best] -= 1
            for k in range(count):
                votes[seen[k]] += 1
                if votes[seen[k]] > most and members[seen[k]] < LARGEST_COMMUNITY:
                    most, best = votes[seen[k]], seen[k]
            label[node] = best
            members[best] += 1
            for k in range(count):
                votes[seen[k]] = 0
    return label
