"""Names that a full PySpark has and the Connect-only client lacks, with stand-ins for them."""

from typing import Any

import pyspark

__all__ = ["Py4JError", "Py4JJavaError", "SparkContext", "is_client_alone"]

SparkContext: Any = getattr(pyspark, "SparkContext", None)

try:
    from py4j.protocol import Py4JError, Py4JJavaError
except ModuleNotFoundError:

    class Py4JError(Exception):  # type: ignore[no-redef]
        """Never raised, since there is no JVM."""

    class Py4JJavaError(Py4JError):  # type: ignore[no-redef]
        """Never raised either."""


def is_client_alone() -> bool:
    """Whether this Python can only connect to a server, and cannot start Spark."""
    return SparkContext is None
