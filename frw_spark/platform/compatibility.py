"""Refusing combinations of Spark, its client, Java and Python libraries that cannot run a job."""

import re
from weakref import WeakSet

import pyspark
from pyspark.errors import PySparkException
from pyspark.sql import SparkSession
from pyspark.sql.pandas import utils

from frw_spark.errors import SetupError
from frw_spark.platform.classic import Py4JError
from frw_spark.platform.cluster import release_of
from frw_spark.platform.connect import is_connect
from frw_spark.platform.driver import jvm_of
from frw_spark.platform.errors import root_cause

_NO_DIRECT_BUFFERS = re.compile(r"DirectByteBuffer.*not available")
_checked: WeakSet[SparkSession] = WeakSet()


def require_compatible(spark: SparkSession) -> None:
    """Refuse at the start what would otherwise fail in a task, with a long stack trace."""
    if spark not in _checked:
        _require_libraries()
        release = release_of(spark.version)
        if release < (4, 0):
            _require_arrow(spark)
        if is_connect(spark) and release < release_of(pyspark.__version__):
            _require_working_client(spark)
        _checked.add(spark)


def _require_libraries() -> None:
    """Check pandas and PyArrow. Spark 4 needs newer ones than this package, unknown to pip."""
    try:
        utils.require_minimum_pandas_version()
        utils.require_minimum_pyarrow_version()
    except ImportError as error:
        raise SetupError(
            f"PySpark {pyspark.__version__} cannot use this Python's libraries: {error} "
            f"Run pip install 'pyspark[sql]=={pyspark.__version__}'."
        ) from None


def _require_arrow(spark: SparkSession) -> None:
    """Check that Arrow works, by trying it, since a vendor's Spark 3.5 may have a newer one."""
    try:
        if is_connect(spark):
            spark.range(0, 1, 1, 1).collect()
        else:
            jvm_of(spark).org.apache.arrow.memory.util.MemoryUtil.directBuffer(0, 0)
    except (Py4JError, PySparkException) as error:
        # Any other failure will come again, in a place that can explain it.
        if _NO_DIRECT_BUFFERS.search(str(error)):
            raise SetupError(
                f"Arrow, which every job needs, fails on Spark {spark.version} with Java 21 or "
                "later. Set Spark's JAVA_HOME to Java 17, or use Spark 4."
            ) from None


def _require_working_client(spark: SparkSession) -> None:
    """Try a client that is newer than its server. Some work, though Connect does not promise it."""
    try:
        spark.createDataFrame([(0,)], "trial long").collect()
    except Exception as error:
        major, minor = release_of(spark.version)
        raise SetupError(
            f"PySpark {pyspark.__version__} is newer than this server's Spark {spark.version}, and "
            f"fails on it ({root_cause(error)}). Install PySpark {major}.{minor} here: with "
            f"scripts/frw, set FRW_SPARK='{major}.{minor}.*'."
        ) from None
