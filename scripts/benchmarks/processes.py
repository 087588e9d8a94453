"""Timing a whole command, with the peak memory of all its processes."""

import json
import math
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from frw_spark.cli import class_archive


@dataclass(frozen=True)
class Timed:
    seconds: float
    printed: str
    peak_gib: float
    """Resident memory, summed over the processes. Pages that they share count in each."""
    python_gib: float
    """That of the largest Python process."""
    task_gib: float
    """That of the largest Python process that Spark started, as the kernel recorded it."""
    address_gib: float
    """The largest address space of a Python process."""
    driver_gib: float
    """The most that the command's own process held."""

    def figures(self) -> dict:
        return {"seconds": self.seconds, "peak GiB": self.peak_gib}


def timed(*command: object, limit: float = math.inf) -> Timed:
    """Raises TimeoutError, having ended the command, if it runs for over `limit` seconds."""
    started, peak, python, task, addresses, driver = time.perf_counter(), 0, 0, 0, 0, 0
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as err:
        child = subprocess.Popen([*map(str, command)], stdout=out, stderr=err)
        process = psutil.Process(child.pid)
        while child.poll() is None:
            with suppress(psutil.Error, psutil.TimeoutExpired, subprocess.TimeoutExpired):
                children = process.children(True)
                sizes = [(p.memory_info(), p.name()) for p in (process, *children)]
                peak = max(peak, sum(size.rss for size, _ in sizes))
                for size in (size for size, name in sizes if name != "java"):
                    python, addresses = max(python, size.rss), max(addresses, size.vms)
                workers = (p for p in children if p.name() != "java")
                task = max([task, *map(_high_water, workers)])
                driver = max(driver, _high_water(process))
            if time.perf_counter() - started > limit:
                for each in (*process.children(True), process):
                    each.kill()
                raise TimeoutError
            # Looking costs processor time, which a command on every core would lack.
            with suppress(subprocess.TimeoutExpired):
                child.wait(0.5)
        seconds = time.perf_counter() - started
        out.seek(0)
        err.seek(0)
        if child.returncode:
            raise RuntimeError(f"{command} failed:\n{err.read()[-3000:]}")
        peaks = (size / 2**30 for size in (peak, python, task, addresses, driver))
        return Timed(seconds, out.read(), *peaks)


def _high_water(process: psutil.Process) -> int:
    """The most that a process has held so far, however briefly."""
    with suppress(OSError, IndexError):
        status = Path(f"/proc/{process.pid}/status").read_text()
        return 1024 * int(status.partition("VmHWM:")[2].split()[0])
    return 0


def frw(job: str, output: Path, *flags: object) -> tuple[Timed, dict]:
    """Run a job, and return its manifest too."""
    run = timed(Path(sys.executable).with_name("frw"), job, *flags, "--output", output)
    return run, json.loads(next(output.rglob("_manifest.json")).read_text())


def warm_up(work: Path) -> None:
    """Do what only a machine's first run does: compile the kernels, and archive the classes."""
    timed(sys.executable, Path(__file__).parent.parent / "kernels.py")
    pq.write_table(pa.table({"src": [0], "dst": [1]}), work / "edge.parquet")
    frw("rank", work / "warm", "--edges", work / "edge.parquet", "--target", 0)
    every = psutil.process_iter(["cmdline"])
    psutil.wait_procs(
        [p for p in every if class_archive.__name__ in (p.info["cmdline"] or ())], 300
    )


def some_nodes(edges: Path, count: int, path: Path) -> Path:
    """Write a table of nodes drawn evenly from the graph's; with a count of 0, of all of them."""
    table = pq.ParquetFile(edges).read_row_group(0)
    table = table.filter(pc.not_equal(table["src"], table["dst"]))
    nodes = pc.unique(pa.chunked_array(table["src"].chunks + table["dst"].chunks))
    if count:
        nodes = nodes.take(np.random.default_rng(0).choice(len(nodes), count, replace=False))
    pq.write_table(pa.table({"node": nodes}), path)
    return path
