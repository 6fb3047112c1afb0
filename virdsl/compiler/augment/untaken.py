"""Keep a branch finite where it is not taken. It is multiplied by 0 there, but 0 times log(-1) is not 0."""

from __future__ import annotations

from virdsl.language.algebra.build import call, complement_of, factors_of, is_positive, mul, power
from virdsl.language.algebra.expr import ONE, Add, Call, Expr, Mul, Named, Num, Pow, Ref, Sum
from virdsl.language.algebra.indexed import transform

_DISCRETE = ("binary", "category", "count", "counts")


def finite_unless(taken: Expr, branch: Expr) -> Expr:
    """`branch`, with 1 under each logarithm and root that may turn negative, in the cells that are not `taken`."""
    # Mean field needs a term to stay linear in a label, so those conditions are left out.
    taken = mul(*(factor for factor in factors_of(taken) if not any(map(_is_label, factor.walk()))))
    tested = set() if taken.latents else {node for node in taken.walk() if isinstance(node, Ref)}

    def is_risky(x: Expr) -> bool:
        return _has_a_sign(x) if x.latents else not tested.isdisjoint(x.walk())

    def rule(node: Expr) -> Expr:
        match node:
            case Call("log" | "lgamma" as function, (x,)) if is_risky(x):
                return call(function, call("where", taken, x, ONE))
            case Pow(x, k) if not (isinstance(k, Num) and k.value.is_integer()) and is_risky(x):
                return power(call("where", taken, x, ONE), k)
        return node

    return branch if taken == ONE else transform(branch, rule)


def _is_label(node: Expr) -> bool:
    return isinstance(node, Ref) and node.latent and node.domain in _DISCRETE


def _has_a_sign(x: Expr) -> bool:
    """Whether it may be negative, if the data are not."""
    if is_positive(x):
        return False
    match x:
        case Num(value):
            return value < 0
        case Ref():
            return x.latent and x.domain == "real"
        case Add() if isinstance(chance := complement_of(x), Ref | Call) and _is_chance(chance):
            return False
        case Add() | Mul():
            return any(map(_has_a_sign, x.children))
        case Named(body=body) | Sum(body=body):
            return _has_a_sign(body)
        case Pow(base, Num(k)):
            return k % 2 == 1 and _has_a_sign(base)
        case Call("where", (_, *sides)):
            return any(map(_has_a_sign, sides))
    return isinstance(x, Call) and x.function in ("log", "sin", "cos", "tanh", "expm1") and bool(x.latents)


def _is_chance(x: Ref | Call) -> bool:
    return x.domain in ("unit", "simplex", "binary") if isinstance(x, Ref) else x.function in ("expit", "Phi")
