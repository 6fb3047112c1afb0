"""Lower selection at the level of the density: log p(y | mu[z]) becomes the sum over k of [z = k] log p(y | mu[k])."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from virdsl.compiler.augment.untaken import finite_unless, tests_in
from virdsl.language.algebra.build import delta, is_indicator
from virdsl.language.algebra.expr import ONE, ZERO, Call, Expr, Index, Mul, Named, Range, Ref
from virdsl.language.algebra.indexed import inner_indices, substitute, total, transform

# Each two-way split doubles the terms, so further ones stay inside the expression.
MOST_SPLITS = 4

Categories = Callable[[Ref], Range]


@dataclass(frozen=True)
class Case:
    """Arguments that hold where `weight` is 1, for each value of the new `indices`."""

    arguments: dict[str, Expr]
    indices: tuple[Index, ...] = ()
    weight: Expr = ONE


def cases(arguments: dict[str, Expr], outer: tuple[Index, ...], categories: Categories) -> Iterator[Case]:
    """Split on each selection that depends on the indices `outer` alone."""

    def split(case: Case, splits: int) -> Iterator[Case]:
        def narrowed(old: Expr, new: Expr, weight: Expr, *added: Index) -> Case:
            replaced = {key: substitute(value, {old: new}) for key, value in case.arguments.items()}
            return Case(replaced, case.indices + added, case.weight * weight)

        scope = {*outer, *case.indices}
        nodes = [node for value in case.arguments.values() for node in value.walk()]
        if label := next((ref for node in nodes for ref in _selectors(node) if scope.issuperset(ref.free)), None):
            k = categories(label).index("k")
            yield from split(narrowed(label, k, delta(label, k, k.range), k), splits)
            return
        switches = (switch for node in nodes if (switch := _switch(node)) and scope.issuperset(switch.free))
        for switch in switches if splits < MOST_SPLITS else ():
            try:
                sides = narrowed(switch, ONE, switch), narrowed(switch, ZERO, 1 - switch)
            except ZeroDivisionError:
                if switch.latents:
                    raise
                continue  # the data may never take that side
            for side in sides:
                yield from split(side, splits + 1)
            return
        lowered = {key: _inside(value, categories) for key, value in case.arguments.items()}
        yield Case(lowered, case.indices, case.weight)

    return split(Case(arguments), 0)


def _selectors(node: Expr) -> list[Ref]:
    """The latent categoricals in the indices of a node, but for those that others select in turn."""
    if not isinstance(node, Ref | Named):
        return []
    refs = [ref for index in node.indices for ref in index.walk() if isinstance(ref, Ref) and ref.latent]
    return [ref for ref in refs if ref.domain == "category" and not any(index.latents for index in ref.indices)]


def _switch(node: Expr) -> Expr | None:
    """A 0/1 quantity on which it pays to split."""
    if isinstance(node, Call) and node.function == "where" and node.latents and is_indicator(node.arguments[0]):
        return node.arguments[0]
    return node if isinstance(node, Ref) and node.latent and node.domain == "binary" else None


def _inside(expr: Expr, categories: Categories) -> Expr:
    """Write the selections that are left, those under a sum, as arithmetic."""

    def rule(node: Expr) -> Expr:
        if isinstance(node, Call) and node.function == "where" and node.latents:
            condition, chosen, other = node.arguments
            return condition * finite_unless(condition, chosen) + (1 - condition) * finite_unless(1 - condition, other)
        if isinstance(node, Mul) and (tests := tests_in(node)).latents:
            return finite_unless(tests, node)
        if labels := [ref for ref in _selectors(node) if not inner_indices(node).intersection(ref.free)]:
            k = categories(labels[0]).index("k")
            return total([k], delta(labels[0], k, k.range) * rule(substitute(node, {labels[0]: k})))
        return node

    return transform(expr, rule)
