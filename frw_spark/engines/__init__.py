"""Where the solvers run: `task` inside single Spark tasks, `join` across the whole cluster."""
