"""What the ordinal distributions share: P(x <= k) = F(cut[k] - eta), for x from 1 to one more than the cut points."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from virdsl.language.algebra.build import add, call, delta, terms_of
from virdsl.language.algebra.expr import Expr, Index, Range
from virdsl.language.algebra.indexed import at, total
from virdsl.language.distributions.base import Distribution, Parameter


@dataclass(frozen=True)
class Level:
    """The cut points on either side of a value. At an end, `has_lower` or `has_upper` is 0 and the two coincide."""

    lower: Expr
    upper: Expr
    has_lower: Expr
    has_upper: Expr

    @property
    def inner(self) -> Expr:
        return self.has_lower * self.has_upper


def ordinal(name: str, of_level: Callable[[Level, Expr], Expr], reference: Callable[..., Any]) -> Distribution:
    def log_density(x: Expr, eta: Expr, cut: Expr, event: tuple[Index, Index]) -> Expr:
        k, last = event[0], event[0].range.last
        if x.latents:
            value = Range(k.range.first, last + 1).index("l")
            terms = terms_of(log_density(value, eta, cut, event))
            return total([value], add(*(delta(x, value, value.range) * term for term in terms)))
        lower, upper = (at(cut, [k], [position]) for position in (call("max", x - 1, 1), call("min", x, last)))
        return of_level(Level(lower, upper, call(">", x, 1), call("<=", x, last)), eta)

    parameters = (Parameter(("eta",)), Parameter(("cut",), "increasing", rank=1))
    return Distribution(name, parameters, "category", log_density, reference, ordinal=True)
