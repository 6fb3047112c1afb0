"""What each name stands for, and the names that `explain` brings in itself."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace

from virdsl.compiler.augment.translate import Translator
from virdsl.compiler.conjugacy.stacking import DESIGN
from virdsl.compiler.conjugacy.updates import Block, Part, Plan
from virdsl.compiler.explain.display.spelling import Spelling
from virdsl.compiler.explain.display.tree import Symbol
from virdsl.compiler.explain.formulas.equivalence import form_of
from virdsl.language.algebra.expr import ONE, Expr, Index, Named, Range, Ref, Size
from virdsl.language.algebra.indexed import at, transform
from virdsl.language.graph.nodes import Graph

Scope = Mapping[Index, Symbol]

# The label of a matrix of differences, which no variable can have.
CONTRAST = "(contrast)"


@dataclass(frozen=True)
class Definition:
    """`name[indices] = body`: derived data, or if `invented` a matrix that has no name in the model."""

    name: str
    indices: tuple[Index, ...]
    body: Expr
    invented: bool = False


def unbatched(positions: Range) -> Range:
    return replace(positions, batched=False)


class Notation:
    def __init__(self, graph: Graph, plan: Plan | None = None) -> None:
        self.graph, self.translator = graph, Translator(graph, ())
        self.statistics = plan.joint.statistics if plan else {}
        self.ranges = {name: tuple(map(self.translator.axis, v.axes)) for name, v in graph.variables.items()}
        for name, unknown in plan.joint.unknowns.items() if plan else ():
            self.ranges[name] = tuple(map(unbatched, unknown.ranges))
        for block in plan.joint_blocks if plan else ():
            self.ranges |= {name: tuple(map(unbatched, ranges)) for name, ranges in block.added.items()}
        self.ranges |= {name: axes for name, (*_, axes) in plan.joint.map_facts.items()} if plan else {}
        self.spelling = Spelling([*self.ranges, *graph.axes], [name for name, axes in self.ranges.items() if axes])
        self.ranges |= {f"observed({name})": self.ranges[name] for name in (plan.request.missing if plan else ())}
        blocks = [update for update in plan.updates if isinstance(update, Block)] if plan else []
        self.parts = [part for block in blocks for part in block.parts]
        self.definitions: dict[str, Definition] = {}
        self.stacks: dict[str, Part] = {}
        self._invented: dict[Hashable, str] = {}

    def invent(self, key: Hashable, *candidates: str) -> str:
        """A name that is the same each time for the same key, and is no other's."""
        if key not in self._invented:
            self._invented[key] = self.spelling.claim(*candidates)
        return self._invented[key]

    def stack_name(self, part: Part) -> str:
        """The name of the vector that holds a part's variables."""
        name = self.invent(part.name, "θ", "φ", "ψ", "χ")
        self.stacks[name] = part
        self.ranges[name] = tuple(unbatched(index.range) for index in part.indices)
        return name

    def extend(self, scope: Scope, indices: Sequence[Index]) -> Scope:
        """Name each index after its axis, and unlike any variable or any other index in sight."""
        scope = dict(scope)
        for index in indices:
            used = {symbol.name for symbol in scope.values()} | self.spelling.taken
            wanted = self.usual_name(index.range) or index.name
            primed = [] if wanted in self.spelling.taken else [wanted, f"{wanted}′"]
            names = itertools.chain(primed, "ijklmuv", (f"i_{count}" for count in itertools.count(1)))
            scope[index] = Symbol(next(name for name in names if name not in used))
        return scope

    def usual_name(self, positions: Range) -> str | None:
        if positions.first == ONE and isinstance(last := positions.last, Size) and len(last.axis) == 1:
            return last.axis.lower()
        return None

    def values_of(self, ref: Ref) -> Range | None:
        """The positions that a label or a categorical can take."""
        variable = self.graph.variables.get(ref.name)
        return self.translator.axis(variable.values_on) if variable and variable.values_on else None

    def with_names(self, expr: Expr) -> Expr:
        """Refer to each design and each piece of derived data by name, and record what the name stands for."""
        return transform(expr, self._name)

    def _name(self, node: Expr) -> Expr:
        if not isinstance(node, Named):
            return node
        if not self.is_invented(node):
            if node.label not in self.definitions:
                indices = self.translator.axis_indices(node.label)
                whole = self.translator.element(node.label, indices)
                body = whole.body if isinstance(whole, Named) and whole.label == node.label else whole
                self.definitions[node.label] = Definition(node.label, indices, body)
            return Ref(node.label, node.indices)
        plain = tuple(index for index in node.indices if isinstance(index, Index))
        if len(set(plain)) != len(node.indices):
            return node.body
        indices = tuple(unbatched(index.range).index(index.name) for index in plain)
        body, ranges = at(node.body, plain, indices), tuple(index.range for index in indices)
        name = self.invent((ranges, form_of(body, indices)), *("D" if node.label == CONTRAST else "WVU"))
        self.definitions.setdefault(name, Definition(name, indices, body, invented=True))
        self.ranges[name] = ranges
        return Ref(name, plain)

    def is_invented(self, node: Named) -> bool:
        variable = self.graph.variables.get(node.label)
        if variable is None or variable.role != "derived" or len(variable.axes) != len(node.indices):
            return True
        if node.label != DESIGN:
            return False
        own = self.translator.element(node.label, node.indices)
        return not isinstance(own, Named) or form_of(self.with_names(own.body)) != form_of(self.with_names(node.body))
