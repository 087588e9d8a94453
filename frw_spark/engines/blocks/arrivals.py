"""The chance of first arriving at each step, for a batch of single targets."""

from collections.abc import Iterator, Sequence

import numpy as np

from frw_spark.engines.blocks.block import Block, BlockGraph
from frw_spark.engines.blocks.spread import move_rates, neighbour_sums
from frw_spark.engines.blocks.system import Index, Target
from frw_spark.engines.blocks.targets import places_of, reaching
from frw_spark.engines.supersteps.messages import Received
from frw_spark.engines.supersteps.runner import Handle, StepResult
from frw_spark.solvers.certificate import NEVER_STAYS
from frw_spark.solvers.laplacian import Flags, Floats


def arrivals(
    graph: BlockGraph, targets: Sequence[Target], width: int, steps: int, listed: Handle
) -> Iterator[Handle]:
    """Yield handles of the rows target, node, step and probability, from `X_n = B X_(n−1)`.

    No term is negative, so nothing cancels.
    """
    run, blocks = graph.runner.run, graph.blocks
    state = fixed = run(_start, blocks, move_rates(graph), targets, width, listed)
    for step in range(1, steps + 1):
        summed = run(neighbour_sums, blocks, graph.edges, state.chance, state.halo)
        state = run(_arrive, blocks, fixed.facts, state.chance, summed.sums, summed.parts, step)
        yield state.rows


def _start(
    block: Block, moving: Floats, targets: Sequence[Target], width: int, listed: Flags | None
) -> StepResult:
    stay = 1 - moving / block.mass[: block.own]
    stay[stay < NEVER_STAYS] = 0.0
    rows, columns = places_of(block, targets)
    sinks = (rows[rows < block.own], columns[rows < block.own])
    chance = np.zeros((block.own, width))
    chance[sinks] = 1.0
    reached = np.array([reaching(block, target) for target in targets])
    columns, rows = np.nonzero(reached if listed is None else reached & listed)
    facts = (stay[:, None], sinks, (rows, columns), np.array([t.node for t in targets])[columns])
    return StepResult(facts=facts, chance=chance, halo=block.send_halo(chance))


def _arrive(
    block: Block,
    facts: tuple[Floats, Index, Index, np.ndarray],
    chance: Floats,
    sums: Floats,
    parts: Received,
    step: int,
) -> StepResult:
    stay, sinks, shown, targets = facts
    block.add_returns(sums, parts)
    chance = stay * chance + sums / block.mass[: block.own, None]
    chance[sinks] = 0.0
    table = {
        "target": targets,
        "node": block.nodes[shown[0]],
        "step": np.full(len(targets), step),
        "probability": chance[shown],
    }
    return StepResult(rows=table, chance=chance, halo=block.send_halo(chance))
