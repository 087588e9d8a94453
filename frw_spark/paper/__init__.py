"""The paper's experiments: comparisons and simulation. No nightly job imports this package."""
