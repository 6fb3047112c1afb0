"""The weights and the censoring of an observed variable, cell by cell."""

from __future__ import annotations

from typing import Literal

import numpy as np

from virdsl.evaluation.fields import Array
from virdsl.evaluation.interpreter import Interpreter
from virdsl.language.graph.nodes import Draw, Variable


def recorded(
    known: Interpreter, variable: Variable, what: Literal["weight", "left_censored", "right_censored"]
) -> Array:
    """In the variable's shape. Where the model states none, a weight is 1 and a condition is 0."""
    values = np.full((1, *known.shape(variable.name)), float(what == "weight"))
    for draw in variable.statements:
        if isinstance(draw, Draw) and (node := getattr(draw, what)) is not None:
            scope = known.scope([*draw.loops, *draw.event[: len(variable.axes) - len(draw.loops)]])
            values[known.cells(draw.target, scope)] = known.spread(node, scope)
    return np.asarray(values[0])
