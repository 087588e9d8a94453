"""A hash table from integer ids to node numbers. Unlike Arrow's look-up, it can prefetch."""

import numpy as np
from numpy.typing import NDArray

from frw_spark.solvers.compiled import kernel, large_array
from frw_spark.solvers.lanes import AHEAD, ONE, prefetch
from frw_spark.solvers.laplacian import Nodes

Ids = NDArray[np.int64]
ID, NUMBER = range(2)


@kernel
def _slot(node: int, table: Ids) -> np.int64:
    """Fibonacci hashing."""
    mixed = np.uint64(node) * np.uint64(0x9E3779B97F4A7C15)
    return np.int64((mixed >> np.uint64(32)) * np.uint64(len(table)) >> np.uint64(32))


@kernel
def table_of(ids: Ids) -> Ids:
    """A hash table of `ID` and `NUMBER`, which is an id's place in `ids`, or −1 in a free slot."""
    size = 2
    while 2 * size < 3 * len(ids):
        size *= 2
    table = large_array(2 * size, np.int64).reshape(size, 2)
    for free in range(size):
        table[free, NUMBER] = -1
    for number in range(len(ids)):
        prefetch(table, _slot(ids[min(number + AHEAD // 4, len(ids) - 1)], table), ONE)
        slot = _slot(ids[number], table)
        while table[slot, NUMBER] >= 0:
            slot = (slot + 1) & (size - 1)
        table[slot, ID], table[slot, NUMBER] = ids[number], number
    return table


@kernel
def numbers_in(table: Ids, ids: Ids) -> Nodes:
    """Each id's number, or −1."""
    numbers = np.empty(len(ids), np.int32)
    for k in range(len(ids)):
        prefetch(table, _slot(ids[min(k + AHEAD // 4, len(ids) - 1)], table), ONE)
        slot = _slot(ids[k], table)
        while table[slot, NUMBER] >= 0 and table[slot, ID] != ids[k]:
            slot = (slot + 1) & (len(table) - 1)
        numbers[k] = table[slot, NUMBER]
    return numbers
