"""Coarsening a graph that is spread over the blocks by hashing, until it fits the driver.

Each node points at its strongest neighbour, and each tree so formed is a cluster: a node of the
next level. Node i of a level is *owned* by block `i % count`, where it is item `i // count` of each
array. A node's *load* is what it adds to a block's memory, counted in edges.
"""

from dataclasses import dataclass
from itertools import count as counting

import numpy as np

from frw_spark.engines.blocks.block import contracted, merged
from frw_spark.engines.join.packing import Packing
from frw_spark.engines.memory import CLUSTERS_PER_BLOCK
from frw_spark.engines.supersteps.runner import (
    BLOCK_NUMBER,
    Handle,
    Message,
    Outbox,
    Received,
    Runner,
    StepResult,
    addressed,
    concatenated,
    replies,
    replies_in_order,
    to_owners,
)
from frw_spark.runtime.run import log

EDGES_PER_COARSE_NODE = 50
"""With the cap on the coarsest level's nodes, this caps its edges."""
ROOT_SHARE = 256
"""One node in this many is made a root, so that no tree is deep."""


@dataclass(frozen=True)
class Clustering:
    """Handles of the first level, and where its nodes go."""

    shards: Handle
    """Each block's ends in order, and then its edges: src and dst among those, and their values."""
    ends: Handle
    """Mail: those ends, at their owners."""
    clusters: Handle
    """For each owned node, its value of `Packing.place`."""
    packing: Packing


def by_pair(count: int, src: np.ndarray, dst: np.ndarray, *values: np.ndarray) -> Outbox:
    """Edges, spread evenly whatever their ends. Copies of one edge meet."""
    return addressed(count, _hash(src, dst) % count, src, dst, *values)


