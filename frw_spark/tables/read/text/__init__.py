"""The reader of delimited text, such as CSV. Only `table.py` uses Spark."""
