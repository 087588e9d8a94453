"""The engine whose vectors are DataFrames, and whose step is an edge join and an aggregation."""
