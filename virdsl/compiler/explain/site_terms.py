"""With `calibrate`: the Gaussian terms that expectation propagation puts in place of thresholds and logit terms."""

from __future__ import annotations

from virdsl.compiler.conjugacy.updates import Site
from virdsl.compiler.explain.display.document import Code, Formula, Line, prose
from virdsl.compiler.explain.display.tree import apply
from virdsl.compiler.explain.formulas.notation import Notation
from virdsl.compiler.explain.formulas.writer import Writer
from virdsl.language.algebra.expr import Call, Expr, Moment, Ref
from virdsl.language.algebra.indexed import transform

_LETTERS = {"prec": ("κ", "t"), "centre": ("m", "c"), "square": ("r", "e")}


def _parameter(moment: Moment, notation: Notation) -> Ref:
    name = notation.invent(
        (moment.statistic, moment.name), *(f"{letter}_{moment.name}" for letter in _LETTERS[moment.statistic])
    )
    notation.ranges[name] = notation.ranges[moment.name]
    return Ref(name, moment.indices)


def with_named_moments(expr: Expr, notation: Notation) -> Expr:
    def named(node: Expr) -> Expr:
        if isinstance(node, Moment) and node.statistic == "entropy":
            return Call("entropy", (Ref(node.name, node.indices),))
        return _parameter(node, notation) if isinstance(node, Moment) else node

    return transform(expr, named)


def site_lines(site: Site, writer: Writer) -> list[Line]:
    unknown, model = site.unknown, site.model
    scope = writer.notation.extend({}, unknown.indices)

    def parameter(statistic: str) -> Ref:
        return _parameter(Moment(statistic, unknown.name, unknown.indices), writer.notation)

    eta = Ref(writer.notation.invent(("predictor", unknown.name), "η", "f"), unknown.indices)
    writer.notation.ranges[eta.name] = writer.notation.ranges[unknown.name]
    term = apply("exp", writer.write(-parameter("prec") * (eta - parameter("centre")) ** 2 / 2, scope))
    prec, centre, predictor = (writer.write(value, scope) for value in (parameter("prec"), parameter("centre"), eta))
    lines: list[Line] = [
        prose(Code(unknown.name), f" is integrated out. That leaves a {model.kind} term in the predictor"),
        Formula(apply("==", predictor, writer.write(model.predictor, scope)), writer.loops(unknown.indices, scope)),
        prose("The other updates use ", term, " in its place."),
        prose(
            *("Expectation propagation moves ", prec, " and ", centre, " towards the values at which "),
            *(predictor, " has the same mean and variance as with the exact term."),
        ),
    ]
    if "noise_prec" in model.arguments and model.arguments["noise_prec"].latents:
        square = writer.write(parameter("square"), scope)
        lines.append(prose(square, " is the mean square of the noise about ", predictor, " with the exact term."))
    return lines
