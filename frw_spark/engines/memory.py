"""How much memory a task needs, and how much it may have."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil
from pyspark.sql import SparkSession

from frw_spark.runtime.run import jvm_of

BASE_BYTES = 320 * 2**20
"""A Python worker with NumPy, Arrow and Numba loaded."""
EDGE_BYTES = 150
"""At the peak of the factorisation: adjacency lists, their working copy, and the factor."""
NODE_BYTES = 150
COLUMN_BYTES = 60
"""For each node and each target of a block."""
RESERVED_ADDRESSES = 2 * 2**30
"""Address space that the libraries map and never fill."""
WIDTHS = (16, 4, 1)
"""The block widths that kernels are compiled for."""


def task_bytes(nodes: Any, edges: Any, id_bytes: float, width: int = 1) -> Any:
    """The estimated peak of one task. `nodes` and `edges` may be numbers or Spark columns."""
    per_edge = max(EDGE_BYTES, 50 + 3 * int(id_bytes))
    per_node = NODE_BYTES + 3 * int(id_bytes) + COLUMN_BYTES * width
    return edges * per_edge + nodes * per_node + BASE_BYTES


@dataclass(frozen=True)
class Budget:
    """The memory for Python on one executor, which `slots` tasks at a time share."""

    bytes: int
    slots: int
    source: str

    @classmethod
    def of(cls, spark: SparkSession, task_memory: int | None) -> "Budget":
        if task_memory:
            return cls(task_memory, 1, "--task-memory")
        context = spark.sparkContext
        conf, master = context.getConf(), context.master or ""
        cpus = int(conf.get("spark.task.cpus") or 1)
        if re.fullmatch(r"local(\[.*\])?", master):
            spare = machine_bytes() - jvm_of(spark).java.lang.Runtime.getRuntime().maxMemory()
            slots = context.defaultParallelism // cpus
            return cls(max(int(0.9 * spare), 0), max(slots, 1), "the machine less the JVM's heap")

        contained = master == "yarn" or master.startswith("k8s")
        cores = conf.get("spark.executor.cores") or (1 if contained else _cores_each(spark))
        slots = max(int(cores) // cpus, 1)
        heap = _bytes(conf.get("spark.executor.memory") or "1g")
        if size := conf.get("spark.executor.pyspark.memory"):
            # Each task's share of this limits its address space, which is far more than it uses.
            usable = (_bytes(size) // slots - RESERVED_ADDRESSES) // 2
            return cls(max(usable, 0), 1, "what spark.executor.pyspark.memory leaves a task")
        # Python lives outside the heap. In a container it is killed past the overhead.
        if size := conf.get("spark.executor.memoryOverhead"):
            return cls(_bytes(size), slots, "spark.executor.memoryOverhead")
        if contained:
            usual = 0.1 if master == "yarn" else 0.4
            factor = float(conf.get("spark.executor.memoryOverheadFactor") or usual)
            return cls(max(int(factor * heap), 384 * 2**20), slots, "the default memory overhead")
        return cls(heap, slots, "spark.executor.memory")

    def tasks_at_once(self, needed: int, cores: int) -> int:
        """How many tasks of this size may run, wherever Spark puts them."""
        return cores if needed * self.slots <= self.bytes else max(self.bytes // needed, 1)


def machine_bytes() -> int:
    """This machine's memory, or its container's limit."""
    limits = [psutil.virtual_memory().total]
    for path in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        try:
            limits.append(int(Path(path).read_text()))
        except (OSError, ValueError):
            continue
    return min(limits)


def in_words(size: float) -> str:
    return f"{size / 2**30:.1f} GiB" if size >= 2**30 else f"{size / 2**20:.0f} MiB"


def _cores_each(spark: SparkSession) -> int:
    context: Any = spark.sparkContext
    executors = len(context._jsc.sc().statusTracker().getExecutorInfos()) - 1
    return -(-context.defaultParallelism // max(executors, 1))


def _bytes(size: str) -> int:
    """Spark's sizes, which are MiB unless they say otherwise."""
    number, unit = re.findall(r"(\d+)\s*([bkmgtp]?)", size.lower())[0]
    return int(number) * 1024 ** "bkmgtp".index(unit or "m")
