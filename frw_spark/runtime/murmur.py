"""Spark's function `hash` for arrays: MurmurHash3, which Spark keeps fixed for bucketed tables."""

import numpy as np

SEED = 42


def hash_ints(values: np.ndarray) -> np.ndarray:
    """`hash(column)` of 32-bit integers."""
    return _hashed(np.full(len(values), SEED, np.uint32), values.astype(np.uint32))


def hash_doubles(values: np.ndarray, before: np.ndarray) -> np.ndarray:
    """`hash(others…, column)` of positive doubles, where `before` is `hash(others…)`."""
    bits = values.view(np.uint64)
    halves = (bits.astype(np.uint32), (bits >> np.uint64(32)).astype(np.uint32))
    return _hashed(before.astype(np.uint32), *halves)


def _hashed(state: np.ndarray, *words: np.ndarray) -> np.ndarray:
    for word in words:
        state = state ^ _rotated(word * np.uint32(0xCC9E2D51), 15) * np.uint32(0x1B873593)
        state = _rotated(state, 13) * np.uint32(5) + np.uint32(0xE6546B64)
    state ^= np.uint32(4 * len(words))
    for shift, factor in ((16, 0x85EBCA6B), (13, 0xC2B2AE35), (16, 1)):
        state = (state ^ state >> np.uint32(shift)) * np.uint32(factor)
    return state.view(np.int32)


def _rotated(values: np.ndarray, bits: int) -> np.ndarray:
    return values << np.uint32(bits) | values >> np.uint32(32 - bits)
