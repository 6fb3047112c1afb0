"""The scale on which a variable joins a block: one with no bounds, on which its effects are centred."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

from virdsl.compiler.augment.joint import MATRICES, MINUS_INFINITY, Term, Unknown
from virdsl.compiler.conjugacy.updates import Coordinate
from virdsl.language.algebra.build import add, call, exp, factors_of, is_positive, log, mul, split_power
from virdsl.language.algebra.expand import degree, expand, holds
from virdsl.language.algebra.expr import INFINITY, ONE, ZERO, Call, Expr, Index, Mul, Num, Pow, Range, Ref
from virdsl.language.algebra.indexed import at, total, transform

_TAKE_ANY_VALUE = ("exp", "expit", "log_expit", "Phi", "log_Phi", "where", "tanh", "sin", "cos", "expm1")


def has_coordinates(unknown: Unknown) -> bool:
    """Whether it is a continuous variable of the user's, with bounds that data fix and that are alike in kind."""
    if unknown.support not in ("real", "positive", "unit") or unknown.purpose or unknown.one_sided:
        return False
    if unknown.ordered:
        return unknown.upper == INFINITY and isinstance(unknown.lower, Num) and unknown.free == ONE
    bounds = (unknown.lower, unknown.upper)
    if unknown.own_bounds or any(bound.latents for bound in bounds):
        return False
    partly_infinite = any(node in (INFINITY, MINUS_INFINITY) for b in bounds if b.children for node in b.walk())
    return not partly_infinite and (unknown.free == ONE or not unknown.bounded)


def is_plain(unknown: Unknown, terms: Sequence[Term]) -> bool:
    """Whether its own values will do: it has no bounds, or only those of a flat prior, which no term relies on."""
    if unknown.ordered:
        return False
    flat = all(s.distribution.bounds or s.distribution.reference is None for s in unknown.statements)
    return not unknown.bounded or (flat and not any(_needs_bounds(term.value, unknown.name) for term in terms))


def _needs_bounds(expr: Expr, name: str) -> bool:
    if name not in expr.latents:
        return False
    match expr:
        case Pow(base, Num(value)) if value > 0 and value.is_integer():
            pass
        case Pow(base) if _is_exposed(base, name):
            return True
        case Call(function) if function not in _TAKE_ANY_VALUE and _is_exposed(expr, name):
            return True
    return any(_needs_bounds(child, name) for child in expr.children)


def _is_exposed(expr: Expr, name: str) -> bool:
    """Whether the variable is in it other than under a function that takes any value."""
    if isinstance(expr, Call) and expr.function in _TAKE_ANY_VALUE:
        return False
    return (isinstance(expr, Ref) and expr.name == name) or any(_is_exposed(child, name) for child in expr.children)


def coordinates_of(
    unknowns: Sequence[Unknown], terms: Sequence[Term], new_name: Callable[[str], str]
) -> list[Coordinate]:
    """Non-centred effects join multiplied by their scales, if that takes those out of the terms that they were in."""
    found = [_coordinate(unknown, terms, new_name(f"theta_{unknown.name}")) for unknown in unknowns]
    names = [unknown.name for unknown in unknowns]
    while stuck := next((c for c in found if c.scale != ONE and not _cancels(c, found, terms, names)), None):
        found[found.index(stuck)] = Coordinate(stuck.unknown, "plain", stuck.unknown.element, stuck.unknown.element)
    return found


def _cancels(own: Coordinate, together: Sequence[Coordinate], terms: Sequence[Term], members: Sequence[str]) -> bool:
    scales = own.scale.latents
    uses = [term.value for term in terms if own.unknown.name in term.value.latents and holds(term.value, scales)]
    return not holds(own.scale, members) and not any(holds(in_coordinates(use, together), scales) for use in uses)


def _coordinate(unknown: Unknown, terms: Sequence[Term], label: str) -> Coordinate:
    """`label` names the coordinate, if it is not the variable itself."""
    theta = Ref(label, unknown.indices, latent=True)
    if is_plain(unknown, terms):
        scale = multiplier_of(unknown, terms)
        if scale == ONE:
            return Coordinate(unknown, "plain", unknown.element, unknown.element)
        return Coordinate(unknown, "plain", theta, theta / scale, -log(scale), scale)
    lower, upper = unknown.lower, unknown.upper
    if unknown.ordered:
        return _ordered(unknown, theta)
    if upper == INFINITY:
        return Coordinate(unknown, "log", theta, lower + exp(theta), theta)
    if lower == MINUS_INFINITY:
        return Coordinate(unknown, "log", theta, upper - exp(-theta), -theta)
    log_slope = log(upper - lower) + call("log_expit", theta) + call("log_expit", -theta)
    return Coordinate(unknown, "logit", theta, lower + (upper - lower) * call("expit", theta), log_slope)


