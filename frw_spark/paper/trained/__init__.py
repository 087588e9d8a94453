"""The embeddings of the paper's last table. Only `compare` imports them, and only when named.

Each function takes a symmetric matrix of weights, the length of a vector and a source of random
numbers, and returns a row for each node. With `effort` 0 that is the untrained start.
"""
