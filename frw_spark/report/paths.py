"""Laying out the paths to the seeds. Paths that meet run on together, so they form trees."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

COLUMN, ROW, MARGIN = 150, 34, 24
LONGEST = 7
"""A longer path is drawn with its middle left out."""


@dataclass(frozen=True)
class Dot:
    """A node in the drawing, with the place of the next one towards the seed."""

    name: str
    kind: str
    rank: int | None
    x: float
    y: float
    towards: tuple[float, float] | None


@dataclass(frozen=True)
class Drawing:
    width: float
    height: float
    dots: list[Dot]


def draw(paths: Mapping[int, Sequence[str]]) -> Drawing:
    """From the path of each rank. Seeds stand on the left."""
    children: dict[tuple[str, ...], list[tuple[str, ...]]] = defaultdict(list)
    ranks = {}
    for rank, path in paths.items():
        names = list(reversed(path))
        if len(names) > LONGEST:
            names[3:-3] = [f"… {len(names) - 6} more"]
        ranks[tuple(names)] = rank
        for length in range(1, len(names) + 1):
            if (branch := tuple(names[:length])) not in children[branch[:-1]]:
                children[branch[:-1]].append(branch)

    places: dict[tuple[str, ...], tuple[float, float]] = {}
    rows = 0

    def place(branch: tuple[str, ...]) -> float:
        nonlocal rows
        heights = [place(child) for child in children[branch]]
        if not heights:
            heights, rows = [MARGIN + ROW * rows], rows + 1
        places[branch] = (MARGIN + COLUMN * (len(branch) - 1), sum(heights) / len(heights))
        return places[branch][1]

    for seed in children[()]:
        place(seed)
    dots = [
        Dot(
            branch[-1],
            "seed" if len(branch) == 1 else "listed" if branch in ranks else "between",
            ranks.get(branch),
            *spot,
            places.get(branch[:-1]),
        )
        for branch, spot in places.items()
    ]
    return Drawing(max(dot.x for dot in dots) + COLUMN + MARGIN, ROW * rows + MARGIN / 2, dots)
