"""The learned score: features from the solvers, and a small model over them."""
