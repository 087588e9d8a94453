"""Reading input tables, and publishing results with their manifest."""
