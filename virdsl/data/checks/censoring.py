"""Check that censored cells have their bounds, and that an indicator of censoring is coded as the model expects."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from virdsl.data.checks.inspection import Inspector, line_of
from virdsl.data.tables.cells import first_true
from virdsl.data.tables.encoding import truth_pair
from virdsl.data.tables.wording import listing, number_text, quote, warn
from virdsl.errors import DataError
from virdsl.evaluation.dataset import Dataset
from virdsl.language.graph.nodes import Apply, Draw, Graph, Node, Number
from virdsl.language.graph.positions import COMPARISONS
from virdsl.language.graph.walk import (
    names_in,
    nodes_in,
    statements_behind,
    statements_of,
    through_derived,
)

_MOST_CODES = 5  # an indicator has no more values than this


class Code(NamedTuple):
    """A value of the indicator of the censored statement of that number, and what its conditions make of that value."""

    statement: int
    value: float
    conditions: tuple[float, ...]


def _conditions(draw: Draw) -> list[Node]:
    return [side for side in (draw.left_censored, draw.right_censored) if side is not None]


def _censored_draws(graph: Graph) -> Iterator[tuple[int, Draw]]:
    return ((n, each) for n, each in enumerate(statements_of(graph)) if isinstance(each, Draw) and _conditions(each))


def _indicator(graph: Graph, draw: Draw) -> str | None:
    """The one data variable that the conditions read, unless that is the recorded value itself."""
    inputs = through_derived(graph, tuple(name for side in _conditions(draw) for name in names_in(side)))
    data = {name for name in inputs if graph.variables[name].role != "const"}
    return data.pop() if len(data) == 1 and draw.target.name not in data else None


def examine_censoring(inspector: Inspector) -> set[Code]:
    """Refuse a censored cell that is missing, and gather the codes in these rows."""
    codes: set[Code] = set()
    for number, draw in _censored_draws(inspector.graph):
        if not inspector.known(draw.target, *_conditions(draw)):
            continue
        sides = np.stack([inspector.evaluate(side, draw.loops) for side in _conditions(draw)], axis=-1)
        active = inspector.evaluate(draw.guard or Number(1), draw.loops) != 0
        unbounded = active & (np.abs(sides) > 0).any(axis=-1) & np.isnan(inspector.evaluate(draw.target, draw.loops))
        if unbounded.any():
            cell = inspector.describe(draw.target, draw.loops, first_true(unbounded)).removesuffix(" is nan")
            raise DataError(
                f"{cell} is missing, but {line_of(draw)} says that it is censored, so it must hold its bound: the "
                "time or the limit at which it was censored. If nothing is known of it, mark it as not censored."
            )
        name = _indicator(inspector.graph, draw)
        if name and np.shape(values := inspector.dataset.values[name]) == active.shape:
            distinct, first = np.unique(values[active := active & (values == values)], return_index=True)
            found = zip(
                distinct[: _MOST_CODES + 1].tolist(), sides[active][first[: _MOST_CODES + 1]].tolist(), strict=True
            )
            codes |= {Code(number, value, tuple(conditions)) for value, conditions in found}
    return codes


def judge_censoring(graph: Graph, dataset: Dataset, codes: set[Code], dropped: bool) -> None:
    """`codes` are those of all the rows, and `dropped` says whether drop_missing removed any."""
    for number, draw in _censored_draws(graph):
        name, own = _indicator(graph, draw), sorted(code for code in codes if code.statement == number)
        if not name or not 0 < len(own) <= _MOST_CODES or not all(code.value.is_integer() for code in own):
            continue
        target, values = draw.target.name, {code.value for code in own}
        censored = [code.value for code in own if any(code.conditions)]
        if len(censored) == len(own) == 1:
            warn(f"Every cell of {target} is censored, by {line_of(draw)}. Check how {name} is coded.")
        elif dropped and not censored and len(own) == 1:
            warn(
                f"No censored cell of {target} remains after drop_missing. If the censored ones were stored as "
                "missing, dropping them biases the fit: give each its bound instead."
            )
        elif labels := _labels_of(graph, dataset, name):
            shown = listing(quote(labels[int(value)]) for value in censored)
            dataset.notes.append(f"{target} is taken as censored where {name} is {shown or 'none of its labels'}.")
            if not graph.variables[name].values_on and "cens" not in shown.casefold() and not truth_pair(labels):
                warn(f"{dataset.notes[-1]} If that is the wrong way round, give {name} as 0 and 1.")
        elif not values <= {0, 1}:
            _judge_numbers(graph, dataset, draw, name, own)


def _labels_of(graph: Graph, dataset: Dataset, name: str) -> list[str]:
    """The label that each value of the indicator stands for, if it was given as labels."""
    if axis := graph.variables[name].values_on:
        return ["", *dataset.labels[axis]]
    labels: list[str] = next(iter(dataset.coding["variables"].get(name, {}).get("labels", {}).values()), [])
    return labels


def _judge_numbers(graph: Graph, dataset: Dataset, draw: Draw, name: str, codes: list[Code]) -> None:
    sides = _conditions(draw)
    derived = (each for side in sides for read in names_in(side) for each in graph.variables[read].statements)
    nodes = (node for item in (*sides, *statements_behind(graph, derived)) for node in nodes_in(item))
    tests = {node.function for node in nodes if isinstance(node, Apply) and node.function in COMPARISONS}
    values, censored = [code.value for code in codes], [code.value for code in codes if any(code.conditions)]
    outcomes = {value for code in codes for value in code.conditions}
    held = f"{name} holds {listing(map(number_text, values))}"
    effect = f"censors {draw.target.name} where it is {listing(map(number_text, censored))}"
    if len(censored) in (0, len(codes)):
        effect = f"censors {'every' if censored else 'no'} cell of {draw.target.name}"
    message = f"{held}, so {line_of(draw)} {effect}."
    advice = f" Give {name} as 0 and 1, or make the condition name its code for censoring."
    if values == [1, 2]:
        advice += " In R's survival data, 1 is censored and 2 is an event: subtract 1."
    alike = len({tuple(map(bool, code.conditions)) for code in codes}) == 1
    if (alike and values in ([1, 2], [-1, 1])) or (not tests and (alike or min(outcomes) < 0) and len(codes) > 1):
        raise DataError(message + advice)
    if (alike and len(codes) > 1 and tests <= {"==", "!="}) or not tests or (values, censored) == ([1, 2], [2]):
        warn(message + " If that is not meant:" + advice.replace("Give", "give", 1))
    elif not alike:
        dataset.notes.append(message)
