"""Hide labels, and see which ranking finds them again.

spark-submit jobs/backtest.py --edges edges.parquet --labels labels.parquet --output backtest
"""

import sys

from frw_spark.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["backtest", *sys.argv[1:]]))
