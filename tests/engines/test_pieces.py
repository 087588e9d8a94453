"""A block's pieces, without Spark."""

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from frw_spark.engines.blocks import pieces
from frw_spark.engines.requests import Solver, TargetRequest
from frw_spark.engines.task import functions
from frw_spark.engines.task.chunks import PREPARED
from frw_spark.engines.task.local import LocalGraph
from frw_spark.errors import DamagedError
from frw_spark.graph.walks import frustrated
from frw_spark.settings.declared import SolveOptions
from frw_spark.solvers import sections
from frw_spark.solvers.cholesky import Cholesky
from tests.solvers.test_threads import local_edges


def tables(seed, sizes):
    """A component of each size, with the nodes of all mixed."""
    rng, firsts = np.random.default_rng(seed), np.cumsum([0, *sizes])
    names, parts = rng.permutation(firsts[-1]), [local_edges(rng, size, 5) for size in sizes]
    edges = [
        pa.table([names[a + first], names[b + first], c], ["src", "dst", "weight"])
        for (a, b, c), first in zip(parts, firsts, strict=False)
    ]
    rows = pa.concat_tables(edges)
    ends = np.sort([rows["src"], rows["dst"]], axis=0)
    return {"edges": pa.table([*ends, rows["weight"]], rows.column_names)}, names[
        firsts[:-1]
    ].tolist()


def stored(given):
    return pa.concat_tables(map(pa.table, functions.store_block(dict(given), frustrated(None))))


def ranked(given, targets):
    request = TargetRequest(Solver.of(SolveOptions()), 1e-6, 0)
    walk, targets = None if PREPARED in given else frustrated(None), dict(enumerate(targets))
    outputs = functions.rank_targets(dict(given), walk, targets, request, 16, False)
    return pa.concat_tables(pa.table(each) for each in outputs if isinstance(each, dict))


@settings(max_examples=8)
@given(st.integers(0, 2**32), st.lists(st.integers(2, 2500), min_size=1, max_size=4))
def test_pieces_in_any_order_give_the_same_bits_and_spare_the_factoring(seed, sizes):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pieces, "PIECE_BYTES", 5000)
        patch.setattr(sections, "LEAST_EDGES", 200)
        patch.setattr(functions, "LEAST_FACTORED_NODES", 500)
        (given, targets), factored, real = tables(seed, sizes), [], Cholesky.of
        expected, rows = ranked(given, targets), stored(given)
        rows = rows.take(np.random.default_rng(seed).permutation(len(rows)))
        patch.setattr(Cholesky, "of", lambda edges: factored.append(edges.size - 1) or real(edges))
        assert ranked({PREPARED: rows}, targets) == expected
    assert sorted(factored) == [size for size in sorted(sizes)[:-1] if size < 500]


def test_no_stored_index_can_lead_a_kernel_out_of_its_arrays():
    rows = stored(tables(0, [40, 9])[0]).to_pylist()
    harmless = {"borrowed", "lent", "lent to", "factor 0 far_step", "factor 0 far_row"}
    for row in (row for row in rows if row["name"] not in harmless):
        values = pa.ipc.open_stream(row["chunk"]).read_all()["values"].to_numpy()
        wrong = [np.append(values, 0.5), values.astype(str)[:-1]]
        if values.dtype.kind == "i" and row["name"] != "ids":
            wrong += [values + 50, -values - 50, np.append(values[:1] + 99, values[1:])]
        chunks = [next(pieces.pieces(0, {"x": each}))["chunk"][0] for each in wrong]
        for chunk in (*chunks, b"cos\nsystem\n.", row["chunk"][:-30]):
            changed = [{**each, "chunk": chunk} if each is row else each for each in rows]
            with pytest.raises(DamagedError):
                LocalGraph.of({PREPARED: pa.Table.from_pylist(changed)}, None, with_factors=True)
