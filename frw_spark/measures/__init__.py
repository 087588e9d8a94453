"""Measures of a graph: hitting times, their moments and distribution, PageRank, the spectrum."""
