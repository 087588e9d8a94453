"""Runs each kind of work on a small synthetic graph, so that Numba caches every kernel."""

from itertools import product

import numpy as np
import pyarrow as pa

from frw_spark.engines.blocks.preconditioner import Preconditioner
from frw_spark.engines.blocks.targets import located, powers
from frw_spark.engines.blocks.ties import TieFinder
from frw_spark.engines.join.clusters import by_pair
from frw_spark.engines.join.partition import Partition
from frw_spark.engines.memory import WIDTHS
from frw_spark.engines.requests import SeedRequest, Solver, TargetRequest
from frw_spark.engines.supersteps.messages import Outbox, Received, to_owners
from frw_spark.engines.supersteps.runner import LocalRunner, PerBlock
from frw_spark.engines.task import functions
from frw_spark.graph.totals import GraphTotals, RowTotals
from frw_spark.graph.walks import Formula
from frw_spark.settings.declared import SolveOptions
from frw_spark.solvers import cholesky

SOLVER = Solver.of(SolveOptions())
WALK = Formula(lambda edges: 0.01 * edges.weight, lambda degree: 1.0)
REQUEST = TargetRequest(SOLVER, 1e-3, 10)


def ring(size: int, reach: int) -> tuple[np.ndarray, np.ndarray]:
    """Each node is joined to the next few."""
    src = np.repeat(np.arange(size, dtype=np.int32), reach)
    return src, (src + np.tile(np.arange(1, reach + 1, dtype=np.int32), size)) % size


def tables(size: int, reach: int) -> dict[str, pa.Table]:
    src, dst = np.sort(ring(size, reach), axis=0)
    seeds = np.arange(WIDTHS[0], dtype=np.int32)
    return {
        "edges": pa.table({"src": src, "dst": dst, "weight": np.ones(len(src))}),
        "seeds": pa.table({"node": seeds, "group": seeds, "strength": np.ones(len(seeds))}),
    }


def in_one_block(width: int) -> None:
    targets, groups = {k: k for k in range(width)}, tuple(range(width))
    requests = [
        SeedRequest("time", (0,), 1e-3),
        SeedRequest("probability", groups, 1e-3),
        SeedRequest("lists", groups, 1e-3, spreads=(10.0,)),
    ]
    # This graph is large enough to be sparsified, and split into sections.
    list(functions.rank_targets(tables(40_000, 5), WALK, targets, REQUEST, width, False))
    list(functions.solve_for_seeds(tables(100, 2), WALK, dict(enumerate(requests)), SOLVER, width))
    list(functions.list_arrivals(tables(100, 2), WALK, targets, 2, width, False))


def in_two_blocks(width: int, size: int = 1000) -> None:
    def delivered(outbox: Outbox) -> PerBlock:
        return PerBlock(Received({0: message}) for message in outbox.values())

    (src, dst), numbers = ring(size, 2), np.arange(size, dtype=np.int32)
    nodes = delivered(to_owners(2, numbers, np.full(size, 2), np.ones(size), 0 * numbers))
    edges = delivered(by_pair(2, src, dst, np.full(len(src), 0.1), 0 * src))
    graph = Partition.of(
        LocalRunner(2), nodes, edges, GraphTotals(RowTotals(size), RowTotals(len(src))), 50
    ).graph
    TieFinder(graph).tied()
    set_up = (graph, Preconditioner.of(graph, "cg"), located(graph, range(width)))
    list(powers(*set_up, REQUEST, lambda system, goal, _: SOLVER.solve(system, goal)))


if __name__ == "__main__":
    # Once in single precision, and once in double.
    for least, each in product((0, 2**31), WIDTHS):
        cholesky.LEAST_SINGLE_NODES = least
        in_one_block(each)
        in_two_blocks(each)
