"""A warm-up step that puts the largest clusters on the first sticks, which single draws almost never do."""

from __future__ import annotations

from virdsl.compiler.backends.code.printer import Line
from virdsl.compiler.backends.lowering.reading import Reading
from virdsl.compiler.backends.updates.gaussian import block_start
from virdsl.compiler.conjugacy.updates import Block, Conditional
from virdsl.language.algebra.expr import ONE, Range


def relabel_lines(read: Reading) -> list[Line]:
    """Nothing, unless the model has stick-breaking weights. It is no valid move, so kept draws never take it."""
    lines = []
    for update in read.plan.updates:
        if isinstance(update, Conditional) and update.family == "StickBreaking" and len(update.unknown.indices) == 1:
            if not _can_change_places(read, update.unknown.ranges[0]):
                continue
            weights = read.sources.held(update.unknown.name, "log")
            lines += [Line("order = np.argsort(-{0})", (weights,)), *_permuted(read, update.unknown.ranges[0])]
    return lines


def _can_change_places(read: Reading, sticks: Range) -> bool:
    """Not if a cluster has a known value, a bound or a statement of its own."""
    return all(
        unknown.free == ONE
        and len(unknown.statements) == 1
        and not (unknown.own_bounds or unknown.lower.free or unknown.upper.free)
        for unknown in read.plan.joint.unknowns.values()
        if sticks in unknown.ranges and unknown.purpose is None
    )


def _permuted(read: Reading, sticks: Range) -> list[Line]:
    lines, moved = [], set()
    for name, unknown in read.plan.joint.unknowns.items():
        for role in ("", "log") if read.lower.keeps_logarithm(name) else ("",):
            held = read.sources.held(name, role)
            for axis in (axis for axis, positions in enumerate(unknown.ranges) if positions == sticks):
                lines.append(Line(f"{{0}} = {{0}}.take(order, axis={axis})", (held,)))
                moved.add(name)
        if unknown.categories == sticks:
            lines.append(Line("{0} = np.argsort(order)[{0} - 1] + 1", (read.sources.held(name),)))
    for update in read.plan.updates:
        if isinstance(update, Block) and any(member.name in moved for member in update.members):
            lines += block_start(read, update)
    return lines
