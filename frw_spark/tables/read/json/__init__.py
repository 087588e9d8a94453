"""The reader of JSON. Spark's own skips a line's second object, and in Spark 3 rounds ids."""
