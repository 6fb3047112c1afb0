"""The functions with which a Gibbs sampler leaves a poor mode, or does not start in one."""

from __future__ import annotations

from virdsl.compiler.backends.code.printer import Line
from virdsl.compiler.backends.module.caveats import gaussian_products
from virdsl.compiler.backends.module.functions import function
from virdsl.compiler.backends.module.routines import Routines
from virdsl.compiler.backends.updates.components import components_of
from virdsl.compiler.backends.updates.swaps import renumbering_lines
from virdsl.language.algebra.build import add
from virdsl.language.algebra.expr import Expr


def swap_steps(routines: Routines) -> tuple[list[str], list[str]]:
    """The texts of the functions, and the statements that they add to a sweep."""
    read, printer, names, texts, steps = routines.read, routines.printer, routines.writer.names, [], []
    redraw = routines.calls([update for update in routines.plan.updates if update.members[0].purpose])
    for components in components_of(routines.plan) if read.sampling else ():
        label, sticks = components.labels[0].name, components.sticks
        by_size = sticks is not None and read.lower.keeps_logarithm(sticks.name)
        if not (components.told_apart or by_size):
            continue
        renumber, lines = names.new(f"renumber {label}"), printer.body(renumbering_lines(read, components))
        texts.append(
            function(f"{renumber}(d, s, order)", f"Put the components that {label} picks in this order.", lines)
        )
        if components.told_apart:
            weigh, doc = names.new(f"numbering terms {label}"), "The terms of the log joint that such an order changes."
            texts.append(function(f"{weigh}(d, s)", doc, _returning(routines, components.telling)))
            count = printer.body([Line("{0}", (read.lower.length(components.axis),))])[-1].strip()
            swap = f"swap_components(rng, {renumber}, {weigh}, d, s, {count})"
            steps += [f"if {swap}:", *(f"    {call}" for call in redraw)] if redraw else [swap]
        elif sticks is not None:
            order = f"np.argsort(-s.{read.sources.attribute(sticks.name, 'log')})"
            steps += ["if s.adapt:  # the largest clusters go first, which is no valid move after warm-up"]
            steps += [f"    {call}" for call in (f"{renumber}(d, s, {order})", *redraw)]
    return texts, steps


def start_judge(routines: Routines) -> str:
    """`log_joint`, if the model is of a kind that has several modes."""
    plan = routines.plan
    if any(unknown.finite and unknown.indices for unknown in plan.joint.unknowns.values()) or gaussian_products(plan):
        lines = _returning(routines, add(*(term.value for term in plan.joint.plain_terms)))
        return function("log_joint(d, s)", "The log density of the state, by which starts are compared.", lines)
    return "log_joint = None  # the starts of a chain are not compared"


def _returning(routines: Routines, value: Expr) -> list[str]:
    return routines.printer.body([Line("return float({0})", (routines.read.lower.aligned(value, ()),))])
