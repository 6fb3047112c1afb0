"""Updates without a family: slice steps, scans over finite values, and quadrature."""

from __future__ import annotations

from virdsl.compiler.augment.ends import ends_of
from virdsl.compiler.augment.joint import MINUS_INFINITY, Unknown
from virdsl.compiler.backends.code.printer import Body, Closure, seams_of
from virdsl.compiler.backends.code.tree import Code, Stage
from virdsl.compiler.backends.lowering.reading import Reading
from virdsl.compiler.backends.lowering.sources import TRIAL_GRID
from virdsl.compiler.backends.updates.lost_logs import end_arguments
from virdsl.compiler.backends.updates.prior_draws import prior_update
from virdsl.compiler.conjugacy.updates import Fallback
from virdsl.language.algebra.build import call
from virdsl.language.algebra.expr import INFINITY, ONE, Expr, Moment, Ref
from virdsl.language.algebra.indexed import transform


def needs_tuning(update: Fallback) -> bool:
    return not update.unknown.finite and not update.from_prior


def fallback_update(read: Reading, update: Fallback) -> Body:
    unknown, coder = update.unknown, read.coder
    if update.from_prior:
        return prior_update(read, unknown)
    axes = tuple(index for index in unknown.indices if index not in unknown.event)
    log_density = update.log_density
    if not read.sampling and not unknown.finite and not update.coupled:
        axes += (TRIAL_GRID.index("g"),)
        log_density = transform(log_density, lambda node: _on_grid(node, unknown.name, axes[-1]))
    with read.sources.standing_in(unknown.name, "trial"):
        result = read.lower.aligned(read(log_density, stack=False), axes)
    common = (coder.text("log_density"), read.sources.held(unknown.name))
    named: dict[str, Code] = {}
    if update.coupled:
        shape = read.lower.shape(axes)
        named["classes"] = coder.call(
            "scan_classes", shape, coder.text(str(update.periods)), hint=f"{unknown.name} classes"
        ).code
    if read.plan.request.method == "svi" and seams_of([result], Stage.TRIAL):
        named["step"] = coder.text("blend.step")
    if unknown.free != ONE and (read.sampling or unknown.finite):
        named["free"] = read.free(unknown)
    if unknown.finite:
        new = _finite(read, unknown, common, named)
    elif read.sampling:
        ends = [coder.tuple_of(end_arguments(read, unknown, end)) for end in ends_of(unknown)]
        kernel = f"slice_{unknown.support}" if unknown.event else "slice_past_ends" if ends else "slice_step"
        named |= {"integer": coder.text("True")} if unknown.support == "count" else {}
        tuning = read.sources.held(unknown.name, "tuning")
        new = read.draw(kernel, *common, tuning, coder.text("s.adapt"), *ends, **bounds_of(read, unknown), **named)
    else:
        kernel = "fit_correlation" if unknown.event else "scan_grid" if update.coupled else "fit_grid"
        new = read.keeping_known(unknown, read.kernel(kernel, *common, **bounds_of(read, unknown), **named))
    return [Closure("log_density(trial)", result), read.assign(unknown.name, new)]


def _on_grid(node: Expr, name: str, point: Expr) -> Expr:
    is_variable = isinstance(node, Ref) and node.latent and node.name == name
    return Moment("trial", name, (*node.children, point)) if is_variable else node


def bounds_of(read: Reading, unknown: Unknown) -> dict[str, Code]:
    ends = {"lower": (unknown.lower, MINUS_INFINITY), "upper": (unknown.upper, INFINITY)}
    return {
        key: read.lower.aligned(read(call("where", unknown.free, bound, none)), unknown.indices).called(
            f"{unknown.name} {key}"
        )
        for key, (bound, none) in ends.items()
        if bound != none
    }


def _finite(read: Reading, unknown: Unknown, common: tuple[Code, Code], named: dict[str, Code]) -> Code:
    coder, categories = read.coder, unknown.categories
    if read.sampling:
        ends = (coder.number(1), read.lower.aligned(categories.last + 1, ())) if categories else (coder.number(2),)
        return read.draw("scan_finite", *common, read.kernel("range", *ends), **named)
    if unknown.free != ONE:
        named["values"] = read.lower.aligned(unknown.known, unknown.indices)
    return read.kernel(
        "ascend_finite", *common, read.lower.length(categories) if categories else coder.number(0), **named
    )
