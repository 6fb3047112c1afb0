"""Keep a branch finite where it is not taken. It is multiplied by 0 there, but 0 times log(-1) is not 0."""

from __future__ import annotations

from collections.abc import Callable

from virdsl.compiler.augment.joint import DISCRETE
from virdsl.language.algebra.build import (
    call,
    complement_of,
    factors_of,
    is_indicator,
    is_positive,
    mul,
    power,
    split_number,
)
from virdsl.language.algebra.expr import ONE, Add, Call, Expr, Mul, Named, Num, Pow, Ref, Sum
from virdsl.language.algebra.indexed import substitute, transform


def finite_unless(taken: Expr, branch: Expr) -> Expr:
    """`branch`, with 1 for each argument that may make it infinite or undefined, in the cells that are not `taken`."""
    # Mean field needs a term to stay linear in a label, so those conditions are left out.
    taken = mul(*(factor for factor in factors_of(taken) if not any(map(_is_label, factor.walk()))))
    tested = set() if taken.latents else {node for node in taken.walk() if isinstance(node, Ref)}

    def safe(x: Expr) -> Expr:
        return call("where", taken, x, ONE)

    def rule(node: Expr) -> Expr:
        match node:
            case Call("log" | "lgamma" as function, (x,)) if _may_be_negative(x, tested):
                return call(function, safe(x))
            case Call("exp", (x,)) if used := _amounts(x) & tested:  # a predictor stays linear if only data change
                return call("exp", substitute(x, {ref: call("where", taken, ref, 0) for ref in used}))
            case Pow(x, Num(k)) if k.is_integer():
                return power(safe(x), k) if k < 0 and _amounts(x) & tested else node
            case Pow(x, k) if _may_be_negative(x, tested):
                return power(safe(x), k)
        return node

    return branch if taken == ONE else _rewritten(branch, rule)


def finite_in_padding(exists: Expr, term: Expr) -> Expr:
    """The cells beyond the end of a ragged range hold 0, which the instances that do not exist may divide by."""

    def rule(node: Expr) -> Expr:
        match node:
            case Pow(x, Num(k)) if k < 0 and x.latents and not is_positive(x) and _tests_the_same(x, exists):
                return power(call("where", exists, x, ONE), k)
        return node

    return term if exists == ONE else _rewritten(term, rule)


def tests_in(product: Expr) -> Expr:
    """The comparisons among its factors."""
    return mul(*(factor for factor in factors_of(product) if isinstance(factor, Call) and is_indicator(factor)))


def _rewritten(expr: Expr, rule: Callable[[Expr], Expr]) -> Expr:
    """Rebuilding expands products, so an expression that needs no change keeps its form."""
    return transform(expr, rule) if any(rule(node) is not node for node in expr.walk()) else expr


def _tests_the_same(x: Expr, condition: Expr) -> bool:
    def names(expr: Expr) -> set[str]:
        return {node.name for node in expr.walk() if isinstance(node, Ref)}

    tested = names(condition)
    return any(names(node) & tested for node in x.walk() if is_indicator(node))


def _is_label(node: Expr) -> bool:
    return isinstance(node, Ref) and node.latent and node.domain in DISCRETE


def _amounts(x: Expr) -> set[Ref]:
    """The variables whose values it does arithmetic on, rather than test or index with."""
    if isinstance(x, Ref):
        return {x}
    return set() if is_indicator(x) else set().union(*map(_amounts, x.children))


def _may_be_negative(x: Expr, tested: set[Ref]) -> bool:
    """Data are taken not to be negative, unless the condition tests them."""
    if is_positive(x) or is_indicator(x) or not (x.latents or _amounts(x) & tested):
        return False
    match x:
        case Ref():
            return x.domain == "real"
        case Add() if (chance := complement_of(x)) is not None and all(map(_is_chance, factors_of(chance))):
            return False
        case Add() | Mul():
            return any(split_number(each)[0] < 0 or _may_be_negative(each, tested) for each in x.children)
        case Named(body=body) | Sum(body=body):
            return _may_be_negative(body, tested)
        case Pow(base, Num(k)):
            return k % 2 == 1 and _may_be_negative(base, tested)
        case Call("where", (_, *sides)):
            return any(_may_be_negative(side, tested) for side in sides)
    return isinstance(x, Call) and x.function in ("log", "sin", "cos", "tanh", "expm1")


def _is_chance(x: Expr) -> bool:
    """Data in a product of chances are taken to be chances too."""
    if isinstance(x, Ref) and x.latent:
        return x.domain in ("unit", "simplex", "binary")
    return not x.latents or (isinstance(x, Call) and x.function in ("expit", "Phi"))
