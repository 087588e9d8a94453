"""Adjacency lists that can grow, in one pair of arrays: `other` ends, and their `value`s.

An edge to a node that is `gone` is dead. It stays in its list until that list is full.
"""

import numpy as np

from frw_spark.solvers.compiled import kernel, large_array
from frw_spark.solvers.lanes import AHEAD, ONE, prefetch
from frw_spark.solvers.laplacian import EdgeList, Flags, Floats, Nodes, Offsets, edges_among

# Columns of the table that describes each node's list. DEGREE counts its live edges.
FIRST, END, LIMIT, DEGREE = range(4)
SPARE = 2**14
"""Enough for the exact elimination of any one node of a small graph."""


@kernel
def pool_of(
    size: int, src: Nodes, dst: Nodes, conductance: Floats
) -> tuple[Offsets, Nodes, Floats, int]:
    """Lists with slack after each, and where the free room at the pool's end starts."""
    lists = large_array(4 * size, np.int64).reshape(size, 4)
    for node in range(size):
        lists[node, DEGREE] = 0
    for edge in range(len(src)):
        lists[src[edge], DEGREE] += 1
        lists[dst[edge], DEGREE] += 1
    free = 0
    for node in range(size):
        lists[node, FIRST] = lists[node, END] = free
        free += lists[node, DEGREE] * 3 // 2 + 2
        lists[node, LIMIT] = free
    other = large_array(free * 3 // 2 + SPARE, np.int32)
    value = large_array(len(other), np.float64)
    for edge in range(len(src)):
        # Edges come sorted by src, so only the other end's list is far away.
        prefetch(lists, dst[min(edge + AHEAD, len(src) - 1)], ONE)
        soon = lists[dst[min(edge + AHEAD // 4, len(src) - 1)], END]
        prefetch(other, soon, ONE)
        prefetch(value, soon, ONE)
        for a, b in ((src[edge], dst[edge]), (dst[edge], src[edge])):
            other[lists[a, END]], value[lists[a, END]] = b, conductance[edge]
            lists[a, END] += 1
    return lists, other, value, free


@kernel
def make_room(
    node: int,
    added: int,
    lists: Offsets,
    gone: Flags,
    other: Nodes,
    value: Floats,
    free: int,
) -> int:
    """Drop a list's dead edges, and move it to the pool's end if that frees too little.

    Returns the new start of the free room, or -1, with nothing changed, if there is too little.
    """
    first, end, needed = lists[node, FIRST], lists[node, END], lists[node, DEGREE] + added
    if 4 * needed >= 3 * (lists[node, LIMIT] - first):
        if free + 2 * needed + 2 > len(other):
            return -1
        lists[node, FIRST] = free
        free += 2 * needed + 2
        lists[node, LIMIT] = free
    write = lists[node, FIRST]
    for k in range(first, end):
        other[write], value[write] = other[k], value[k]
        write += not gone[other[k]]
    lists[node, END] = write
    return free


def live_edges(lists: Offsets, number: Nodes, other: Nodes, value: Floats) -> EdgeList:
    """Each edge once, between the nodes that are left. See `edges_among` for their `number`."""
    first, end = lists[:, FIRST].copy(), lists[:, END].copy()
    return EdgeList(*edges_among(first, end, other, value, number))
