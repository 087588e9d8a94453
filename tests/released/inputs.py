"""The inputs of the results in `results/`, which each release wrote with the flags in `JOBS`.

Today's defaults would refuse them, or read other rows: they have a declined payment, two
currencies, a padded id, a null marker, times after the run date, a suspicion and a pending label.
"""

import datetime

import pyarrow as pa
import pyarrow.parquet as pq

RELEASES = ("d05015c", "3bc9b25", "cb2659a")
READ = "--edges edges.parquet --labels labels.csv --run-date 2026-03-01"
SETTLING = "--ignore-column status --ignore-column currency --bad-rows drop"
"""What `propagate` also needed for the result of format 2."""
JOBS = {"propagate": READ, "backtest": f"{READ} --splits 1"}


def write_inputs(folder):
    pairs = ["ab", "bc", "cd", "de", "ef", "fg", "gh", "ha", "bf", "cg"]
    src = [pair[0] for pair in pairs] + ["c ", "a", "e"]
    dst = [pair[1] for pair in pairs] + ["h", r"\N", r"\N"]
    count = len(src)
    edges = {
        "src": src,
        "dst": dst,
        "weight": [1.0 if k % 4 == 3 else 10.0 + 7 * k for k in range(count)],
        "kind": ["device" if k % 4 == 3 else "payment" for k in range(count)],
        "time": [datetime.date(2026, 2, 22) + datetime.timedelta(k) for k in range(count)],
        "status": ["declined" if k == 8 else "settled" for k in range(count)],
        "currency": ["JPY" if k == 2 else "USD" for k in range(count)],
    }
    pq.write_table(pa.table(edges), folder / "edges.parquet")
    (folder / "labels.csv").write_text(
        "node,label,confidence,judged_at\n"
        "a,fraud,0.5,2026-02-25\nb,fraud,1,2026-03-09\n"
        "e,cleared,1,2026-02-26\nf,cleared,1,2026-02-27\nh,pending,1,\n"
    )
