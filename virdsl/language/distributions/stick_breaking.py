"""The weights of a truncated Dirichlet process: Beta(1, concentration) sticks, and the last takes the rest."""

from __future__ import annotations

from typing import Any

from virdsl.language.algebra.build import call, log
from virdsl.language.algebra.expr import Expr, Index
from virdsl.language.algebra.indexed import at, total
from virdsl.language.distributions.base import Distribution, Parameter, batched_references


def log_density(x: Expr, concentration: Expr, event: tuple[Index, Index]) -> Expr:
    k, j = event
    sticks = k.range.length - 1
    remainder = total([j], call(">=", j, k) * at(x, [k], [j]))
    # The Jacobian from sticks to weights. It has a name of its own because it is the family's base measure.
    base = total([k], call("<", k, k.range.last) * call("log_stick_base", remainder))
    return sticks * log(concentration) + (concentration - 1) * log(at(x, [k], [k.range.last])) + base


def reference(concentration: Any, size: int) -> Any:
    return batched_references().StickBreaking(concentration, size)


DISTRIBUTION = Distribution(
    "StickBreaking", (Parameter(("concentration",), "positive"),), "simplex", log_density, reference, rank=1
)
