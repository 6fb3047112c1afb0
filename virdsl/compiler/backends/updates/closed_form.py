"""The update of a variable whose elements are independent and have a family."""

from __future__ import annotations

import re

from virdsl.compiler.augment.joint import MINUS_INFINITY, Unknown
from virdsl.compiler.augment.unknowns import stated_bounds
from virdsl.compiler.backends.code.printer import Line, named_after
from virdsl.compiler.backends.code.tree import Binding, Code
from virdsl.compiler.backends.lowering.reading import Reading
from virdsl.compiler.conjugacy.families import read_parameters
from virdsl.compiler.conjugacy.updates import Conditional
from virdsl.language.algebra.build import call
from virdsl.language.algebra.expr import INFINITY, ONE, ZERO, Expr, Index, Num


def least_precision(unknown: Unknown) -> tuple[Expr, Expr]:
    """A negligible precision and its centre. With them an element of a uniform variable that has no data, such as
    the mean of an empty group, is still a truncated normal, and uniform to eight digits.
    """
    (statement, *others) = unknown.statements
    lower, upper = stated_bounds(statement)
    flat = statement.distribution.bounds or statement.distribution.reference is None
    if others or not flat or lower == MINUS_INFINITY or upper == INFINITY:
        return ZERO, ZERO
    width = call("where", unknown.free, unknown.upper - unknown.lower, 1)
    return 1e-8 / width**2, unknown.lower + width / 2


def _kernel_and_arguments(update: Conditional, parameters: dict[str, Expr]) -> tuple[str, dict[str, Expr]]:
    """The runtime's name for the family, and its arguments in order."""
    unknown, family = update.unknown, update.family
    if not update.truncated:
        half = family == "GIG" and parameters["p"] in (Num(0.5), Num(-0.5))
        return "GigHalf" if half else "Gig" if family == "GIG" else family, parameters
    if family == "Normal" and unknown.one_sided:
        return "OneSidedNormal", {**parameters, **dict(zip(("side", "bound"), unknown.one_sided, strict=True))}
    if family == "Normal":
        least, middle = least_precision(unknown)
        if least != ZERO:
            prec = parameters["prec"] + least
            parameters = {"mean": (parameters["mean"] * parameters["prec"] + least * middle) / prec, "prec": prec}
        return "TruncatedNormal", {**parameters, "lower": unknown.lower, "upper": unknown.upper}
    if family == "Gamma":
        parameters = {"p": parameters["shape"], "a": 2 * parameters["rate"], "b": ZERO}
    elif family == "InvGamma":
        parameters = {"p": -parameters["shape"], "a": ZERO, "b": 2 * parameters["scale"]}
    bounds = {"lower": call("max", unknown.lower, 0) ** update.power, "upper": unknown.upper**update.power}
    return "TruncatedGig", parameters | bounds


def _lowered(read: Reading, update: Conditional, key: str, value: Expr, layout: tuple[Index, ...]) -> Code:
    unknown = update.unknown
    if unknown.free != ONE and unknown.purpose is None:
        # A known cell may have no prior, so it gets parameters that are merely valid.
        value = call("where", unknown.free, value, {"lower": MINUS_INFINITY, "upper": INFINITY}.get(key, ONE))
    if update.category:
        return read.lower.full(value, (*layout, update.category), [update.category])
    if key == "df":
        return read.lower.aligned(value, layout[:-2])
    return read.lower.full(value, layout, unknown.event)


def closed_form_update(read: Reading, update: Conditional) -> list[Line]:
    unknown, coder = update.unknown, read.coder
    kernel, parameters = _kernel_and_arguments(update, read_parameters(update, read))
    layout = (*(index for index in unknown.indices if index not in unknown.event), *unknown.event)
    arguments = {
        key: _lowered(read, update, key, value, layout).called(f"{unknown.name} {key}")
        for key, value in parameters.items()
    }
    names = named_after(arguments)
    given = [*arguments.values(), *([read.lower.shape(layout)] if layout else [])]
    order = coder.text(str(tuple(layout.index(index) for index in unknown.indices)))
    if not read.sampling:
        factor = read.kernel(f"{kernel}Factor", *given)
        if update.power != 1:
            factor = read.kernel("PowerFactor", factor, coder.number(update.power))
        factor = factor if layout == unknown.indices else read.kernel("TransposedFactor", factor, order)
        return [read.assign(unknown.name, read.keeping_known(unknown, factor), names)]
    function = re.sub("(?<!^)([A-Z])", r"_\1", kernel).lower()
    if read.lower.keeps_logarithm(unknown.name):
        logs = read.draw(f"draw_log_{function}", *given)
        logs = logs if layout == unknown.indices else read.kernel("np.transpose", logs, order)
        weights = read.kernel("np.exp", read.sources.held(unknown.name, "log"))
        return [read.assign(unknown.name, logs, names, "log"), read.assign(unknown.name, weights)]
    drawn = read.draw(f"draw_{function}", *given)
    if update.power != 1:
        drawn = coder.make("{0} ** {1}", [drawn, coder.number(1 / update.power)], binding=Binding.POWER).code
    return [read.assign(unknown.name, read.keeping_known(unknown, drawn), names)]
