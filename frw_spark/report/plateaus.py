"""Communities, as the plateaus of the sorted hitting times, and small groups at their start."""

import math
from collections.abc import Sequence
from itertools import pairwise


def plateaus(times: Sequence[float]) -> list[tuple[int, int]]:
    """Split sorted times into ranges, at each jump larger than the rise on both its sides.

    A side is a twentieth of the points, and at least 4, so a few outliers make no plateau. A
    jump of under 1% is none.
    """
    side = max(len(times) // 20, 4)
    jumps = []
    for k in range(side, len(times) - side + 1):
        rise = times[k - 1] - times[k - side] + times[k + side - 1] - times[k]
        if times[k] - times[k - 1] > max(rise, 0.01 * times[k]):
            jumps.append(k)
    return list(pairwise([0, *jumps, len(times)]))


def largest_jump(times: Sequence[float], is_logarithmic: bool) -> int | None:
    """How many sorted times stand before the largest step, if it takes a tenth of their plot."""
    heights = [*map(math.log, times)] if is_logarithmic else times
    steps = [(b - a, place) for place, (a, b) in enumerate(pairwise(heights), 1)]
    step, place = max(steps, default=(0, None))
    return place if step > 0.1 * (heights[-1] - heights[0]) else None


def leading_jumps(times: Sequence[float], reached: int) -> dict[int, float]:
    """The three largest jumps: how many of the sorted times stand before each, and its factor.

    A jump is one or more steps in a row that each at least double the time. It has two or more of
    the `reached` nodes before it, and no more than half.
    """
    factors: dict[int, float] = {}
    start = None
    for place in range(2, min(len(times), reached // 2 + 1)):
        start = (start or place) if times[place] >= 2 * times[place - 1] else None
        if start:
            factors[start] = times[place] / times[start - 1]
    return dict(sorted(sorted(factors.items(), key=lambda jump: -jump[1])[:3]))
