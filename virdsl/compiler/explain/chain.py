"""A discrete chain as a paper would give it: its log weights, and the recursions that sum over its paths."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from virdsl.compiler.conjugacy.updates import Chain
from virdsl.compiler.explain.display.document import Formula, Line, prose
from virdsl.compiler.explain.display.tree import Node, Over, Symbol, Words, apply, element, plus, times
from virdsl.compiler.explain.formulas.writer import Writer
from virdsl.language.algebra.build import add, terms_of
from virdsl.language.algebra.expr import Expr, Index
from virdsl.language.algebra.indexed import at, uses


def chain_lines(chain: Chain, writer: Writer, read: Callable[[Expr], Expr], sampling: bool) -> list[Line]:
    unknown, notation, (j, k) = chain.unknown, writer.notation, (chain.before, chain.value)
    t, scope = unknown.indices[chain.axis], notation.extend({}, (*unknown.indices, k, j))
    single, link, alpha, beta = (
        Symbol(notation.invent(("chain", names[0]), *names))
        for names in (("u", "e", "emit"), ("v", "m", "link"), ("α", "f", "fwd"), ("β", "b", "bwd"))
    )

    def cell(name: Node, time: Expr, *values: Node) -> Node:
        positions = (time if index == t else index for index in unknown.indices)
        return element(name, [*(writer.write(position, scope) for position in positions), *values])

    def z(time: Expr) -> Node:
        return writer.write(at(unknown.element, [t], [time]), scope)

    def weight(time: Expr, before: Node, value: Node) -> Node:
        return apply("exp", plus([cell(link, time, before, value), cell(single, time, value)]))

    def summed(index: Index, *factors: Node) -> Node:
        return Over("sum", writer.loops([index], scope), (), times(*factors))

    def defined(name: Symbol, value: Expr, *indices: Index) -> Formula:
        shown = writer.write(add(*(term for term in terms_of(read(value)) if uses(term, indices))), scope)
        left = cell(name, t, *(scope[index] for index in indices))
        return Formula(apply("==", left, shown), writer.loops((*unknown.indices, *indices), scope))

    J, K, first, last = scope[j], scope[k], t.range.first, t.range.last
    later = (replace(writer.loops([t], scope)[0], first=writer.write(first + 1, scope), evident=False),)
    earlier = (replace(later[0], first=writer.write(first, scope), last=writer.write(last - 1, scope)),)
    lines: list[Line] = [
        prose(
            *("Given the rest, " if sampling else "Under its factor, ", Symbol(unknown.name)),
            *(" is a Markov chain along ", scope[t], ". The log probability of a path adds up "),
            *(cell(single, t, z(t)), " and ", cell(link, t, z(t - 1), z(t)), ", where"),
        ),
        defined(single, chain.logits, k),
        defined(link, chain.links, j, k),
        prose("Forward, from ", apply("==", cell(alpha, first, K), apply("exp", cell(single, first, K))), ":"),
        Formula(apply("==", cell(alpha, t, K), summed(j, cell(alpha, t - 1, J), weight(t, J, K))), later),
    ]
    if sampling:
        start = apply("proportional", apply("probability", apply("==", z(last), K)), cell(alpha, last, K))
        given = apply("probability", apply("if", apply("==", z(t), J), z(t + 1)))
        step = times(cell(alpha, t, J), apply("exp", cell(link, t + 1, J, z(t + 1))))
        return [*lines, prose("Draw backward, from ", start, ":"), Formula(apply("proportional", given, step), earlier)]
    both = apply("probability", apply("both", apply("==", z(t - 1), J), apply("==", z(t), K)))
    one = apply("probability", apply("==", z(t), K))
    return [
        *lines,
        prose("Backward, from ", apply("==", cell(beta, last, K), Words("1")), ":"),
        Formula(apply("==", cell(beta, t, J), summed(k, weight(t + 1, J, K), cell(beta, t + 1, K))), earlier),
        Formula(apply("proportional", one, times(cell(alpha, t, K), cell(beta, t, K)))),
        Formula(apply("proportional", both, times(cell(alpha, t - 1, J), weight(t, J, K), cell(beta, t, K)))),
    ]
