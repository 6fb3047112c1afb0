"""Fit rows that come in parts: streamed from files, or held by the workers of a Dask cluster."""
