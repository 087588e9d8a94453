"""How good a ranking is. Tied nodes count as if they stood in random order."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

CURVE_POINTS = 101


@dataclass(frozen=True)
class Quality:
    """The metrics of one ranking, and its curves at evenly spaced recalls."""

    roc_auc: float
    average_precision: float
    precision_at_k: float
    false_positive_rates: list[float]
    precisions: list[float]


def quality(positive: NDArray[np.bool_], keys: list[NDArray[np.float64]], k: int) -> Quality:
    """Rank by `keys`, high first, with later keys breaking ties. Both classes must occur."""
    order = np.lexsort([-key for key in reversed(keys)])
    changes = np.any([key[order][1:] != key[order][:-1] for key in keys], axis=0)
    listed = np.append(np.flatnonzero(changes) + 1, len(order))
    hits = np.append(0, np.cumsum(positive[order])[listed - 1])
    listed = np.append(0, listed)
    recall, fallout = hits / hits[-1], (listed - hits) / (listed[-1] - hits[-1])
    precision = hits[1:] / listed[1:]
    k = min(k, len(order))
    points = np.searchsorted(recall[1:], np.linspace(0, 1, CURVE_POINTS))
    return Quality(
        roc_auc=float(np.diff(fallout) @ (recall[1:] + recall[:-1]) / 2),
        average_precision=float(np.diff(recall) @ precision),
        precision_at_k=float(np.interp(k, listed, hits) / k),
        false_positive_rates=_first_reaching(recall, fallout).round(4).tolist(),
        precisions=precision[points].round(4).tolist(),
    )


def _first_reaching(
    recall: NDArray[np.float64], fallout: NDArray[np.float64]
) -> NDArray[np.float64]:
    """The fallout at which each recall is first reached, along straight lines through ties."""
    wanted = np.linspace(0, 1, CURVE_POINTS)[1:]
    after = np.searchsorted(recall, wanted)
    share = (wanted - recall[after - 1]) / (recall[after] - recall[after - 1])
    return np.append(0, fallout[after - 1] + share * (fallout[after] - fallout[after - 1]))
