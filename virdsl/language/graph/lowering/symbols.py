"""What each name in a model stands for: data, a const, a size, or a variable with statements."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import TypeGuard

from virdsl.errors import ModelError
from virdsl.language.syntax import tree
from virdsl.language.syntax.limits import MAX_AXES, MAX_LITERAL_SIZE
from virdsl.language.syntax.problems import Problems
from virdsl.language.syntax.source import Place

_ARITHMETIC: dict[str, Callable[..., float]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "**": math.pow,
    "neg": operator.neg,
}


@dataclass
class Symbols:
    """`places` has every variable, in the order written. A const may also be one of the `sizes`."""

    places: dict[str, Place] = field(default_factory=dict)
    data: dict[str, tree.Data] = field(default_factory=dict)
    consts: dict[str, float] = field(default_factory=dict)
    formulas: dict[str, tree.Expression] = field(default_factory=dict)  # the consts that are made from sizes
    relations: dict[str, list[tree.Relation]] = field(default_factory=dict)
    sizes: list[str] = field(default_factory=list)
    report: list[tree.Name] = field(default_factory=list)

    def __contains__(self, name: str) -> bool:
        return name in self.places or name in self.sizes

    def is_latent(self, name: str) -> bool:
        return name not in self.data and any(relation.random for relation in self.relations.get(name, ()))

    def depends_on_latent(self, names: Iterable[str]) -> bool:
        found = list(names)
        for name in found:
            for relation in self.relations.get(name, ()) if name not in self.data else ():
                if relation.random:
                    return True
                found += [r.text for r in tree.free_names(relation.value, relation.ranges) if r.text not in found]
        return False

    def all_relations(self) -> list[tree.Relation]:
        return [relation for relations in self.relations.values() for relation in relations]


def literal_size(numeral: tree.Numeral) -> str:
    """The name of an axis that is written as a number."""
    if not (numeral.value.is_integer() and 1 <= numeral.value <= MAX_LITERAL_SIZE):
        raise numeral.place.error(
            f"`{numeral.place.text}` cannot be a size.", f"A size is a whole number from 1 to {MAX_LITERAL_SIZE:,}."
        )
    return str(int(numeral.value))


def collect_symbols(lines: list[tree.Line], problems: Problems) -> Symbols:
    symbols = Symbols()
    for line in lines:
        with problems.collect():
            if isinstance(line, tree.Report):
                symbols.report.extend(line.names)
            elif not isinstance(line, tree.Relation):
                _declare(symbols, line)
    for line in lines:
        if isinstance(line, tree.Relation):
            with problems.collect():
                _add_relation(symbols, line)
    for declaration in list(symbols.data.values()):
        for axis in (*declaration.axes, declaration.labels_on):
            with problems.collect():
                _add_declared_size(symbols, axis)
    for relation in symbols.all_relations():
        for name in _names_used_as_sizes(relation):
            if name.text not in symbols.places or _may_be_size(symbols, name.text):
                with problems.collect():
                    _add_size(symbols, name)
    for const, formula in symbols.formulas.items():
        with problems.collect():
            _add_sizes_of(symbols, const, formula)
    return symbols


def _add_sizes_of(symbols: Symbols, const: str, formula: tree.Expression) -> None:
    """A const that is made from sizes is one too."""
    for part in tree.descendants(formula):
        if isinstance(part, tree.Name) and (part.text in symbols.sizes or _may_be_size(symbols, part.text)):
            _add_size(symbols, part)
        elif not isinstance(part, tree.Numeral) and not _is_arithmetic(part):
            raise _not_constant(part)
    behind = [name.text for name in tree.free_names(formula)]
    for name in behind:
        if name == const:
            raise formula.place.error(f"The default of `{const}` depends on itself.", "Give one of them a number.")
        if name in symbols.formulas:
            behind += [each.text for each in tree.free_names(symbols.formulas[name]) if each.text not in behind]
    _add_size(symbols, tree.Name(symbols.places[const], const))


def _declare(symbols: Symbols, line: tree.Data | tree.Const) -> None:
    name = line.name.text
    if name in symbols.places:
        first = symbols.places[name].span.line
        raise line.name.place.error(f"`{name}` is already declared on line {first}.", "Remove or rename one of them.")
    symbols.places[name] = line.name.place
    if isinstance(line, tree.Const):
        symbols.consts[name] = 1.0  # keeps the name a const if its value is refused
        if tree.free_names(line.value):
            symbols.formulas[name] = line.value
        else:
            symbols.consts[name] = _constant(line.value)
        return
    symbols.data[name] = line
    if len(line.axes) > MAX_AXES:
        raise line.name.place.error(f"`{name}` has more than {MAX_AXES} axes.", "Store it in long form, with labels.")


def _is_arithmetic(expression: tree.Expression) -> TypeGuard[tree.Operation]:
    return isinstance(expression, tree.Operation) and expression.operator in _ARITHMETIC


def _not_constant(expression: tree.Expression) -> ModelError:
    return expression.place.error(
        "The default of a const must be arithmetic on numbers and sizes.",
        "For a value made from anything else, leave out `const`.",
    )


def _constant(expression: tree.Expression) -> float:
    if isinstance(expression, tree.Numeral):
        return expression.value
    if not _is_arithmetic(expression):
        raise _not_constant(expression)
    try:
        value = _ARITHMETIC[expression.operator](*map(_constant, expression.operands))
    except (ArithmeticError, ValueError):
        value = math.nan
    if not math.isfinite(value):
        raise expression.place.error("This is not a finite number.", "Give the const a finite default.")
    return value


def _add_relation(symbols: Symbols, relation: tree.Relation) -> None:
    name = relation.name.text
    if name in symbols.consts:
        raise relation.name.place.error(
            f"`{name}` is a const, so no statement can define it.", f"Remove this statement or `const {name}`."
        )
    symbols.places.setdefault(name, relation.name.place)
    symbols.relations.setdefault(name, []).append(_with_ranges_for_data(relation))


def _with_ranges_for_data(relation: tree.Relation) -> tree.Relation:
    """`z[i, first[i]]` on the left is `z[i, t] for t in first[i]..first[i]`."""
    indices, ranges = list(relation.indices), relation.ranges
    for slot, index in enumerate(indices):
        if any(isinstance(part, tree.Indexed) for part in tree.descendants(index)):
            indices[slot] = loop = tree.Name(index.place, f"position {slot + 1}")
            ranges += (tree.Range(index.place, loop, index, index),)
    return replace(relation, indices=tuple(indices), ranges=ranges)


def _may_be_size(symbols: Symbols, name: str) -> bool:
    declared = symbols.data.get(name)
    plain_number = declared and not declared.axes and not declared.labels_on and name not in symbols.relations
    return name in symbols.consts or bool(plain_number)


def _add_declared_size(symbols: Symbols, axis: tree.Expression | None) -> None:
    if isinstance(axis, tree.Numeral):
        literal_size(axis)
    elif isinstance(axis, tree.Name):
        if axis.text in symbols.places and not _may_be_size(symbols, axis.text):
            raise axis.place.error(f"`{axis.text}` is both a size and a variable.", "Rename one of them.")
        _add_size(symbols, axis)
    elif axis is not None:
        raise axis.place.error("The size of data must be a name or a number.", "Write `data X[N, P]`, for example.")


def _add_size(symbols: Symbols, name: tree.Name) -> None:
    if name.text in symbols.sizes:
        return
    symbols.sizes.append(name.text)
    if symbols.data.pop(name.text, None):  # `data N` only announces a size
        del symbols.places[name.text]
    default = symbols.consts.get(name.text, 1.0)
    if not (default.is_integer() and 1 <= default <= MAX_LITERAL_SIZE):
        raise symbols.places[name.text].error(
            f"`{name.text}` is used as a size, but its default is {default:g}.",
            f"Give it a whole number from 1 to {MAX_LITERAL_SIZE:,}.",
        )


def _names_used_as_sizes(relation: tree.Relation) -> list[tree.Name]:
    parts = tree.descendants(relation.value)
    ranges = [*relation.ranges, *(each for part in parts if isinstance(part, tree.Reduction) for each in part.ranges)]
    found = list(relation.indices)
    for each in ranges:
        last = each.last
        while isinstance(last, tree.Operation):  # the T of `T - h`
            last = last.operands[0]
        found.append(last)
    for part in parts:
        if isinstance(part, tree.Call) and part.function.text in ("eye", "bspline") and part.arguments:
            found.append(part.arguments[-1].value)
    loops = {each.variable.text for each in ranges}
    return [name for name in found if isinstance(name, tree.Name) and name.text not in loops]
