"""Hiding some labels, to measure how well each ranking finds them again."""
