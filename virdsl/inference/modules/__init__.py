"""Get the generated module for a model and its data."""
