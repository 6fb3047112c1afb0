"""Gaussian blocks, by the pattern of their precision."""
