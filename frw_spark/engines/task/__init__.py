"""The engine that solves whole components inside Spark tasks."""
