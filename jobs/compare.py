"""Rank by several methods, side by side.

spark-submit jobs/compare.py --edges edges.parquet --target 7 --output comparison
"""

import sys

from frw_spark.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["compare", *sys.argv[1:]]))
