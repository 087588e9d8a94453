"""How well `--cases` finds planted rings, beside Leiden and a sweep cut on the conductances."""

from collections.abc import Callable, Iterator, Sequence
from itertools import combinations, pairwise, product

import igraph
import numpy as np
import pandas as pd
from scipy import sparse

import frw_spark
from frw_spark.cli.session import spark_session
from frw_spark.fraud.cases.rings import LARGEST_RING
from frw_spark.runtime.transfer import to_driver
from frw_spark.settings.declared import RunOptions

CUSTOMERS, SHOPS = 20_000, 200
SHAPES: dict[str, Callable[[Sequence[int]], list[tuple[int, ...]]]] = {
    "cycle": lambda own: [*pairwise(own), (own[-1], own[0])],
    "chain": lambda own: [*pairwise(own)],
    "clique": lambda own: [*combinations(own, 2)],
    "fan": lambda own: [(own[0], node) for node in own[1:]],
    "three collectors": lambda own: [*product(own[:3], own[3:])],
}
SIZES = (6, 6, 20, 20, 100)
TRIALS = {"large sums": 30, "modest sums": 8, "shared hubs": 30}
"""How many times an ordinary payment the sums within a ring are."""
RESOLUTIONS = {"modularity": (0.1, 1, 10, 100, 1000), "CPM": (1e-5, 1e-4, 1e-3, 1e-2)}
FOUND = 0.8
"""A ring is found if a group has this Jaccard index with it."""


def planted(trial: str) -> tuple[pd.DataFrame, list[np.ndarray]]:
    """Customers pay shops and friends. With shared hubs, a third of each ring also pays a shop."""
    rng = np.random.default_rng(0)
    payers = np.arange(CUSTOMERS)
    shops = CUSTOMERS + rng.zipf(1.4, 4 * CUSTOMERS) % SHOPS
    friends = (payers.repeat(2) + rng.integers(1, 20, 2 * CUSTOMERS)) % CUSTOMERS
    pairs = [
        *zip(payers.repeat(4), shops, strict=True),
        *zip(payers.repeat(2), friends, strict=True),
    ]
    rows: list[tuple] = [
        (a, b, w) for (a, b), w in zip(pairs, rng.lognormal(3, 1, len(pairs)), strict=True)
    ]
    sizes = SIZES * len(SHAPES)
    rings = np.split(rng.permutation(CUSTOMERS)[: sum(sizes)], np.cumsum(sizes)[:-1])
    for number, ring in enumerate(rings):
        own = [*SHAPES.values()][number // len(SIZES)](ring.tolist())
        if trial == "shared hubs":
            own += [(node, CUSTOMERS + 20 + number // 2) for node in ring[: len(ring) // 3]]
        rows += [(a, b, 33 * TRIALS[trial] * rng.lognormal(0, 0.5)) for a, b in own]
    return pd.DataFrame(rows, columns=["src", "dst", "weight"]), rings


def measure() -> dict:
    """How many of a trial's 25 rings each method finds. Each ring's last node is a seed."""
    figures: dict = {}
    with spark_session((), RunOptions()) as spark:
        for trial in TRIALS:
            rows, rings = planted(trial)
            seeds = [int(ring[-1]) for ring in rings]
            queue = frw_spark.propagate(spark.createDataFrame(rows), seeds, cases=True, explain=0)
            cases = to_driver(queue.select("node", "case")).groupby("case").node
            methods = {"ours": [own.to_numpy() for _, own in cases], **dict(_standard(rows, seeds))}
            for name, groups in methods.items():
                figures.setdefault(name, {})[trial] = _found(rings, groups, {*seeds})
    return figures


def _standard(rows: pd.DataFrame, seeds: list[int]) -> Iterator[tuple[str, list]]:
    size = CUSTOMERS + SHOPS
    weights = sparse.csr_array((rows.weight, (rows.src, rows.dst)), (size, size))
    weights = weights + weights.T
    shares = sparse.diags_array(1 / np.maximum(weights.sum(axis=1), 1e-300))
    conductances = sparse.csr_array(shares @ weights.power(2) @ shares)
    upper = sparse.triu(conductances).tocoo()
    graph = igraph.Graph(size, [*zip(upper.row.tolist(), upper.col.tolist(), strict=True)])
    for objective, resolutions in RESOLUTIONS.items():
        for each in resolutions:
            found = graph.community_leiden(objective, upper.data.tolist(), each, n_iterations=4)
            yield f"Leiden, {objective} at {each:g}", [*found]
    for restart in (0.1, 0.01, 0.001):
        yield f"sweep cut, restart {restart:g}", _sweep_cuts(conductances, seeds, restart)


def _sweep_cuts(conductances: sparse.csr_array, seeds: list[int], restart: float) -> list:
    """For each seed, the first nodes by personalised PageRank over volume that cut the least."""
    volume = np.maximum(conductances.sum(axis=1), 1e-300)
    system = sparse.diags_array(volume) - (1 - restart) * conductances
    found = []
    for seed in seeds:
        source = np.zeros(len(volume))
        source[seed] = restart
        nearness, _ = sparse.linalg.cg(system, source, M=sparse.diags_array(1 / volume))
        order = np.argsort(-nearness)[:LARGEST_RING]
        inside = 2 * sparse.tril(conductances[order][:, order]).sum(axis=1).cumsum()
        found.append(order[: 1 + np.argmax(inside / volume[order].cumsum())])
    return found


def _found(rings: list[np.ndarray], groups: list, seeds: set[int]) -> int:
    sets = [set(map(int, group)) - seeds for group in groups if len(group) > 1]
    return sum(
        max(len(own & group) / len(own | group) for group in sets if group) >= FOUND
        for own in ({*ring.tolist()} - seeds for ring in rings)
    )
