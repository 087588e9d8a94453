"""Putting rows in the partition of one's choice."""

import numpy as np

from frw_spark.runtime.murmur import hash_ints


def partition_keys(partitions: int, repeats: int = 1) -> list[int]:
    """Integers that `repartition(partitions, column)` sends to partitions 0, 1, 2 and so on.

    Hashing 0, 1, 2… would leave a third of the partitions empty and double up others. With more
    `repeats` the list goes round the partitions again, and each partition's keys rise.
    """
    tried = partitions * repeats
    while True:
        places = hash_ints(np.arange(tried := 2 * tried)) % partitions
        counts = np.bincount(places, minlength=partitions)
        if counts.min() >= repeats:
            keys = np.argsort(places, kind="stable")
            return keys[np.add.outer(np.arange(repeats), counts.cumsum() - counts)].ravel().tolist()
