"""Walk at random, and compare with the exact times.

spark-submit jobs/simulate.py --edges edges.parquet --target 7 --output walks
"""

import sys

from frw_spark.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["simulate", *sys.argv[1:]]))
