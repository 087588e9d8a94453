"""The engine for a graph too large for one task. Only `series.py` joins the edges at every step.

`engine.py` numbers the nodes, partitions the graph into blocks, and solves in supersteps. One
iteration is described in `blocks/system.py`, and one superstep in `supersteps/spark_runner.py`.
"""
