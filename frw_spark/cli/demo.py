"""`frw demo`: the jobs on a synthetic payments graph with planted fraud rings."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from frw_spark.errors import InputError
from frw_spark.runtime.run import Run
from frw_spark.settings.caller import for_caller
from frw_spark.settings.parse import Settings, make_settings
from frw_spark.tables.publish.folder import Output
from frw_spark.tables.publish.write import replace_file

CUSTOMERS, SHOPS, RINGS, RING_SIZE, KNOWN_PER_RING = 2000, 40, 3, 6, 2
_MARK = {b"made_by": b"frw demo"}


def demo(run: Run, output: str | None, run_job: Callable[[Run, Settings], str]) -> str:
    folder = Path(output or "frw-demo").resolve()
    # Before any file is written, since the folder may be a result's own.
    for job in ("rank", "propagate"):
        Output(run, str(folder / job), None).prepare(job, ())
    payments, labels = synthetic_payments()
    edges = _write(payments, folder / "payments.parquet")
    known = _write(labels, folder / "known-fraud.parquet")
    texts = [
        f"A synthetic graph of {payments.num_rows:,} payments, with {RINGS} planted rings of "
        f"{RING_SIZE} accounts. {KNOWN_PER_RING} accounts of each ring are known to be fraud."
    ]
    for job, given in (("rank", {"target": "ring1-a"}), ("propagate", {"labels": known})):
        given = {"edges": edges, **given, "output": str(folder / job)}
        command = " ".join(f"--{name} {value}" for name, value in given.items())
        with run.scope() as own:
            text = run_job(own, make_settings(job, given, files=True))
        texts += [f"$ frw {job} {command}", text]
    return "\n\n".join(texts)


def synthetic_payments(seed: int = 7) -> tuple[pa.Table, pa.Table]:
    """Make payments and labels. All pay shops and friends, and rings also pass large sums round."""
    rng = np.random.default_rng(seed)
    rings = [[f"ring{k + 1}-{chr(97 + j)}" for j in range(RING_SIZE)] for k in range(RINGS)]
    customers = [f"customer{k:04d}" for k in range(CUSTOMERS)]
    rows = []
    for place, account in enumerate([*customers, *(a for ring in rings for a in ring)]):
        for shop in rng.zipf(1.4, 4) % SHOPS:
            rows.append((account, f"shop{shop:02d}", rng.lognormal(3, 1)))
        home = place if place < CUSTOMERS else rng.integers(CUSTOMERS)
        for friend in (home + rng.integers(1, 20, 2)) % CUSTOMERS:
            rows.append((account, customers[friend], rng.lognormal(3.5, 1)))
    for ring in rings:
        for place, account in enumerate(ring):
            rows += [(account, ring[place - 1], amount) for amount in rng.lognormal(6.5, 0.5, 4)]
    src, dst, amounts = zip(*rows, strict=True)
    known = [account for ring in rings for account in ring[:KNOWN_PER_RING]]
    payments = pa.table({"src": src, "dst": dst, "weight": np.round(amounts, 2)})
    return payments, pa.table({"node": known, "label": ["fraud"] * len(known)})


def _write(table: pa.Table, path: Path) -> str:
    try:
        if path.exists() and pq.read_schema(path).metadata != _MARK:
            raise FileExistsError("the demo did not write it")
        content = pa.BufferOutputStream()
        pq.write_table(table.replace_schema_metadata(_MARK), content)
        replace_file(path, content.getvalue().to_pybytes())
    except (OSError, pa.ArrowInvalid) as error:
        raise InputError(
            f"{path} cannot be replaced: {error}. " + for_caller("Change --output.")
        ) from None
    return str(path)
