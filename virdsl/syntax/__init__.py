"""Text to a tree with source spans."""

from virdsl.syntax.parser import parse_model
from virdsl.syntax.source import decode_model

__all__ = ["decode_model", "parse_model"]
