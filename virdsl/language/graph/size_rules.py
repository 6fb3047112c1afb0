"""The sizes that follow from others."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from virdsl.errors import DataError
from virdsl.language.graph.checks.grid import Grid
from virdsl.language.graph.nodes import SizeOf, SizeRule
from virdsl.language.graph.positions import is_whole
from virdsl.language.graph.walk import nodes_in


def implied_sizes(rules: Iterable[SizeRule], sizes: Mapping[str, int]) -> Iterator[tuple[str, int, str]]:
    """For each rule whose sizes are known: its axis, the length, and a clause that says why."""
    for rule in rules:
        read = dict.fromkeys(node.axis for node in nodes_in(rule.value) if isinstance(node, SizeOf))
        if all(axis in sizes for axis in read):
            with np.errstate(all="ignore"):
                length = float(Grid(sizes, {}, {}).value(rule.value))
            given = " and ".join(f"{axis} = {sizes[axis]}" for axis in read)
            reason = f"{rule.reason}, which makes {rule.axis} = {length:g} for {given}"
            if not (is_whole(length) and length >= 1):
                advice = " For a number that is no size, leave out `const`." if rule.default else ""
                raise DataError(f"A size is a whole number from 1, but {reason}.{advice}")
            yield rule.axis, int(length), reason
