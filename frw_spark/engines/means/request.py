"""What can be asked of `neighbour_means`."""

from dataclasses import dataclass
from typing import Literal

Neighbours = Literal["all", "frustrated", "payers", "payees"]
"""`all` and `frustrated` weigh the graph's edges as the simple and the frustrated walk's moves do.

`payers` and `payees` weigh directed rows: those that end at the node, or those that start there.
"""


@dataclass(frozen=True)
class MeanRequest:
    """A request for `Σ_k hops[k − 1] · Pᵏ x`, where `P x` is the mean of x over the neighbours.

    A node with no such neighbour has the mean 0.
    """

    name: str
    neighbours: Neighbours
    hops: tuple[float, ...]
