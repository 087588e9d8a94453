"""One self-contained HTML page for a result. It needs no Spark."""