def clustered(runner: Runner, nodes: Handle, edges: Handle, coarsest_nodes: int) -> Clustering:
    """`nodes` is mail `to_owners`, whose first columns are node and load. `edges` are `by_pair`."""
    run, count = runner.run, runner.count
    cap, largest, before = max(coarsest_nodes, CLUSTERS_PER_BLOCK * count), 0, None
    first = survey = run(_survey, count, edges)
    steps: list[tuple[Handle, Handle]] = []
    for level in counting():
        pointed = run(_point, BLOCK_NUMBER, count, nodes, survey.ends, level)
        (size, total), links = pointed.total.tolist(), survey.total
        log.debug("level %d has %d nodes and %d edges", level, size, links)
        if count == 1 or (size <= cap and links <= EDGES_PER_COARSE_NODE * cap):
            break
        stalled = before is not None and size > 0.8 * before
        largest, before = max(largest * (1 + stalled), total // (4 * count), 1), size
        state, moved = pointed, True
        while moved:
            told = run(_tell, count, state.parent, state.outbox).outbox
            state = run(
                _jump, BLOCK_NUMBER, count, state.parent, told, state is pointed, pointed.load
            )
            moved = any(state.reports)
        shares = run(_share_out, BLOCK_NUMBER, count, state.outbox, largest).outbox
        named = run(_name, count, state.parent, pointed.load, shares, survey.ends)
        survey = run(_survey, count, run(_contract, count, survey.shard, named.told).outbox)
        nodes = named.members
        steps.append((named.cluster, nodes))

    heavy = total // cap + 1
    listed = run(_list, BLOCK_NUMBER, count, survey.shard, pointed.load, pointed.linked, heavy)
    packing = Packing.of(count, *zip(*listed.reports, strict=True))
    clusters = run(_place, BLOCK_NUMBER, count, pointed.load, packing).clusters
    for cluster, members in reversed(steps):
        clusters = run(
            _inherit, count, cluster, run(_tell, count, clusters, members).outbox
        ).clusters
    return Clustering(first.shard, first.ends, clusters, packing)


def _hash(a: np.ndarray, b: np.ndarray | int) -> np.ndarray:
    """31 bits, which are the same if the two change places."""
    pair = (np.minimum(a, b).astype(np.int64) << 32 | np.maximum(a, b)).view(np.uint64)
    pair = (pair ^ pair >> np.uint64(29)) * np.uint64(0xBF58476D1CE4E5B9)
    pair = (pair ^ pair >> np.uint64(32)) * np.uint64(0x94D049BB133111EB)
    return (pair >> np.uint64(33)).view(np.int64)


def _survey(count: int, edges: Received) -> StepResult:
    """Tell each end's owner of its strongest edge here, and of how many edges it is the src."""
    src, dst, *values = merged(*concatenated(edges))
    ends, inverse = np.unique(np.append(src, dst), return_inverse=True)
    places = inverse.astype(np.int32).reshape(2, -1)
    # One number holds an edge's strength, a tie-break and the neighbour. The first two are the
    # same from both ends, so no cycle of pointers is longer than 2.
    strength = (values[0].view(np.int64) >> 44 << 12 | _hash(src, dst) >> 19) << 31
    strongest = np.zeros(len(ends), np.int64)
    np.maximum.at(strongest, places[0], strength | dst)
    np.maximum.at(strongest, places[1], strength | src)
    stored = np.bincount(places[0], minlength=len(ends)).astype(np.int32)
    outbox = to_owners(count, ends, strongest, stored)
    return StepResult(len(src), shard=(ends, *places, *values), ends=outbox)


def _own(here: int, count: int, size: int) -> np.ndarray:
    return np.arange(size, dtype=np.int32) * count + here


def _point(here: int, count: int, nodes: Received, ends: Received, level: int) -> StepResult:
    """Report the number of nodes that have an edge, and the load of all."""
    names, loads, *_ = concatenated(nodes)
    load = np.bincount(names // count, loads).astype(np.int64)
    names, keys, stored = concatenated(ends)
    if level == 0:
        load += np.bincount(names // count, stored, len(load)).astype(np.int64)
    strongest, own = np.full(len(load), -1), _own(here, count, len(load))
    np.maximum.at(strongest, names // count, keys)
    linked = strongest >= 0
    points = linked & (_hash(own, level) % ROOT_SHARE > 0)
    parent = np.where(points, strongest % 2**31, own).astype(np.int32)
    report, outbox = np.array([linked.sum(), load.sum()]), to_owners(count, np.unique(parent))
    return StepResult(report, load=load, linked=linked, parent=parent, outbox=outbox)


def _tell(count: int, values: np.ndarray, asked: Received) -> StepResult:
    return StepResult(outbox=replies(asked, values[concatenated(asked)[0] // count]))


def _jump(
    here: int, count: int, parent: np.ndarray, told: Received, is_first: bool, load: np.ndarray
) -> StepResult:
    """Point at the parent's parent, and send it this load. A root is the lower of a mutual pair."""
    asked, places = np.unique(parent, return_inverse=True)
    above, own = replies_in_order(count, asked, told)[0][places], _own(here, count, len(parent))
    above = np.where(above == own, np.minimum(own, parent), above)
    asked, places = np.unique(above, return_inverse=True)
    outbox = to_owners(count, asked, np.bincount(places, load).astype(np.int64))
    return StepResult(is_first or (above != parent).any(), parent=above, outbox=outbox)


def _before(keys: np.ndarray, loads: np.ndarray) -> np.ndarray:
    """For each item, the load of the earlier ones with its key."""
    order, sums = np.argsort(keys, kind="stable"), np.empty_like(loads)
    earlier = loads[order].cumsum() - loads[order]
    is_first = np.diff(keys[order], prepend=-1) != 0
    sums[order] = earlier - np.maximum.accumulate(earlier * is_first)
    return sums


def _share_out(here: int, count: int, trees: Received, largest: int) -> StepResult:
    """Number the next level's nodes. A tree of more than the largest load gets several."""
    roots, loads = concatenated(trees)
    roots //= count
    total = np.bincount(roots, loads).astype(np.int64)
    pieces = -(-total // largest)
    first = (pieces.cumsum() - pieces) * count + here
    return StepResult(
        outbox=replies(trees, first[roots], pieces[roots], total[roots], _before(roots, loads))
    )


def _name(
    count: int, root: np.ndarray, load: np.ndarray, shares: Received, ends: Received
) -> StepResult:
    """A node joins the piece of its tree in which the middle of its own load lies."""
    asked, places = np.unique(root, return_inverse=True)
    first, pieces, total, start = (each[places] for each in replies_in_order(count, asked, shares))
    piece = (2 * (start + _before(places, load)) + load) * pieces // np.maximum(2 * total, 1)
    cluster = (first + count * piece).astype(np.int32)
    names, places = np.unique(cluster, return_inverse=True)
    members = to_owners(count, names, np.bincount(places, load).astype(np.int64))
    return StepResult(
        cluster=cluster, members=members, told=_tell(count, cluster, ends).values["outbox"]
    )


def _contract(count: int, shard: Message, told: Received) -> StepResult:
    ends, src, dst, conductance, *_ = shard
    (cluster,) = replies_in_order(count, ends, told)
    return StepResult(outbox=by_pair(count, *contracted(cluster[src], cluster[dst], conductance)))


def _list(
    here: int, count: int, shard: Message, load: np.ndarray, linked: np.ndarray, heavy: int
) -> StepResult:
    """The coarsest level. A component that has shrunk to a light node stays with its owner."""
    (ends, src, dst, conductance, *_), is_cut = shard, count > 1
    listed, links = (linked | (load >= heavy)) & is_cut, slice(None if is_cut else 0)
    nodes = (_own(here, count, len(load))[listed], load[listed])
    return StepResult((nodes, (ends[src[links]], ends[dst[links]], conductance[links])))


def _place(here: int, count: int, load: np.ndarray, packing: Packing) -> StepResult:
    return StepResult(clusters=packing.place(_own(here, count, len(load)), here))


def _inherit(count: int, cluster: np.ndarray, told: Received) -> StepResult:
    names, places = np.unique(cluster, return_inverse=True)
    return StepResult(clusters=replies_in_order(count, names, told)[0][places])
