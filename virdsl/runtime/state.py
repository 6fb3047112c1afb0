"""The container that generated functions read and write."""

from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any


class State(SimpleNamespace):
    """A bag of named values: prepared data, a chain's current draws, or variational factors."""


class Pinned(State):
    """A copy of `state` in which `pins` stay as given. What an update would set them to goes to `offered`."""

    __slots__ = ("offered",)
    offered: dict[str, Any]

    def __init__(self, state: State, pins: Mapping[str, Any]) -> None:
        super().__init__(**{**vars(state), **pins})
        super().__setattr__("offered", dict(pins))

    def __setattr__(self, name: str, value: Any) -> None:
        (self.offered if name in self.offered else vars(self))[name] = value


def is_pinned(state: State, attribute: str) -> bool:
    return attribute in getattr(state, "offered", ())
