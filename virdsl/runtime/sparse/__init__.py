"""Sparse data matrices."""
