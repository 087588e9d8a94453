"""What a solver needs from an engine, and what it reports."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

PerColumn = NDArray[np.float64]
Columns = NDArray[np.bool_]
"""Which columns of a batch are meant."""


@dataclass(frozen=True)
class Residual:
    """Two reductions of the residual r, for each column."""

    ratio: PerColumn
    """`max_i |r_i| / scale_i` outside the target. For hitting times the scale is the mass."""
    energy: PerColumn
    """`r · M r`, with M the preconditioner."""


class System(Protocol):
    """A batch of systems `(L + leak) x = b`, in which x is fixed at the targets or seeds.

    The engine holds the vectors, and the solver sees only numbers, one per column. `apply` and
    `advance` are each one pass over the data, which also combines the vectors and reduces them.
    """

    iterations: int
    """Calls of `advance` so far, those before a restored checkpoint included."""

    def certify(self) -> Residual:
        """Recompute `r = b − L x` from x, in twice the working precision, and precondition it.

        The ratio includes this computation's own rounding, so it is a proven bound.
        """

    def apply(self, beta: PerColumn) -> PerColumn:
        """Set the direction `p = M r + beta p`, apply L to it, and return `p · L p`."""

    def advance(self, alpha: PerColumn) -> Residual:
        """Set `x += alpha p` and `r −= alpha L p`, and precondition r. The ratio is an estimate."""

    def keep(self, columns: Columns) -> None:
        """Put aside a copy of these columns of x, just after `certify`."""

    def go_back(self, columns: Columns) -> None:
        """Set these columns of x to what was kept. The next call must be `certify`."""

    def rank_change(self) -> PerColumn:
        """`Σ_i |proximity_i(x) − proximity_i(x − p)|`: how far a step of 1 moved the ranking."""


@dataclass(frozen=True)
class Certificate:
    """What a solve has proved of each column, and how it got there."""

    ratio: PerColumn
    """The proven `Residual.ratio` of the final x."""
    iterations: int
    curve: tuple[tuple[int, float], ...]
    """Some steps, each with the worst column's residual ratio, or in a series its rank change."""


class Curve:
    """A convergence curve. It keeps the first steps and then ever fewer, to stay small."""

    def __init__(self) -> None:
        self.points: list[tuple[int, float]] = []
        self._next = 0

    def wants(self, step: int) -> bool:
        return step >= self._next

    def add(self, step: int, values: PerColumn) -> None:
        if self.wants(step):
            self.points.append((step, float(values.max())))
            self._next = step + 1 + step // 32
