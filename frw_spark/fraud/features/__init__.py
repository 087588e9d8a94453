"""The features of the learned score, with a file for each family."""
