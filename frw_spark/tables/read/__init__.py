"""Opening input tables. `inputs.open_table` is the way in, and returns a `Table`.

For a path, `files.py` lists the files, and `formats.py` detects their format and calls its reader.
To add a format, test its first bytes in `formats.detect_format`, and list a reader in `READERS`
there: `_open_with_spark` if Spark reads it, or else one like `parquet.open_parquet`.
"""
