"""Communities, as the plateaus of the sorted hitting times."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np


def plateaus(times: Sequence[float]) -> list[tuple[int, int]]:
    """Split sorted times into ranges, at each jump larger than the rise on both its sides.

    A side is a twentieth of the points, and at least 4, so a few outliers make no plateau. A
    jump of under 1% is none.
    """
    values, side = np.asarray(times, np.float64), max(len(times) // 20, 4)
    cuts = [
        place
        for place in range(side, len(values) - side + 1)
        if values[place] - values[place - 1]
        > max(
            values[place - 1] - values[place - side] + values[place + side - 1] - values[place],
            0.01 * values[place],
        )
    ]
    return list(pairwise([0, *cuts, len(values)]))
