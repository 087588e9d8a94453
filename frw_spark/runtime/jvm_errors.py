"""From Spark's and Hadoop's errors to the one line that a user needs."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from py4j.protocol import Py4JJavaError
from pyspark.errors import PySparkException

from frw_spark.errors import InputError


@contextmanager
def as_input_error(what: str) -> Iterator[None]:
    """Report Spark's or Hadoop's failure to open something, without the stack trace."""
    try:
        yield
    except (Py4JJavaError, PySparkException) as error:
        raise InputError(f"{what}: {_root_cause(error)}") from error


def _root_cause(error: BaseException) -> str:
    """The first line of the innermost message of an error from the JVM."""
    java = getattr(error, "java_exception", None)
    while java is not None and java.getCause() is not None:
        java = java.getCause()
    message = str(error if java is None else java.getMessage() or java.toString())
    return re.sub(r"\s*SQLSTATE.*", "", message.strip().partition("\n")[0])[:400]


def unreadable_file(error: BaseException) -> str | None:
    """The line that names a damaged or mistyped input file, if a job failed on one."""
    signs = (
        r"FAILED_READ_FILE|CANNOT_READ_FILE_FOOTER|\S+ is not a Parquet file|"
        r"Parquet column cannot be converted|Encountered error while reading file"
    )
    found = re.search(rf"\[?({signs}).*", str(error))
    return re.sub(r"\s*SQLSTATE.*", "", found[0])[:400] if found else None


def worker_died(error: BaseException) -> bool:
    """Whether a task's Python ended without an error of its own, as when the kernel kills it."""
    return "Python worker exited unexpectedly" in str(error)
