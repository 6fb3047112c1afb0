"""The checks that need no shapes: every name, function and distribution exists and is called rightly."""

from __future__ import annotations

from virdsl.errors import ModelError
from virdsl.language.graph.lowering.functions import check_call
from virdsl.language.graph.lowering.symbols import Symbols
from virdsl.language.graph.signatures import ORDERED, match_call
from virdsl.language.syntax import tree
from virdsl.language.syntax.problems import Problems, nearest


def check_names(symbols: Symbols, problems: Problems) -> set[str]:
    """Report the mistakes, and return the variables whose statements have any."""
    faulty = set()
    undefined: set[str] = set()
    for relation in symbols.all_relations():
        found = Problems()
        _check_calls(relation, found)
        with found.collect():
            _check_loops_are_given(relation, symbols)
        for part in (*relation.indices, relation.value):
            for name in tree.free_names(part, relation.ranges):
                if name.text not in symbols:
                    faulty.add(relation.name.text)
                    if name.text not in undefined:
                        undefined.add(name.text)
                        found.add(_undefined(name, symbols, suggest=len(undefined) <= 20))
        for error in found.errors.values():
            problems.add(error)
            faulty.add(relation.name.text)
    for name in symbols.report:
        if name.text in symbols.sizes or name.text in symbols.consts or name.text in symbols.data:
            if name.text not in symbols.relations:
                problems.add(name.place.error(f"`{name.text}` is an input, not a result.", "Take it out of `report`."))
        elif name.text not in symbols and name.text not in undefined:
            undefined.add(name.text)
            problems.add(_undefined(name, symbols, suggest=len(undefined) <= 20))
    return faulty


def _check_calls(relation: tree.Relation, problems: Problems) -> None:
    value = relation.value
    parts = tree.descendants(value)
    if relation.random:
        with problems.collect():
            match_call(value)
        parts = parts[1 + (value.function.text == ORDERED) :] if isinstance(value, tree.Call) else []
    parts += [
        part for each in (*relation.indices, *tree.range_ends(relation.ranges)) for part in tree.descendants(each)
    ]
    for part in parts:
        if isinstance(part, tree.Call | tree.Reduction):
            with problems.collect():
                check_call(part)


def _check_loops_are_given(relation: tree.Relation, symbols: Symbols) -> None:
    """`a[j] ~ ...` with its `for` forgotten would otherwise declare a new size `j`."""
    loops = {each.variable.text for each in relation.ranges}
    declared = {
        axis.text
        for data in symbols.data.values()
        for axis in (*data.axes, data.labels_on)
        if isinstance(axis, tree.Name)
    }
    declared.update(symbols.consts)
    indexed = (part for part in tree.descendants(relation.value) if isinstance(part, tree.Indexed))
    used = {name.text for part in indexed for index in part.indices for name in tree.free_names(index)}
    for index in relation.indices:
        if isinstance(index, tree.Name) and index.text in symbols.sizes and index.text not in loops | declared:
            capital = index.text.upper()
            if capital != index.text and (capital in symbols.sizes or index.text in used):
                axis = capital if capital in symbols.sizes else next(iter(symbols.sizes))
                raise index.place.error(
                    f"`{index.text}` is not a loop variable here.",
                    f"Add a loop, such as `for {index.text} in {axis if axis != index.text else capital}`.",
                )


def _undefined(name: tree.Name, symbols: Symbols, suggest: bool) -> ModelError:
    text = name.text
    advice = f"Declare it with `data {text}` or `const {text} = ...`, or define it with `~` or `=`."
    if text.endswith("²") and text[:-1] in symbols:
        advice = f"Write `{text[:-1]} ** 2`."
    elif text.lower() in ("inf", "infinity"):
        advice = "Leave out a bound that is infinite."
    elif text.islower() and len(text) == 1 and text.upper() in symbols.sizes:
        advice = f"If it is a loop variable, add `for {text} in {text.upper()}`."
    elif suggest and (close := nearest(text, [*symbols.places, *symbols.sizes])):
        advice = f"Did you mean `{close}`?"
    return name.place.error(f"`{text}` is not defined.", advice)
