"""Working on numbered blocks in rounds. In each, every block does one work and sends mail.

A step function returns a `StepResult`. The caller gets a handle for each of its results,
and passes handles as arguments of later works, where each block sees its own share: for a kept
value that value, and for mail a dict of parcels by sender. Other arguments are the same for all.

A work must give the same results for the same arguments, since it may be done again. It may
overwrite a kept value only if no later work is given that value.
"""

from collections.abc import Callable, Mapping
from enum import Enum
from types import SimpleNamespace
from typing import Any, Protocol

import numpy as np

Handle = Any
"""Stands for a kept value or for mail."""
Message = tuple[np.ndarray, ...]
Received = dict[int, Any]
Rows = Mapping[str, Any]


class Place(Enum):
    """As an argument, `BLOCK_NUMBER` becomes the block's own number."""

    BLOCK_NUMBER = 0


BLOCK_NUMBER = Place.BLOCK_NUMBER


class Outbox(dict[int, Any]):
    """Parcels, by the block that they go to."""


class StepResult:
    """What a work gives: a small `report` for the caller, result `rows`, and named values.

    A value that is a `Outbox` is mailed, and any other is kept with the block.
    """

    def __init__(self, report: Any = None, rows: Rows | None = None, **values: Any) -> None:
        self.report, self.rows, self.values = report, rows, values


class Superstep(SimpleNamespace):
    """A handle under each name of `StepResult`, one for the `rows`, and each block's `reports`."""

    @property
    def total(self) -> Any:
        """The sum of the reports."""
        return sum(self.reports)


class Runner(Protocol):
    """Where the blocks are."""

    count: int

    def run(
        self, function: Callable[..., StepResult], *arguments: Any, save: bool = False
    ) -> Superstep:
        """One round. `save` says that its values will outlast all that they were made from."""


class PerBlock(list[Any]):
    """A handle of a `LocalRunner`: each block's share itself."""


class LocalRunner:
    """Blocks in this process."""

    def __init__(self, count: int = 1) -> None:
        self.count = count

    def run(
        self, function: Callable[..., StepResult], *arguments: Any, save: bool = False
    ) -> Superstep:
        result = [
            function(
                *[a[k] if type(a) is PerBlock else k if a is BLOCK_NUMBER else a for a in arguments]
            )
            for k in range(self.count)
        ]
        handles = {}
        for name, first in result[0].values.items():
            shares = [each.values[name] for each in result]
            if type(first) is Outbox:
                shares = [
                    {sender: outbox[k] for sender, outbox in enumerate(shares) if k in outbox}
                    for k in range(self.count)
                ]
            handles[name] = PerBlock(shares)
        return Superstep(
            reports=[d.report for d in result], rows=[d.rows for d in result], **handles
        )


def addressed(count: int, places: np.ndarray, *columns: np.ndarray) -> Outbox:
    """Each row of the columns to its place. Every block gets a parcel, if only an empty one."""
    ends = np.bincount(places, minlength=count).cumsum()[:-1]
    job = _by_place(places)
    return Outbox(enumerate(zip(*(np.split(each[job], ends) for each in columns), strict=True)))


def to_owners(count: int, keys: np.ndarray, *columns: np.ndarray) -> Outbox:
    """Each key, with its row of the columns, to the block `key % count`."""
    return addressed(count, keys % count, keys, *columns)


def concatenated(received: Received) -> list[np.ndarray]:
    """The columns of all parcels, end to end."""
    return [np.concatenate(parts) for parts in zip(*received.values(), strict=True)]


def replies(received: Received, *columns: np.ndarray) -> Outbox:
    """Back to its sender, a row of the columns for each row of `concatenated(received)`."""
    ends = np.cumsum([len(message[0]) for message in received.values()])[:-1]
    messages = zip(*(np.split(each, ends) for each in columns), strict=True)
    return Outbox(zip(received, messages, strict=True))


def replies_in_order(count: int, keys: np.ndarray, received: Received) -> list[np.ndarray]:
    """The columns of the `replies` to `to_owners(count, keys)`, in the order of the keys."""
    back = np.empty(len(keys), np.intp)
    back[_by_place(keys % count)] = np.arange(len(keys))
    return [column[back] for column in concatenated(received)]


def _by_place(places: np.ndarray) -> np.ndarray:
    # NumPy sorts 16-bit numbers by counting.
    return np.argsort(places.astype(np.uint16), kind="stable")
