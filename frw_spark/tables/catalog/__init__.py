"""Tables in a catalog: their names, Delta and Iceberg, and publishing a result to one."""
