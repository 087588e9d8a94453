"""Delimited text as people save it. Only `table` knows Spark."""
