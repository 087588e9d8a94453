"""Judging the measures: backtests, simulation, and comparison with other methods."""
