"""Room for the recursion that a long chain of definitions needs."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from virdsl.errors import ModelError

FRAMES = 6000


@contextmanager
def deep_recursion() -> Iterator[None]:
    before = sys.getrecursionlimit()
    sys.setrecursionlimit(max(before, FRAMES))
    try:
        yield
    except RecursionError:
        raise ModelError(
            "the model's definitions are nested too deeply to derive",
            suggestion="Write a long chain of derived variables as one indexed statement or a sum.",
        ) from None
    finally:
        sys.setrecursionlimit(before)
