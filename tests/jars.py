"""Jars that only tests need, fetched once with Maven."""

import fcntl
import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pyspark

from frw_spark.cli.jars import lake_jar

FOLDER = Path(sys.prefix) / "share" / "test-jars"
SPARKS = Path(pyspark.__file__).parent / "jars"
HADOOP = next(SPARKS.glob("hadoop-client-api-*.jar")).stem.rpartition("-")[2]
# The versions that each release of Hadoop was built with.
_SDK, _ACCELERATOR = ("2.29.52", "1.2.1") if HADOOP < "3.5" else ("2.35.4", "1.3.1")
S3A = (
    f"org.apache.hadoop:hadoop-aws:{HADOOP}",
    f"software.amazon.awssdk:bundle:{_SDK}",
    f"software.amazon.s3.analyticsaccelerator:analyticsaccelerator-s3:{_ACCELERATOR}",
)
_CONNECT = f"org.apache.spark:spark-connect_2.12:{pyspark.__version__}"
CONNECT = (_CONNECT,) if pyspark.__version__ < "4" else ()


@contextmanager
def _alone():
    FOLDER.mkdir(parents=True, exist_ok=True)
    with open(FOLDER / "lock", "a") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield


def fetched(coordinates):
    jar = FOLDER / "{1}-{2}.jar".format(*coordinates.split(":"))
    with _alone():
        if not jar.exists():
            where = [f"-Dartifact={coordinates}", f"-DoutputDirectory={FOLDER}"]
            subprocess.check_call(["mvn", "-q", "-B", "dependency:copy", *where])
    return jar


def table_format(format):
    """The folder of Delta's or Iceberg's jars. Local runs do not look there by themselves."""
    folder = FOLDER / "{1}-{2}".format(*lake_jar(format).coordinates.split(":"))
    script = Path(__file__).parent.parent / "scripts" / "fetch-table-format"
    with _alone():
        if not folder.exists():
            own = {**os.environ, "FRW_VENV": sys.prefix}
            subprocess.check_output([script, format, folder], env=own)
    return str(folder)
