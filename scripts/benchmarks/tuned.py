"""The script that an expert would write instead: PyArrow, SciPy, one approx-chol factor, and CG
for each target to the same bound, in a process per core.

    python tuned.py EDGES.parquet TARGETS.parquet TOP_K OUTPUT.parquet
"""

import json
import multiprocessing
import os
import sys
import time
from typing import Any

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import approx_chol
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from scipy import sparse
from scipy.sparse.csgraph import connected_components

TOLERANCE = 1e-6
shared: dict[str, Any] = {}


def laplacian_of(path: str) -> tuple[pa.Array, sparse.csr_array]:
    """The frustrated walk's Laplacian on the largest component, and its nodes' ids."""
    table = pq.read_table(path)
    table = table.filter(pc.not_equal(table["src"], table["dst"]))
    ends = pa.chunked_array(table["src"].chunks + table["dst"].chunks).combine_chunks()
    encoded = ends.dictionary_encode()
    ids, (src, dst) = encoded.dictionary, encoded.indices.to_numpy().reshape(2, -1)
    weights = sparse.coo_array((table["weight"].to_numpy(), (src, dst)), (len(ids),) * 2).tocsr()
    weights = weights + weights.T
    count, component = connected_components(weights, connection="strong")
    if count > 1:
        kept = np.flatnonzero(component == np.bincount(component).argmax())
        ids, weights = ids.take(kept), weights[kept][:, kept]
    degree = weights.sum(axis=1)
    weights.data **= 2
    weights.data /= np.repeat(degree, np.diff(weights.indptr)) * degree[weights.indices]
    return ids, sparse.csr_array(sparse.diags_array(weights.sum(axis=1)) - weights)


def hitting_times(laplacian: sparse.csr_array, precondition: Any, target: int) -> np.ndarray:
    """CG on the singular system, until the true residual is within the tolerance at every node."""
    x = np.zeros(laplacian.shape[0])
    for _ in range(5):
        r = 1 - laplacian @ x
        r[target] = 0
        if np.abs(r).max() <= TOLERANCE:
            return x
        p, previous = np.zeros_like(x), 1.0
        for _ in range(2000):
            r[target] = -r.sum()
            z = precondition(r)
            z -= z[target]
            energy = r @ z
            p *= energy / previous
            p += z
            q = laplacian @ p
            alpha, previous = energy / (p @ q), energy
            x += alpha * p
            r -= alpha * q
            r[target] = 0
            if np.abs(r).max() <= 0.8 * TOLERANCE:
                break
    raise ArithmeticError("no certificate")


def nearest(target: int) -> tuple[np.ndarray, np.ndarray]:
    times = hitting_times(shared["laplacian"], shared["factor"].solve, target)
    top = np.argpartition(times, shared["top_k"])[: shared["top_k"] + 1]
    top = top[np.argsort(times[top])][1:]
    return top, times[top]


def main(edges: str, targets: str, top_k: str, output: str) -> None:
    ids, laplacian = laplacian_of(edges)
    wanted = pc.index_in(pq.read_table(targets)["node"], ids).to_numpy()
    started = time.perf_counter()
    shared.update(laplacian=laplacian, factor=approx_chol.factorize(laplacian), top_k=int(top_k))
    factored = time.perf_counter()
    with multiprocessing.get_context("fork").Pool(min(os.cpu_count() or 1, len(wanted))) as pool:
        nodes, times = zip(*pool.map(nearest, wanted, max(len(wanted) // 64, 1)), strict=True)
    seconds = {"factor": factored - started, "solver": time.perf_counter() - started}
    columns = {
        "target": ids.take(np.repeat(wanted, int(top_k))),
        "node": ids.take(np.concatenate(nodes)),
        "hitting_time": np.concatenate(times),
    }
    pq.write_table(pa.table(columns), output)
    print(json.dumps(seconds))


if __name__ == "__main__":
    main(*sys.argv[1:])
