"""What a session can do. A Spark Connect client has no JVM, and its server may refuse some calls.

Code outside this package asks for the capability that it needs, and never for the kind of session.
"""

import sys
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, TypeGuard, TypeVar
from weakref import WeakKeyDictionary

import pyspark
from pyspark.errors import PySparkException
from pyspark.sql import DataFrame, SparkSession

from frw_spark.errors import SetupError
from frw_spark.version import VERSION

IS_SPARK_3_CLIENT = pyspark.__version__.startswith("3.")
"""Which methods exist, and what they take, depends on this and not on the server's version."""
_TRIAL_SETTING = "spark.sql.execution.arrow.maxRecordsPerBatch"
Value = TypeVar("Value")


def is_connect(spark: SparkSession) -> bool:
    module = sys.modules.get("pyspark.sql.connect.session")
    return module is not None and isinstance(spark, module.SparkSession)


def has_jvm(spark: SparkSession) -> bool:
    """Whether the driver's JVM belongs to this program, which then chooses its jars."""
    return not is_connect(spark)


def can_reach_files(spark: SparkSession) -> bool:
    """Whether this program can list, read and rename files, as `Location` does."""
    return has_jvm(spark)


def can_overwrite_by_condition(spark: SparkSession) -> bool:
    """Whether `writeTo().overwrite()` works. Connect's client of 3.5.0 drops the condition."""
    return not (is_connect(spark) and IS_SPARK_3_CLIENT)


def arrow_settings(spark: SparkSession) -> dict[str, bool]:
    """The settings that make `toPandas` and `createDataFrame` use Arrow. Connect always does."""
    prefix = "spark.sql.execution.arrow.pyspark"
    needed = {f"{prefix}.enabled": True, f"{prefix}.fallback.enabled": False}
    return {} if is_connect(spark) else needed


def is_frame(value: object) -> TypeGuard[DataFrame]:
    """Whether a value is a DataFrame. On Spark 3.5, Connect's is an unrelated class."""
    module: Any = sys.modules.get("pyspark.sql.connect.dataframe")
    return isinstance(value, (DataFrame, module.DataFrame if module else DataFrame))


def unless_refused(spark: SparkSession, call: Callable[[], Value], otherwise: Value) -> Value:
    """Return what `call` does, or `otherwise` if a Connect server refuses it."""
    try:
        return call()
    except (PySparkException, NotImplementedError):
        if not is_connect(spark):
            raise
        return otherwise


def setting(spark: SparkSession, key: str, if_refused: str | None = None) -> str | None:
    """A setting's value, or None if nobody has set it."""
    return unless_refused(spark, lambda: spark.conf.get(key, None), if_refused)


def is_allowed(call: Callable[[], object]) -> bool:
    """Try a call. Any error of Spark's counts as a refusal, since platforms word theirs freely."""
    try:
        call()
    except (PySparkException, NotImplementedError):
        return False
    return True


@dataclass(frozen=True)
class Abilities:
    """What a session allows. A classic one allows all."""

    settings: bool = True
    cache: bool = True
    checkpoint: bool = True


@dataclass(frozen=True)
class Server:
    """What a few tiny jobs find out about a Connect server."""

    abilities: Abilities
    cores: int
    """The cores of all the executors that have started."""
    machine_cores: int
    machine_bytes: int
    """The memory of one executor's machine, as `machine_cores` are its cores."""

    @classmethod
    def of(cls, spark: SparkSession) -> "Server":
        if spark not in _servers:
            # This comes first, so that a server that is away is not taken for one that refuses.
            machine = _probe_executor(spark)
            parts = spark.range(2**16).selectExpr("spark_partition_id() + 1 as part")
            cores = parts.selectExpr("max(part)").collect()[0][0]
            _servers[spark] = cls(_probe_abilities(spark), cores, *machine)
        return _servers[spark]


_servers: WeakKeyDictionary[SparkSession, Server] = WeakKeyDictionary()


def abilities(spark: SparkSession) -> Abilities:
    return Server.of(spark).abilities if is_connect(spark) else Abilities()


def _probe_abilities(spark: SparkSession) -> Abilities:
    def set_again() -> None:
        was_set = spark.conf.get(_TRIAL_SETTING, None) is not None
        spark.conf.set(_TRIAL_SETTING, spark.conf.get(_TRIAL_SETTING) or "")
        if not was_set:
            spark.conf.unset(_TRIAL_SETTING)

    rows = spark.range(0, 1, 1, 1).selectExpr("'frw-spark' as trial")
    return Abilities(
        is_allowed(set_again),
        is_allowed(lambda: rows.persist().unpersist()),
        # Spark 3.5's client refuses as soon as the method is looked up.
        is_allowed(lambda: rows.localCheckpoint()),
    )


def _probe_executor(spark: SparkSession) -> tuple[int, int]:
    """Return an executor machine's cores and memory. Refuse executors that lack this package."""

    # Being nested, this is sent as code, and so runs where the package is missing.
    def probe(batches: Iterable[Any]) -> Iterator[Any]:
        import os
        from importlib.util import find_spec

        import pyarrow

        version = "no frw-spark"
        if all(map(find_spec, ("frw_spark", "numba", "scipy", "psutil"))):
            import frw_spark.version

            version = f"frw-spark {frw_spark.version.VERSION}"
        size = 0
        if version == wanted:
            from frw_spark.platform.machine import machine_bytes

            size = machine_bytes()
        cores = os.cpu_count() or 1
        for _ in batches:
            yield pyarrow.RecordBatch.from_pydict({"v": [version], "c": [cores], "b": [size]})

    wanted = f"frw-spark {VERSION}"
    found = spark.range(0, 1, 1, 1).mapInArrow(probe, "v string, c long, b long").collect()[0]
    if found.v != wanted:
        raise SetupError(
            f"The executors of this Spark Connect server have {found.v}: install {wanted} and its "
            "dependencies in their Python."
        )
    return found.c, found.b
