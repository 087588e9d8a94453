"""Opening input tables: a file for each format, and `inputs.py` to choose among them."""
