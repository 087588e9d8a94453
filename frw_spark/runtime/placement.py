"""Putting rows in the partition of one's choice."""

from itertools import count

_MASK = 0xFFFFFFFF


def partition_keys(partitions: int, repeats: int = 1) -> list[int]:
    """Integers that `repartition(partitions, column)` sends to partitions 0, 1, 2 and so on.

    Hashing 0, 1, 2… would leave a third of the partitions empty and double up others. With more
    `repeats` the list goes round the partitions again, and each partition's keys rise.
    """
    keys: list[list[int]] = [[] for _ in range(partitions)]
    candidates, wanted = count(), partitions * repeats
    while wanted:
        key = next(candidates)
        if len(own := keys[_spark_hash(key) % partitions]) < repeats:
            own.append(key)
            wanted -= 1
    return [own[turn] for turn in range(repeats) for own in keys]


def _spark_hash(value: int) -> int:
    """MurmurHash3 of one int with the seed 42, which Spark keeps fixed for bucketed tables."""
    state = 42 ^ (_rotate(value * 0xCC9E2D51, 15) * 0x1B873593)
    state = ((_rotate(state, 13) * 5 + 0xE6546B64) & _MASK) ^ 4
    for shift, factor in ((16, 0x85EBCA6B), (13, 0xC2B2AE35), (16, 1)):
        state = (state ^ state >> shift) * factor & _MASK
    return state - (state >> 31 << 32)


def _rotate(value: int, bits: int) -> int:
    value &= _MASK
    return (value << bits | value >> 32 - bits) & _MASK
