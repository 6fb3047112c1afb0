"""A program on its way to .vir: its statements of single elements, and what the data say about them."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from virdsl.data.tables.table import Array
from virdsl.frontends.bugs.arrays import Arrays, Visits
from virdsl.frontends.bugs.tree import (
    ONE,
    Call,
    Counter,
    Expression,
    Loop,
    Number,
    Over,
    Ref,
    Relation,
    Size,
    call,
    counters_in,
    map_children,
    names_in,
    needed_loops,
    on_loops,
)

Change = Callable[[Expression, Visits], Expression]


@dataclass(frozen=True)
class Moved:
    """Draws that the program makes of `old`, of this shape, and the model of `new`. `values` takes one to the other."""

    old: str
    new: str
    shape: tuple[int, ...]
    values: Callable[[Array], Array]


def _placed(shape: tuple[int, ...], cells: Array, sources: Array, given: Array) -> Array:
    array = np.full(shape, np.nan)
    array.reshape(-1)[cells] = given.reshape(-1)[sources]
    return array


class Draft:
    """`computed` maps each observed variable that the program itself fills in to its value."""

    def __init__(self, relations: list[Relation], earlier: Arrays) -> None:
        self.data = earlier.data
        self.computed: dict[str, Expression] = {}
        self.taken = {*self.data, *(relation.name for relation in relations)}
        self.added: dict[str, list[Relation]] = {}
        self.moved: list[Moved] = []
        self.keep(relations)
        shapes = {name: earlier.shape(name) for name in self.pieces}
        self.arrays = Arrays(self.data, lambda name: self.added[name], self._definitions, shapes)

    def keep(self, relations: Iterable[Relation]) -> None:
        self.relations = list(relations)
        self.pieces: dict[str, list[Relation]] = {}
        for relation in self.relations:
            self.pieces.setdefault(relation.name, []).append(relation)

    def rewrite(self, change: Callable[[Relation], Iterable[Relation]]) -> None:
        self.keep([made for relation in self.relations for made in change(relation)])

    def _definitions(self, name: str) -> list[Relation]:
        return [each for each in self.pieces.get(name, ()) if not each.random]

    def fresh(self, stem: str) -> str:
        name, number = stem, 1
        while name in self.taken:
            name = f"{stem}{(number := number + 1)}"
        self.taken.add(name)
        return name

    def introduce(self, relation: Relation) -> Relation:
        """Note the one statement of a new variable, whose cells give its shape."""
        self.added[relation.name] = [relation]
        self.arrays.shape(relation.name)
        return relation

    def copy_of(self, name: str, stem: str) -> Relation:
        """The statement of a new variable that equals this one."""
        loops = tuple(Loop(Counter("k"), ONE, Size(name, at)) for at in range(len(self.arrays.shape(name))))
        copy = self.pieces[name][0].companion(on_loops(self.fresh(stem), loops), on_loops(name, loops), loops)
        return self.introduce(copy)

    def note_move(self, old: Relation, new: Relation, used: Array | slice = slice(None)) -> None:
        """The two statements visit the same draws in the same order."""
        cells, sources = (self.arrays.flat_cells(each)[used] for each in (new, old))
        values = partial(_placed, self.arrays.shape(new.name), cells, sources)
        self.moved.append(Moved(old.name, new.name, self.arrays.shape(old.name), values))

    def constraint(self, relation: Relation, holds: Expression, stem: str) -> Relation:
        """The ones trick, which rules out the states where `holds` is false."""
        return self.factor(
            replace(relation, loops=needed_loops(relation.all_loops, holds), event=()),
            ONE,
            call("Bernoulli", holds),
            stem,
        )

    def factor(self, relation: Relation, value: Number, law: Call, stem: str) -> Relation:
        """A made-up observation at each turn of the statement's loops, whose density joins the posterior."""
        name, loops = self.fresh(f"{relation.name}_{stem}"), relation.all_loops
        self.computed[name] = value
        return self.introduce(relation.companion(on_loops(name, loops), law, loops, random=True))

    def is_data(self, name: str) -> bool:
        return name in self.data or name in self.computed

    def is_latent(self, name: str) -> bool:
        return not self.is_data(name) and any(each.random for each in self.pieces.get(name, ()))

    def is_derived(self, name: str) -> bool:
        return not self.is_data(name) and not self.is_latent(name)

    def is_fixed(self, *nodes: Expression) -> bool:
        """Whether it reads no latent variable and no missing cell that is imputed, at any remove."""
        found = names_in(*nodes)
        for name in found:
            pieces = self.pieces.get(name, ())
            if self.is_latent(name) or (pieces and name in self.data and np.isnan(self.data[name]).any()):
                return False
            found += [read for each in pieces if not each.random for read in names_in(each.value) if read not in found]
        return True

    def is_setting(self, node: Expression) -> bool:
        """Whether it is one whole number of the data, which .vir can have as a size or a const."""
        if not isinstance(node, Ref) or node.name in self.pieces or node.name not in self.data:
            return False
        return self.data[node.name].ndim == 0 and float(self.data[node.name]).is_integer()

    def is_position(self, node: Expression) -> bool:
        if isinstance(node, Call):
            return node.name in ("+", "-", "neg") and all(map(self.is_position, node.arguments))
        return isinstance(node, Number | Counter | Size) or self.is_setting(node)

    def visits(self, relation: Relation) -> Visits:
        return self.arrays.visits(relation.all_loops, relation.place)

    def values(self, node: Expression, relation: Relation) -> Array:
        return self.arrays.evaluate(node, self.visits(relation))

    def is_always(self, node: Expression, position: float) -> bool:
        """Whether it is made of sizes and numbers alone, and comes to this."""
        return self.is_position(node) and not counters_in(node) and self.arrays.constant(node) == position

    def changed(self, relation: Relation, change: Change) -> Relation:
        """Apply `change` to each part of the right side, innermost first, with the turns at which it is used."""

        def visit(node: Expression, visits: Visits) -> Expression:
            match node:
                case Over():
                    node = replace(node, body=visit(node.body, self.arrays.visits(node.loops, relation.place, visits)))
                case Call("where", (test, chosen, other)):
                    holds = self.arrays.evaluate(test, visits)
                    taken, passed = np.flatnonzero(holds != 0), np.flatnonzero(~(np.abs(holds) > 0))
                    branches = visit(chosen, visits.select(taken)), visit(other, visits.select(passed))
                    node = call("where", visit(test, visits), *branches)
                case _:
                    node = map_children(node, lambda child: visit(child, visits))
            return change(node, visits)

        return replace(relation, value=visit(relation.value, self.visits(relation)))
