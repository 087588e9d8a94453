"""Synthetic edge tables, written once and kept in a folder."""

import os
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from pyarrow import csv

FOLDER = Path(
    os.environ.get("FRW_BENCHMARK_DATA") or Path(tempfile.gettempdir()) / "frw-benchmarks"
)
ROWS_PER_NODE = 10
ROWS_AT_ONCE = 10_000_000


def graph_file(name: str) -> Path:
    """Parquet for a file, or for KIND:ROWS with the kind social, payments, grid, named or repeats.

    The last two are the social graph with text ids, and with each row of a smaller one ten times.
    """
    FOLDER.mkdir(parents=True, exist_ok=True)
    if name.endswith(".csv"):
        # The paper's files: a;b;weight, with no header and no quoting.
        options = csv.ReadOptions(column_names=["src", "dst", "weight"])
        table = csv.read_csv(name, options, csv.ParseOptions(delimiter=";", quote_char=False))
        name = str(FOLDER / Path(name).with_suffix(".parquet").name)
        pq.write_table(table, name)
    if Path(name).exists():
        return Path(name)
    kind, _, size = name.partition(":")
    rows = int(float(size))
    path = FOLDER / f"{kind}-{rows}.parquet"
    if not path.exists():
        partial = path.with_suffix(".partial")
        if kind == "grid":
            pq.write_table(grid(rows), partial)
        elif kind == "named":
            pq.write_table(named(pq.read_table(graph_file(f"social:{rows}"))), partial, 1_000_000)
        elif kind == "repeats":
            once = pq.read_table(graph_file(f"social:{rows // 10}"))
            pq.write_table(pa.concat_tables([once] * 10), partial, 1_000_000)
        else:
            write_communities(partial, kind, rows)
        partial.rename(path)
    return path


def named(table: pa.Table) -> pa.Table:
    """With ids such as AC-123456, whose capitals make the checks search for twins."""
    for end in ("src", "dst"):
        texts = pc.binary_join_element_wise("AC", table[end].cast("string"), "-")
        table = table.set_column(table.schema.get_field_index(end), end, texts)
    return table


def grid(rows: int) -> pa.Table:
    """A square lattice with weights of 1."""
    side = round((rows / 2) ** 0.5)
    node = np.arange(side * side).reshape(side, side)
    src = np.append(node[:, :-1], node[:-1])
    return pa.table(
        {"src": src, "dst": np.append(node[:, 1:], node[1:]), "weight": np.ones(len(src))}
    )


def write_communities(path: Path, kind: str, rows: int) -> None:
    """An event log with hubs and communities, which repeats pairs and has self-loops.

    Activity and community sizes are Pareto, and 85% of rows stay in their community. Social
    weights are Pareto counts, and payments are log-normal amounts.
    """
    rng, nodes = np.random.default_rng(0), rows // ROWS_PER_NODE
    activity = np.append(0, (1 + rng.pareto(1.5, nodes)).clip(max=nodes**0.6).cumsum())
    sizes = (20 * (1 + rng.pareto(1.3, nodes // 10))).clip(max=nodes / 20).astype(int)
    borders = np.unique(np.append(0, sizes.cumsum()).clip(max=nodes))
    names = np.random.default_rng(1).permutation(nodes)

    def pick(low: np.ndarray, high: np.ndarray) -> np.ndarray:
        return (np.searchsorted(activity, rng.uniform(low, high)) - 1).clip(0, nodes - 1)

    schema = pa.schema({"src": pa.int64(), "dst": pa.int64(), "weight": pa.float64()})
    with pq.ParquetWriter(path, schema) as writer:
        for done in range(0, rows, ROWS_AT_ONCE):
            count = min(ROWS_AT_ONCE, rows - done)
            src = pick(np.zeros(count), activity[-1])
            community = np.searchsorted(borders, src, "right")
            stays = rng.random(count) < 0.85
            low = np.where(stays, activity[borders[community - 1]], 0)
            dst = pick(low, np.where(stays, activity[borders[community]], activity[-1]))
            if kind == "social":
                weight = np.floor(1 + rng.pareto(1.1, count)).clip(max=1e4)
            else:
                weight = 0.01 + rng.lognormal(3.5, 2, count).round(2)
            writer.write_table(pa.table([names[src], names[dst], weight], schema), 1_000_000)
