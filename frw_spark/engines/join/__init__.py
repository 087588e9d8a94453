"""The engine for a graph that is too large for one task.

`engine.py` numbers the nodes, partitions the graph into blocks, and solves in supersteps. One
iteration is described in `blocks/system.py`, and one superstep in `supersteps/spark_runner.py`.
"""
