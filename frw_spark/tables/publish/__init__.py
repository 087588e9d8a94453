"""Publishing a result to a folder, atomically."""
