"""Say why a node has its rank in a result, or how two nodes are connected.

spark-submit jobs/explain.py queue --node u17
"""

from frw_spark.cli.main import submitted

if __name__ == "__main__":
    submitted("explain")
