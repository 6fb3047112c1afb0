"""The functions with which a Gibbs sampler leaves a poor mode, or does not start in one."""

from __future__ import annotations

from virdsl.compiler.backends.code.printer import Line
from virdsl.compiler.backends.module.biases import gaussian_products
from virdsl.compiler.backends.module.functions import function
from virdsl.compiler.backends.module.routines import Routines
from virdsl.compiler.backends.updates.components import components_of
from virdsl.compiler.backends.updates.starts import picks_a_bound
from virdsl.compiler.backends.updates.swaps import renumbering_lines
from virdsl.compiler.conjugacy.updates import Fallback, Update
from virdsl.language.algebra.build import add
from virdsl.language.algebra.expr import Call, Expr, Num, Pow

STARTS_FOR_LABELS = 3  # whose numbering is searched as well
STARTS_FOR_SIGNS = 8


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
    """How many starts a chain compares, and `log_joint`, by which it does so if the model may have several modes."""
    plan = routines.plan
    unknowns, pinned = plan.joint.unknowns.values(), plan.request.pinned
    if any(
        (each.finite and each.indices and each.name not in pinned) or picks_a_bound(plan, each) for each in unknowns
    ):
        starts = STARTS_FOR_LABELS
    elif gaussian_products(plan) or any(map(_is_folded, plan.updates)):
        starts = STARTS_FOR_SIGNS
    else:
        return "STARTS, log_joint = 1, None  # a chain does not compare starts"
    lines = _returning(routines, add(*(term.value for term in plan.joint.plain_terms)))
    doc = "The log density of the state, by which starts are compared."
    return f"STARTS = {starts}\n\n\n{function('log_joint(d, s)', doc, lines)}"


def _is_folded(update: Update) -> bool:
    """Whether a real variable enters its children by a function that takes each value twice, such as its square."""
    if not isinstance(update, Fallback) or update.unknown.element.domain != "real":
        return False

    def folds(node: Expr) -> bool:
        if isinstance(node, Call):
            return node.function in ("abs", "sin", "cos")
        return isinstance(node, Pow) and isinstance(node.exponent, Num) and node.exponent.value % 2 == 0

    # The outermost fold may be the density's own, as the square of a normal's residual is.
    name = update.unknown.name
    outer = (node for node in update.log_density.walk() if isinstance(node, Call | Pow) and node.children)
    return any(folds(node) and name in node.latents for each in outer for node in each.children[0].walk())


def _returning(routines: Routines, value: Expr) -> list[str]:
    return routines.printer.body([Line("return float({0})", (routines.read.lower.aligned(value, ()),))])
