"""Keep how far past an end a draw really lies, where it had to be held at that end."""

from __future__ import annotations

from virdsl.compiler.augment.ends import End
from virdsl.compiler.augment.joint import Unknown
from virdsl.compiler.backends.code.printer import Line
from virdsl.compiler.backends.code.tree import Code
from virdsl.compiler.backends.lowering.reading import Reading


def end_arguments(read: Reading, unknown: Unknown, end: End) -> tuple[Code, Code]:
    return read.coder.text(end.held_at), read.at(end.power, unknown.indices)


def lost_log_lines(read: Reading, unknown: Unknown, start: bool = False) -> list[Line]:
    lines = []
    for end in read.lower.kept_ends(unknown.name):
        if start:
            past = read.kernel("np.zeros", read.lower.shape(unknown.indices))
        else:
            past = read.draw("draw_log_past", read.sources.held(unknown.name), *end_arguments(read, unknown, end))
        lines.append(read.assign(unknown.name, past, role=end.role))
    return lines
