"""The code of each kind of update."""
