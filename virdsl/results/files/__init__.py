"""A fit as a file, or as ArviZ data."""
