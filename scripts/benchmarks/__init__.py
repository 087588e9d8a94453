"""Benchmarks. Each makes its own synthetic graphs, checks its answers, and prints ratios."""
