"""Solving the two kinds of `SeedRequest` that give every node a list of values."""

import time
from collections.abc import Iterator, Sequence

import numpy as np

from frw_spark.engines.blocks import kernels
from frw_spark.engines.blocks.block import Block, BlockGraph, batches
from frw_spark.engines.blocks.preconditioner import Preconditioner
from frw_spark.engines.blocks.system import BlockSystem, Equations, Solving
from frw_spark.engines.requests import EVERY_NODE, Convergence, SeedRequest
from frw_spark.engines.supersteps.messages import Arrays, Received, concatenated
from frw_spark.engines.supersteps.runner import Handle, StepResult
from frw_spark.solvers.laplacian import Floats, Laplacian, Nodes


def solve_for_all_nodes(
    graph: BlockGraph,
    seeds: Handle,
    index: int,
    request: SeedRequest,
    solver: str,
    widest: int,
    solve: Solving,
) -> Iterator[Convergence | Handle]:
    """See `seeds.solve_request`."""
    started, run, rates = time.perf_counter(), graph.runner.run, move_rates(graph)
    listed = run(_listed, graph.blocks, seeds, request.only).listed
    if request.kind == "surroundings":
        yield from _surroundings(graph, seeds, rates, listed, index, request.groups, widest)
        return
    leak = run(_leak, rates, request.horizon).leak
    preconditioner = Preconditioner.of(graph, solver, None, leak)
    for number, (groups, padded) in enumerate(batches(request.groups, widest)):
        equations = run(_equations, graph.blocks, seeds, leak, padded, request).equations
        system = BlockSystem(graph, preconditioner, equations, len(padded))
        certificate = solve(system, request.goal, str(number * widest))
        yield Convergence.of(certificate, [index] * len(groups), time.perf_counter() - started)
        started, x = time.perf_counter(), system.high
        del system, equations
        yield run(_rows, graph.blocks, listed, x, index, number, len(groups)).rows


def move_rates(graph: BlockGraph) -> Handle:
    """The handle of each own row's `Σ_j c_ij`."""
    summed = graph.runner.run(_diagonal_sums, graph.blocks, graph.edges)
    return graph.runner.run(_total, graph.blocks, summed.sums, summed.parts).total_sums


def strengths(block: Block, seeds: Arrays, groups: Sequence[int]) -> Floats:
    """The seeds' strengths, with a row for each own node and a column for each group."""
    rows, group, strength = seeds
    found = np.zeros((block.own, len(groups)))
    for column, each in enumerate(groups):
        found[rows[group == each], column] = strength[group == each]
    found[:, np.equal(groups, EVERY_NODE)] = 1.0
    return found


def _surroundings(
    graph: BlockGraph,
    seeds: Handle,
    rates: Handle,
    listed: Handle,
    index: int,
    groups: Sequence[int],
    widest: int,
) -> Iterator[Handle]:
    run = graph.runner.run

    def neighbour_means(values: Handle, halo: Handle) -> Handle:
        summed = run(neighbour_sums, graph.blocks, graph.edges, values, halo)
        return run(_total, graph.blocks, summed.sums, summed.parts, rates).total_sums

    for number, (own, padded) in enumerate(batches(groups, widest)):
        given = run(_send_strengths, graph.blocks, seeds, padded)
        means = neighbour_means(given.strengths, given.halo)
        yield run(_rows, graph.blocks, listed, means, index, number, len(own)).rows
    masses = run(_send_log_masses, graph.blocks)
    components, counts = concatenated(masses.reports)
    shared, places = np.unique(components, return_inverse=True)
    sizes = (shared, np.bincount(places, counts, len(shared)))
    means = neighbour_means(masses.logs, masses.halo)
    yield run(_last_rows, graph.blocks, listed, means, rates, sizes, index, len(groups)).rows


def _diagonal_sums(block: Block, edges: Laplacian) -> StepResult:
    """`Σ_j c_ij`, in the form of `neighbour_sums`."""
    sums = edges.diagonal()
    return StepResult(sums=sums[: block.own], parts=block.return_halo(sums))


def _total(
    block: Block, sums: Floats, parts: Received, divisors: Floats | None = None
) -> StepResult:
    sums = sums.copy()
    block.add_returns(sums, parts)
    return StepResult(total_sums=sums if divisors is None else sums / divisors[:, None])


def _leak(rates: Floats, horizon: float) -> StepResult:
    return StepResult(leak=rates / horizon)


def _equations(
    block: Block, seeds: Arrays, leak: Floats, groups: Sequence[int], request: SeedRequest
) -> StepResult:
    """A residual of ε times `leak + b` leaves an error of at most ε times `1 + x`."""
    b = strengths(block, seeds, groups) * (request.unit / (request.horizon or 1.0))
    with_ghosts = np.append(leak, np.zeros(len(block.nodes) - block.own))
    return StepResult(equations=Equations(b, leak[:, None] + b, [], leak=with_ghosts))


def _send_strengths(block: Block, seeds: Arrays, groups: Sequence[int]) -> StepResult:
    own = strengths(block, seeds, groups)
    return StepResult(strengths=own, halo=block.send_halo(own))


def _send_log_masses(block: Block) -> StepResult:
    """Also report the block's number of nodes in each component that spans blocks."""
    logs, component = np.log(block.mass[: block.own, None]), block.component[: block.own]
    report = np.unique(component[component >= 0], return_counts=True)
    return StepResult(report, logs=logs, halo=block.send_halo(logs))


def neighbour_sums(block: Block, edges: Laplacian, values: Floats, halo: Received) -> StepResult:
    """`Σ_j c_ij values_j` over this block's edges: the own rows' sums, and the ghosts' parts."""
    (values,) = block.with_halo(halo, values)
    sums = np.empty_like(values)
    kernels.neighbour_sums(*edges.lists, values, sums, (0,) * values.shape[1])
    return StepResult(sums=sums[: block.own], parts=block.return_halo(sums))


def _last_rows(
    block: Block,
    listed: Nodes,
    means: Floats,
    rates: Floats,
    shared: tuple[Nodes, Floats],
    index: int,
    part: int,
) -> StepResult:
    component = block.component[: block.own]
    names, places, sizes = np.unique(component, return_inverse=True, return_counts=True)
    sizes[names >= 0] = shared[1][np.searchsorted(shared[0], names[names >= 0])]
    values = np.stack([means[:, 0] - np.log(block.mass[: block.own]), rates, sizes[places]], axis=1)
    return _rows(block, listed, values, index, part, values.shape[1])


def _listed(block: Block, seeds: Arrays, only: int | None) -> StepResult:
    """The own rows that are wanted."""
    rows, group, _ = seeds
    return StepResult(listed=np.arange(block.own) if only is None else np.sort(rows[group == only]))


def _rows(
    block: Block, listed: Nodes, values: Floats, index: int, part: int, width: int
) -> StepResult:
    table = {
        "request": np.full(len(listed), index),
        "group": np.full(len(listed), part),
        "node": block.nodes[listed],
        "values": values[listed, :width],
    }
    return StepResult(rows=table)
