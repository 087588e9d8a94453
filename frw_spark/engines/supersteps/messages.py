"""Addressing the messages of a superstep, and reading those that were received."""

from typing import Any

import numpy as np

Arrays = tuple[np.ndarray, ...]
"""Most messages, and much state, are a few columns."""
Received = dict[int, Any]
"""A block's messages, by their sender."""


class Outbox(dict[int, Any]):
    """A block's messages, by the block that they go to."""


def addressed(count: int, blocks: np.ndarray, *columns: np.ndarray) -> Outbox:
    """Send row k of the columns to `blocks[k]`. Every block gets a message, even an empty one."""
    ends = np.bincount(blocks, minlength=count).cumsum()[:-1]
    order = _by_block(blocks)
    return Outbox(enumerate(zip(*(np.split(each[order], ends) for each in columns), strict=True)))


def to_owners(count: int, keys: np.ndarray, *columns: np.ndarray) -> Outbox:
    """Send each key, with its row of the columns, to its owner: the block `key % count`."""
    return addressed(count, keys % count, keys, *columns)


def concatenated(received: Received) -> list[np.ndarray]:
    """The columns of all the messages, end to end."""
    return [np.concatenate(parts) for parts in zip(*received.values(), strict=True)]


def replies(received: Received, *columns: np.ndarray) -> Outbox:
    """Answer each row of `concatenated(received)` with that row of the columns."""
    ends = np.cumsum([len(message[0]) for message in received.values()])[:-1]
    messages = zip(*(np.split(each, ends) for each in columns), strict=True)
    return Outbox(zip(received, messages, strict=True))


def replies_in_order(count: int, keys: np.ndarray, received: Received) -> list[np.ndarray]:
    """The columns of the `replies` to `to_owners(count, keys)`, in the order of the keys."""
    back = np.empty(len(keys), np.intp)
    back[_by_block(keys % count)] = np.arange(len(keys))
    return [column[back] for column in concatenated(received)]


def replies_by_key(count: int, keys: np.ndarray, received: Received) -> list[np.ndarray]:
    """Like `replies_in_order`, for keys that repeat and were each sent once, in sorted order."""
    distinct, places = np.unique(keys, return_inverse=True)
    return [column[places] for column in replies_in_order(count, distinct, received)]


def _by_block(blocks: np.ndarray) -> np.ndarray:
    # NumPy sorts 16-bit numbers by counting.
    return np.argsort(blocks.astype(np.uint16), kind="stable")
