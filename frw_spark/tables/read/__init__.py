"""Opening input tables. `inputs.open_table` is the way in, and returns a `Table`.

For a path, `files.py` lists the files, and `formats.py` detects their format and calls its reader.
To add a format, write a reader like `parquet.open_parquet`, make `formats.detect_format` know the
format by its first bytes, and list the reader in `formats.READERS`.
"""
