"""The reader of JSON. Spark's own would skip whatever follows the first value of a text."""
