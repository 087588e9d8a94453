"""Start a job quickly: our imports and Spark's Python workers load while the JVM is busy."""

import time
from concurrent.futures import ThreadPoolExecutor
from importlib import import_module

from pyspark.sql import SparkSession

from frw_spark.cli.session import spark_session
from frw_spark.cli.signals import watch_signals
from frw_spark.platform.driver import is_submitted, remote_address, running_session
from frw_spark.runtime.run import log
from frw_spark.settings.parse import Settings

JOBS_MODULE = "frw_spark.cli.jobs"


def launch(settings: Settings) -> str:
    """Run a job, and return the text to print."""
    started = time.perf_counter()
    log.info("start Spark", extra={"progress": True})
    is_new = running_session() is None
    remote = remote_address() or ""
    is_local = is_new and not remote and not is_submitted()
    # The background work only saves time, so its errors are ignored: the job meets them again.
    with ThreadPoolExecutor(1) as importer:
        if is_local:
            importer.submit(import_module, JOBS_MODULE)
        else:
            import_module(JOBS_MODULE)
        with (
            spark_session(settings.sources, settings.run, settings.needs_features) as spark,
            ThreadPoolExecutor(1) as pool,
        ):
            watch_signals()
            run_job = import_module(JOBS_MODULE).run_job
            if is_local:
                pool.submit(_start_workers, spark)
            return run_job(spark, settings, started, is_new and not remote.startswith("sc:"))


def _start_workers(spark: SparkSession) -> None:
    spark.range(0, 1, 1, 1).mapInArrow(lambda batches: batches, "id long").collect()
