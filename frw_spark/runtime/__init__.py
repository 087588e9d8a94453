"""Running on Spark: stages, lineage, placement and files. Nothing here knows about graphs."""
