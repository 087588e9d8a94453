"""Where the solvers run: `task` inside Spark tasks, `join` on DataFrames."""
