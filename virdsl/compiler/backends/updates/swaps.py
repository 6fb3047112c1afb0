"""The Gibbs steps that renumber the components of a mixture, which single draws almost never do."""

from __future__ import annotations

from virdsl.compiler.backends.code.printer import Line
from virdsl.compiler.backends.lowering.reading import Reading
from virdsl.compiler.backends.updates.components import Components
from virdsl.compiler.backends.updates.gaussian import block_start
from virdsl.compiler.conjugacy.updates import Block


def renumbering_lines(read: Reading, components: Components) -> list[Line]:
    """Put the component at `order[k]` in place k."""
    lines = []
    for unknown in components.arrays:
        logs = ["log"] * read.lower.keeps_logarithm(unknown.name)
        for role in ("", *logs, *(end.role for end in read.lower.kept_ends(unknown.name))):
            for axis in (axis for axis, positions in enumerate(unknown.ranges) if positions == components.axis):
                lines.append(Line(f"{{0}} = {{0}}.take(order, axis={axis})", (read.sources.held(unknown.name, role),)))
    for label in components.labels:
        new = read.kernel("relabelled", read.sources.held(label.name), read.coder.text("order"))
        lines.append(read.assign(label.name, read.keeping_known(label, new)))
    for update in read.plan.updates:
        if isinstance(update, Block) and any(u.name == m.name for u in components.arrays for m in update.members):
            lines += block_start(read, update)
    return lines
