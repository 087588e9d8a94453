"""Publishing a result to a folder, whole or not at all."""
