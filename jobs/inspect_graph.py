"""Describe a graph, and what a run on it would take.

spark-submit jobs/inspect_graph.py --edges edges.parquet --json
"""

import sys

from frw_spark.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["inspect", *sys.argv[1:]]))
