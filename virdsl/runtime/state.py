"""The container that generated functions read and write."""

from types import SimpleNamespace


class State(SimpleNamespace):
    """A bag of named values: prepared data, a chain's current draws, or variational factors."""
