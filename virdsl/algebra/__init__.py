"""Scalar expressions over named indices: the language in which everything is derived."""
