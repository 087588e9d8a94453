"""Rank nodes by their hitting time to each target.

spark-submit jobs/rank.py --edges edges.parquet --targets targets.parquet --output ranks
"""

import sys

from frw_spark.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["rank", *sys.argv[1:]]))
