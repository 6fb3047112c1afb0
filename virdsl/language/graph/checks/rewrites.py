"""How to write a variable of which some elements are drawn and others follow from them."""

from __future__ import annotations

from virdsl.language.graph.nodes import Define, Loop, Number, Total, Variable
from virdsl.language.graph.walk import names_in, nodes_in


def separate_random_elements(variable: Variable, piece: Define) -> str:
    """A suggestion, with the nearer of the two usual cases written out in the variable's own names."""
    name, axis = variable.name, variable.axes[-1] if variable.axes else "K"
    free, index = f"{name}_free", piece.target.indices[-1] if piece.target.indices else None
    if any(isinstance(node, Total) and name in names_in(node) for node in nodes_in(piece)):
        last, others = ("1", f"2..{axis}") if index == Number(1) else ("end", f"1..{axis} - 1")
        case = "For elements that sum to zero"
        lines = [
            f"{free}[k] ~ Normal(0, sd=10) for k in {others}",
            f"{free}[{last}] = 0",
            f"{name}[k] = {free}[k] for k in {others}",
            f"{name}[{last}] = -sum({free}[k] for k in {axis})",
        ]
    else:
        case = "For one element that is another plus theta"
        lines = [f"{free} ~ Normal(0, sd=10)", f"{name}[1] = {free}", f"{name}[2] = {free} + theta"]
    if len(variable.statements) > 1 and isinstance(index, Loop) and index.first == Number(1) and "sum" in case:
        lines.append(f"# On the left, {axis} is the whole axis, and `end` its last element.")
    advice = f"Draw the random elements as another variable, and define all of `{name}` from it with `=`. {case}:"
    return "\n    ".join([advice, *lines])
