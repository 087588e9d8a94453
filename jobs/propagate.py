"""Spread labels such as fraud into a ranked review queue.

spark-submit jobs/propagate.py --edges edges.parquet --labels labels.parquet --output queue
"""

import sys

from frw_spark.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["propagate", *sys.argv[1:]]))
