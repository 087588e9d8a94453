"""Laying out the drawings of cases, and of the paths to the seeds."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse.csgraph import shortest_path

EDGE_LENGTH, WIDEST, MARGIN_X, MARGIN_Y = 105, 720, 58, 26
AMOUNTS = 24
"""So many of the heaviest edges have their amount written out. The others show it on hover."""
COLUMN, ROW, MARGIN = 150, 34, 24
LONGEST_PATH = 7
"""A longer path is drawn with its middle left out."""


@dataclass(frozen=True)
class Dot:
    """A node in a drawing. Its `kind` is its CSS class."""

    name: str
    kind: str
    rank: int | None
    x: float
    y: float
    label: str | None = None
    has_name_below: bool = False
    towards: tuple[float, float] | None = None
    """On a path, the position of the next node towards the seed."""


@dataclass(frozen=True)
class Line:
    ends: tuple[Dot, Dot]
    amount: float
    width: float
    has_text: bool


@dataclass(frozen=True)
class Drawing:
    width: float
    height: float
    dots: list[Dot]
    lines: Sequence[Line] = ()


def draw_case(case: Mapping[str, Any]) -> Drawing:
    """Lay out one of the manifest's `cases`, so that distances on the page follow the graph's."""
    places = layout(len(case["nodes"]), [edge[:2] for edge in case["edges"]])
    places *= min(EDGE_LENGTH, WIDEST / max(np.ptp(places[:, 0]), 1))
    places += np.array([MARGIN_X, MARGIN_Y]) - places.min(axis=0)
    middle = places[:, 1].mean() + 10
    dots = [
        Dot(own["node"], _kind(own, case["label"]), own["rank"], x, y, own["label"], y > middle)
        for own, (x, y) in zip(case["nodes"], places.round().astype(int).tolist(), strict=True)
    ]
    heaviest = max((weight for *_, weight in case["edges"]), default=1.0)
    lines = [
        Line((dots[a], dots[b]), weight, round(1 + 3 * weight / heaviest, 1), place < AMOUNTS)
        for place, (a, b, weight) in enumerate(case["edges"])
    ]
    width, height = places.max(axis=0) + np.array([MARGIN_X, MARGIN_Y])
    return Drawing(round(width), round(height), dots, lines)


def _kind(node: Mapping[str, Any], label: str) -> str:
    if node["label"] is not None:
        return "seed" if node["label"] == label else "other"
    return "between" if node["rank"] is None else "listed"


def layout(size: int, edges: Sequence[Sequence[int]]) -> np.ndarray:
    """Stress majorisation from a classical scaling. An edge is about 1 long, and x is the wider."""
    if size == 1:
        return np.zeros((1, 2))
    linked = np.zeros((size, size))
    for a, b in edges:
        linked[a, b] = 1.0
    hops = shortest_path(linked, directed=False, unweighted=True)
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1
    # A dense group needs more room than its few hops would give it.
    hops *= max(1.0, 0.62 * np.sqrt(size) / hops[hops > 0].mean())
    centre = np.eye(size) - 1 / size
    values, vectors = np.linalg.eigh(-centre @ hops**2 @ centre / 2)
    turns = 2 * np.pi * np.arange(size) / size
    places = vectors[:, :-3:-1] * np.sqrt(np.maximum(values[:-3:-1], 0))
    places += 0.01 * np.stack([np.cos(turns), np.sin(turns)], axis=1)
    pull = 1 / np.where(hops > 0, hops, np.inf) ** 2
    inverse = np.linalg.pinv(np.diag(pull.sum(axis=1)) - pull, 1e-10, hermitian=True)
    for _ in range(40):
        apart = places[:, None] - places[None]
        lengths = np.maximum(np.linalg.norm(apart, axis=2), 1e-9)
        places = inverse @ np.einsum("ij,ijk->ik", pull * hops / lengths, apart)
    return places @ np.linalg.svd(places, full_matrices=False)[2].T


def draw_paths(paths: Mapping[int, Sequence[str]]) -> Drawing:
    """Lay out each rank's path. Paths that meet form a tree, whose seed stands on the left."""
    children: dict[tuple[str, ...], list[tuple[str, ...]]] = defaultdict(list)
    ranks = {}
    for rank, path in paths.items():
        names = list(reversed(path))
        if len(names) > LONGEST_PATH:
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
            heights = [MARGIN + ROW * rows]
            rows += 1
        places[branch] = (MARGIN + COLUMN * (len(branch) - 1), sum(heights) / len(heights))
        return places[branch][1]

    for seed in children[()]:
        place(seed)
    dots = []
    for branch, (x, y) in places.items():
        kind = "seed" if len(branch) == 1 else "listed" if branch in ranks else "between"
        dots.append(Dot(branch[-1], kind, ranks.get(branch), x, y, towards=places.get(branch[:-1])))
    return Drawing(max(dot.x for dot in dots) + COLUMN + MARGIN, ROW * rows + MARGIN / 2, dots)
