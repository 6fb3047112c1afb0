"""Read a whole file."""
