"""The ways to name a spread, in the two forms that densities need."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from virdsl.language.algebra.build import log
from virdsl.language.algebra.expr import Expr, Index, Ref
from virdsl.language.algebra.indexed import inverse, logdet
from virdsl.language.distributions.base import Parameter

SPREAD = Parameter(("sd", "var", "prec"), "positive", by_name=True)
RATE = Parameter(("rate", "scale"), "positive", by_name=True)
SCALE = Parameter(("scale",), "positive", by_name=True)

_PRECISION_POWER = {"sd": -2, "var": -1, "prec": 1}


def precision(spread: dict[str, Expr]) -> tuple[Expr, Expr]:
    """The precision and its logarithm, from whichever of sd, var and prec was given."""
    ((name, value),) = spread.items()
    return value ** _PRECISION_POWER[name], _PRECISION_POWER[name] * log(value)


def as_rate(spread: dict[str, Expr]) -> Expr:
    return spread["rate"] if "rate" in spread else 1 / spread["scale"]


def numeric_sd(sd: Any = None, var: Any = None, prec: Any = None) -> Any:
    return sd if sd is not None else var**0.5 if var is not None else prec**-0.5


def numeric_scale(rate: Any = None, scale: Any = None) -> Any:
    return scale if scale is not None else 1 / rate


def matrix_or_inverse(event: tuple[Index, Index], matrix: Expr | None, inverted: Expr | None) -> tuple[Expr, Expr]:
    """A positive definite matrix and its log determinant, from the matrix or else from its inverse."""
    if matrix is None:
        assert inverted is not None
        return inverse(*event, inverted, event, symmetric=True), -logdet(*event, inverted)
    if isinstance(matrix, Ref) and not matrix.latent and matrix.indices[-2:] == event:
        matrix = replace(matrix, domain="positive_definite")
    return matrix, logdet(*event, matrix)
