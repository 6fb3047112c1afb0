"""Sum discrete unknowns out of the log joint, where their elements are independent given the rest."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from virdsl.compiler.augment.joint import Joint, Term, Unknown
from virdsl.compiler.conjugacy.updates import SummedOut
from virdsl.language.algebra.build import add, call, exp, log, terms_of, wrap
from virdsl.language.algebra.expr import INFINITY, ONE, ZERO, Expr, Range, unique
from virdsl.language.algebra.indexed import inner_indices, refs_of, scatter, substitute, tidy_signs, total

# A count is summed over the window of this many values that it lies in. The runtime's `count_window` lists them.
WINDOW = Range(ONE, wrap(64))
RULED_OUT = -1e100  # the log weight of the other values of a cell that is known


@dataclass(frozen=True)
class Marginal:
    """The log joint without the variables `summed`, which are in the order in which they can be drawn again.

    `tied` are the other unknowns in the sums.
    """

    terms: list[Term]
    summed: tuple[SummedOut, ...]
    tied: tuple[str, ...]


def marginal_of(joint: Joint, terms: Sequence[Term], kept: Collection[str]) -> Marginal:
    """Of those that observations read, the ones with most axes go first, so that a sum may hold sums."""
    read = {name for statement in joint.observed for value in statement.inputs for name in value.latents}
    read -= set(kept)
    discrete = [unknown for name, unknown in joint.unknowns.items() if name in read and _has_few_values(unknown)]
    left, summed = list(terms), list[SummedOut]()
    for unknown in sorted(discrete, key=lambda unknown: -len(unknown.indices)):
        if found := _sum_over(unknown, left):
            summed.insert(0, found[0])
            left = [*(_without(term, unknown.name) for term in left), found[1]]
    names = [each.unknown.name for each in summed]
    tied = unique(name for each in summed for name in each.logits.latents if name not in names)
    return Marginal(left, tuple(summed), tied)


def _has_few_values(unknown: Unknown) -> bool:
    is_count = unknown.support == "count" and (unknown.lower, unknown.upper) == (ZERO, INFINITY)
    return unknown.finite or (is_count and unknown.free == ONE)


def _sum_over(unknown: Unknown, terms: Sequence[Term]) -> tuple[SummedOut, Term] | None:
    """Its conditional, and the term that its sum leaves. None if a term ties its elements, or if it sets a bound."""
    name, indices, parts = unknown.name, unknown.indices, []
    for term in (term for term in terms if name in term.value.latents):
        if term.body is None:
            return None
        for part in (part for part in terms_of(term.body) if name in part.latents):
            ref, *others = refs_of(part, [name])
            if others or inner_indices(part).intersection(ref.free) or any(index.latents for index in ref.indices):
                return None
            parts.append((term.indices, part, ref))

    def log_weight(value: Expr) -> Expr:
        shares = [call("where", unknown.free, 0, RULED_OUT * call("!=", unknown.known, value))]
        for rows, part, ref in parts:
            at_value = substitute(part, {ref: value if unknown.finite else call("count_window", ref, value)})
            shares.append(tidy_signs(scatter(rows, at_value, ref.indices, indices)))
        return add(*shares)

    if unknown.support == "binary":
        on, off = log_weight(ONE), log_weight(ZERO)
        found, body = SummedOut(unknown, None, on - off), call("log_add_exp", on, off)
    else:
        k = (unknown.categories or WINDOW).index("k")
        weights = terms_of(log_weight(k))
        logits = add(*(weight for weight in weights if k in weight.free))
        common = add(*(weight for weight in weights if k not in weight.free))
        found, body = SummedOut(unknown, k, logits), log(total([k], exp(logits))) + common
    return found, Term(total(indices, body), unknown.span, None, indices, body)


def _without(term: Term, name: str) -> Term:
    if term.body is None or name not in term.value.latents:
        return term
    body = add(*(part for part in terms_of(term.body) if name not in part.latents))
    return Term(total(term.indices, body), term.span, None, term.indices, body)
