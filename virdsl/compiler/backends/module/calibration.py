"""What a calibrated fit needs to hold variables at a point: which they are, and their coordinates."""

from __future__ import annotations

from virdsl.compiler.backends.code.printer import Line, Printer
from virdsl.compiler.backends.lowering.designs import layout_of
from virdsl.compiler.backends.lowering.reading import Reading
from virdsl.compiler.backends.module.caveats import held_coordinates
from virdsl.compiler.backends.module.functions import function


def calibration_functions(read: Reading, printer: Printer) -> list[str]:
    if not read.plan.request.calibrate or not (held := held_coordinates(read.plan)):
        return []
    names = [read.sources.attribute(each.unknown.name) for each in held]
    line = Line(f"return dict(zip({names!r}, {{0}}.members))", (layout_of(read.lower, held, "held layout"),))
    return [function("scale_coordinates(d)", "The variables that calibration integrates over.", printer.body([line]))]
