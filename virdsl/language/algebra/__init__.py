"""Scalar expressions over named indices: the language in which everything is derived."""

from virdsl.language.algebra import build  # noqa: F401  (it gives expressions their operators)
