"""The `frw` command: flags, the Spark session, progress, printed results and exit codes."""
