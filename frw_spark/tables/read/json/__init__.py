"""JSON files as tables. Spark's reader would skip whatever follows the first value of a text."""
