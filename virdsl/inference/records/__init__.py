"""The plain record of a run, and how it is stored."""
