"""What a calibrated fit needs to hold variables at a point."""

from __future__ import annotations

from virdsl.compiler.backends.code.printer import Line
from virdsl.compiler.backends.lowering.designs import layout_of
from virdsl.compiler.backends.module.functions import function
from virdsl.compiler.backends.module.held import held_coordinates
from virdsl.compiler.backends.module.routines import Routines


def calibration_functions(routines: Routines) -> list[str]:
    read, texts = routines.read, []
    if held := held_coordinates(read.plan):
        names = [read.sources.attribute(each.unknown.name) for each in held]
        line = Line(f"return dict(zip({names!r}, {{0}}.members))", (layout_of(read.lower, held, "held layout"),))
        doc = "The variables that calibration integrates over."
        texts.append(function("scale_coordinates(d)", doc, routines.printer.body([line])))
    if read.plan.request.calibrate and (lines := routines.kept_products()):
        texts.append(function("renew_products(d, q)", "For when calibration has moved a factor.", lines))
    return texts
