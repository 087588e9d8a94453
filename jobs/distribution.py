"""List the chance of first arriving at each step.

spark-submit jobs/distribution.py --edges edges.parquet --target 7 --steps 20 --output steps
"""

import sys

from frw_spark.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["distribution", *sys.argv[1:]]))
