"""What Spark users would run, each in a process of its own.

python spark_peers.py copy FILE.csv OUTPUT
python spark_peers.py pagerank EDGES.parquet OUTPUT TARGETS.parquet
"""

import os
import sys

from pyspark.sql import SparkSession
from pyspark.sql import functions as F


def copy(source: str, output: str) -> None:
    """With Spark's defaults, less its web UI."""
    os.environ["SPARK_LOCAL_IP"] = "127.0.0.1"
    spark = (
        SparkSession.builder.master("local[*]").config("spark.ui.enabled", "false").getOrCreate()
    )
    spark.read.csv(source, sep=";").write.mode("overwrite").parquet(output)
    spark.stop()


def pagerank(edges: str, output: str, targets: str) -> None:
    """GraphFrames' parallel personalised PageRank, on frw's own local settings and a large heap."""
    from graphframes import GraphFrame
    from pyspark.ml.functions import vector_to_array

    from frw_spark.cli.session import local_conf, start_local

    conf = {**local_conf(os.path.getsize(edges)), "spark.driver.memory": "14g"}
    spark = start_local(conf, 2)
    rows = spark.read.parquet(edges).where("src != dst")
    links = rows.selectExpr("stack(2, src, dst, dst, src) as (src, dst)").distinct().cache()
    graph = GraphFrame(links.select(F.col("src").alias("id")).distinct(), links)
    sources = [row.node for row in spark.read.parquet(targets).collect()]
    ranks = graph.parallelPersonalizedPageRank(0.15, sources, 20).vertices
    ranks.select("id", vector_to_array(F.col("pageranks")).alias("ranks")).write.parquet(output)
    total = spark.read.parquet(output).agg(F.sum(F.col("ranks")[0])).collect()[0][0]
    if abs(total - 1) > 1e-6:
        raise AssertionError(f"the PageRanks sum to {total}")
    spark.stop()


if __name__ == "__main__":
    {"copy": copy, "pagerank": pagerank}[sys.argv[1]](*sys.argv[2:])  # type: ignore[operator]
