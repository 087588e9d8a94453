"""Approximate Gaussian elimination of a Laplacian.

Eliminating a node joins all its neighbours pairwise. Here each neighbour but the heaviest gets
one random edge instead, whose expectation is that clique, so the graph stays connected and never
grows (Gao, Kyng and Spielman, "Robust and Practical Solution of Laplacian Equations by
Approximate Elimination"). Nothing is subtracted, so conductances of any range survive.
"""

import numpy as np
from numpy.typing import NDArray

from frw_spark.solvers.compiled import kernel, large_array
from frw_spark.solvers.laplacian import Floats, Nodes, Offsets

EXACT_DEGREE = 3
"""A clique on this many neighbours has no more edges than the star that it replaces."""
EXACT_NODES = 48
"""The last nodes are eliminated exactly, which makes small graphs a direct solve."""

# Columns of the table that describes each node's list of edges in the pool.
FIRST, END, LIMIT, DEGREE = range(4)


@kernel
def eliminate(
    start: Offsets, neighbour: Nodes, conductance: Floats
) -> tuple[Nodes, Floats, Offsets, Nodes, Floats]:
    """Eliminate all nodes, lowest degree first.

    Returns the order, and for each step the inverse of the pivot (0 for the last node of a
    component) and a list of the remaining neighbours, with each one's share of the pivot.
    """
    size = len(start) - 1
    lists = large_array(4 * size, np.int64).reshape(size, 4)
    for node in range(size):
        lists[node, FIRST] = start[node]
        lists[node, END] = start[node + 1]
        lists[node, DEGREE] = start[node + 1] - start[node]
    gone = np.zeros(size, np.bool_)
    other, value, free = _repack(lists, gone, neighbour, conductance, 0)

    order = np.empty(size, np.int32)
    inverse_pivot = np.zeros(size, np.float64)
    column = np.zeros(size + 1, np.int64)
    row = large_array(2 * len(neighbour) + size, np.int32)
    share = large_array(len(row), np.float64)

    slot = np.full(size, -1, np.int32)
    ends, weights, tails = np.empty(size, np.int32), np.empty(size), np.empty(size + 1)
    picks = np.empty(size, np.int32)
    waiting = np.arange(size).astype(np.int32)
    leaves = np.empty(size, np.int32)
    count_waiting, step, threshold = size, 0, 1
    random = np.uint64(0x9E3779B97F4A7C15)

    while step < size:
        kept, step_before = 0, step
        for place in range(count_waiting):
            candidate = waiting[place]
            if gone[candidate]:
                continue
            if lists[candidate, DEGREE] > threshold:
                waiting[kept] = candidate
                kept += 1
                continue
            leaves[0], pending = candidate, 1
            while pending:
                pending -= 1
                node = leaves[pending]
                count = _gather(node, lists, gone, other, value, slot, ends, weights)
                gone[node] = True
                _sort(weights, ends, count, tails, picks)
                tails[count] = 0.0
                for k in range(count - 1, -1, -1):
                    tails[k] = tails[k + 1] + weights[k]

                used = column[step]
                if used + count > len(row):
                    row = np.concatenate((row, np.empty(len(row) // 2 + count, np.int32)))
                    share = np.concatenate((share, np.empty(len(row) - len(share))))
                for k in range(count):
                    row[used + k] = ends[k]
                    share[used + k] = weights[k] / tails[0]
                order[step] = node
                inverse_pivot[step] = 1 / tails[0] if count else 0.0
                step += 1
                column[step] = used + count

                exact = count <= EXACT_DEGREE or size - step < EXACT_NODES
                for k in range(count - 1):
                    random = random * np.uint64(6364136223846793005) + np.uint64(1)
                    draw = (random >> np.uint64(11)) * 2.0**-53
                    picks[k] = _pick(tails, k + 1, count, draw * tails[k + 1])
                for k in range(count - 1):
                    first, last = (k + 1, count) if exact else (picks[k], picks[k] + 1)
                    for j in range(first, last):
                        fill = share[used + k] * (weights[j] if exact else tails[k + 1])
                        for a, b in ((ends[k], ends[j]), (ends[j], ends[k])):
                            if lists[a, END] == lists[a, LIMIT]:
                                needed = 2 * lists[a, DEGREE] + 4
                                if free + needed > len(other):
                                    other, value, free = _repack(lists, gone, other, value, needed)
                                free = _make_room(a, lists, gone, other, value, free)
                            other[lists[a, END]] = b
                            value[lists[a, END]] = fill
                            lists[a, END] += 1
                            lists[a, DEGREE] += 1
                # Follow a tree inwards at once: a sweep would peel only one layer of it.
                if count == 1 and lists[ends[0], DEGREE] <= 1:
                    leaves[pending] = ends[0]
                    pending += 1
        count_waiting = kept
        if 20 * (step - step_before) <= kept:
            threshold += 1 + threshold // 6
    return order, inverse_pivot, column, row[: column[size]], share[: column[size]]


@kernel
def _gather(
    node: int,
    lists: Offsets,
    gone: NDArray[np.bool_],
    other: Nodes,
    value: Floats,
    slot: Nodes,
    ends: Nodes,
    weights: Floats,
) -> int:
    """Take a node's edges out of the graph, parallel ones summed, into `ends` and `weights`."""
    count = 0
    for k in range(lists[node, FIRST], lists[node, END]):
        end = other[k]
        if gone[end]:
            continue
        lists[end, DEGREE] -= 1
        if slot[end] < 0:
            slot[end], ends[count], weights[count] = count, end, value[k]
            count += 1
        else:
            weights[slot[end]] += value[k]
    for k in range(count):
        slot[ends[k]] = -1
    return count


@kernel
def _sort(weights: Floats, ends: Nodes, count: int, spare: Floats, spare_ends: Nodes) -> None:
    """Order by weight: a short list exactly, and a long one to within an eighth, by counting."""
    if count <= 16:
        for k in range(1, count):
            weight, end, j = weights[k], ends[k], k
            while j and weights[j - 1] > weight:
                weights[j], ends[j] = weights[j - 1], ends[j - 1]
                j -= 1
            weights[j], ends[j] = weight, end
        return
    # The leading bits of a positive double grow with it.
    bits = spare.view(np.int64)
    least, most = 2**15, 0
    for k in range(count):
        spare[k], spare_ends[k] = weights[k], ends[k]
        least, most = min(least, bits[k] >> 49), max(most, bits[k] >> 49)
    places = np.zeros(most - least + 2, np.int32)
    for k in range(count):
        places[(bits[k] >> 49) - least + 1] += 1
    for key in range(most - least):
        places[key + 1] += places[key]
    for k in range(count):
        key = (bits[k] >> 49) - least
        weights[places[key]], ends[places[key]] = spare[k], spare_ends[k]
        places[key] += 1


@kernel
def _pick(tails: Floats, first: int, end: int, draw: float) -> int:
    """The last place in `first:end` whose tail sum is above `draw`."""
    length = end - first
    while length > 1:
        half = length // 2
        first += half if tails[first + half] > draw else 0
        length -= half
    return first


@kernel
def _make_room(
    node: int, lists: Offsets, gone: NDArray[np.bool_], other: Nodes, value: Floats, free: int
) -> int:
    """Drop a full list's dead edges, and move it to the pool's end if that frees too little."""
    first, end, degree = lists[node, FIRST], lists[node, END], lists[node, DEGREE]
    if 4 * degree >= 3 * (lists[node, LIMIT] - first):
        lists[node, FIRST] = free
        free += 2 * degree + 4
        lists[node, LIMIT] = free
    write = lists[node, FIRST]
    for k in range(first, end):
        other[write], value[write] = other[k], value[k]
        write += not gone[other[k]]
    lists[node, END] = write
    return free


@kernel
def _repack(
    lists: Offsets, gone: NDArray[np.bool_], other: Nodes, value: Floats, spare: int
) -> tuple[Nodes, Floats, int]:
    """Copy the live edges to a new pool, with slack after each list and free room at the end."""
    room = 0
    for node in range(len(lists)):
        room += 0 if gone[node] else lists[node, DEGREE] * 3 // 2 + 2
    new_other = large_array(room * 3 // 2 + spare + 4096, np.int32)
    new_value = large_array(len(new_other), np.float64)
    free = 0
    for node in range(len(lists)):
        if gone[node]:
            continue
        write = free
        for k in range(lists[node, FIRST], lists[node, END]):
            new_other[write], new_value[write] = other[k], value[k]
            write += not gone[other[k]]
        lists[node, FIRST], lists[node, END] = free, write
        free += lists[node, DEGREE] * 3 // 2 + 2
        lists[node, LIMIT] = free
    return new_other, new_value, free
