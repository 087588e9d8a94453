"""Weighted means of values over each node's neighbours, over one hop or several."""
