"""What users ask for: rankings, label propagation, paths, moments and distributions."""