def _ordered(unknown: Unknown, theta: Ref) -> Coordinate:
    """The middle value and the logs of the gaps: an outer value may be vague, and the others must not hang on it."""
    last = unknown.indices[-1]
    first, final = last.range.first, last.range.last
    j = Range(first if unknown.bounded else first + 1, final).index("j")
    gap = exp(at(theta, [last], [j]))
    if unknown.bounded:  # all are gaps, the first from the bound
        return Coordinate(unknown, "ordered", theta, unknown.lower + total([j], call("<=", j, last) * gap), theta)
    value = at(theta, [last], [first]) + total([j], (call("<=", j, last) - call("<=", 2 * j, first + final)) * gap)
    return Coordinate(unknown, "ordered", theta, value, call(">", last, first) * theta)


def as_scale(unknown: Unknown) -> Coordinate | None:
    """For a Metropolis step, which needs only the kind of coordinate. Bounds set by unknowns are left to the terms."""
    if unknown.free != ONE or unknown.purpose or unknown.ordered or unknown.own_bounds:
        return None
    if unknown.support in MATRICES:
        return Coordinate(unknown, unknown.support, unknown.element, unknown.element)
    if any(
        isinstance(node, Call) and node.function == "where" for b in (unknown.lower, unknown.upper) for node in b.walk()
    ):
        return None
    least = ZERO if is_positive(unknown.element) else MINUS_INFINITY
    lower, upper = (
        least if unknown.lower.latents else unknown.lower,
        INFINITY if unknown.upper.latents else unknown.upper,
    )
    if not has_coordinates(unknown := replace(unknown, lower=lower, upper=upper)):
        return None
    kind = "plain" if not unknown.bounded else "log" if INFINITY in (-lower, upper) else "logit"
    return Coordinate(unknown, kind, unknown.element, unknown.element)


def as_weights(unknown: Unknown) -> Coordinate | None:
    """The same for a simplex. Stick-breaking weights are too many."""
    is_plain_simplex = all(s.distribution.name == "Dirichlet" for s in unknown.statements)
    fits = is_plain_simplex and unknown.event == unknown.indices[-1:]
    return Coordinate(unknown, "simplex", unknown.element, unknown.element) if fits else None


def multiplier_of(unknown: Unknown, terms: Sequence[Term]) -> Expr:
    """The most scales that multiply an effect where it is used, as they do a non-centred one."""
    own = {statement.span for statement in unknown.statements}
    uses = [term.value for term in terms if unknown.name in term.value.latents and term.span not in own]
    if unknown.bounded or unknown.free != ONE or not unknown.indices:
        return ONE
    candidates: dict[Expr, None] = {}
    for node in (node for use in uses for node in use.walk()):
        if isinstance(node, Mul) and degree(node, [unknown.name]) == 1:
            for monomial in expand(node, [unknown.name]):
                if isinstance(ref := monomial.statistic, Ref):
                    candidates[_scales_in(monomial.coefficient, ref, unknown)] = None
    return max(candidates, key=lambda scale: len(scale.latents), default=ONE)


def _scales_in(coefficient: Expr, ref: Ref, unknown: Unknown) -> Expr:
    """Its positive random factors that depend on nothing but the element's position, at the unknown's indices."""
    places: dict[Expr, Expr] = dict(zip(ref.indices, unknown.indices, strict=True))
    found = []
    for factor in factors_of(coefficient):
        if (
            factor.latents
            and (is_positive(factor) or abs(split_power(factor)[1]) == 0.5)
            and abs(split_power(factor)[1]) <= 1
        ):
            moved = transform(factor, lambda node: _at_places(node, places))
            if set(moved.free) <= set(unknown.indices):
                found.append(moved)
    return mul(*found)


def _at_places(node: Expr, places: dict[Expr, Expr]) -> Expr:
    if isinstance(node, Ref) and all(isinstance(places.get(index), Index) or not index.free for index in node.indices):
        indices = tuple(places.get(index, index) if index.free else index for index in node.indices)
        return Ref(node.name, indices, node.latent, node.domain)
    return node


def in_coordinates(expr: Expr, coordinates: Sequence[Coordinate]) -> Expr:
    changed = {each.unknown.name: each for each in coordinates if each.is_changed}
    centred = [each.element.name for each in coordinates if each.scale != ONE]
    scales = {name for each in coordinates for name in each.scale.latents}

    def rule(node: Expr) -> Expr:
        if isinstance(node, Ref) and node.latent and node.name in changed:
            own = changed[node.name]
            return at(own.value, own.unknown.indices, node.indices)
        if isinstance(node, Mul) and holds(node, scales) and degree(node, centred) == 1:
            opened = add(*(total(m.summed, m.coefficient * m.statistic) for m in expand(node, centred)))
            return opened if len(opened.latents) < len(node.latents) else node
        return node

    return transform(expr, rule) if changed.keys() & set(expr.latents) else expr


def jacobian_term(coordinate: Coordinate) -> Term | None:
    unknown, log_slope = coordinate.unknown, coordinate.log_slope
    return (
        None
        if log_slope == ZERO
        else Term(total(unknown.indices, log_slope), unknown.span, None, unknown.indices, log_slope)
    )
