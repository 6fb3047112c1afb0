"""The records that a module's compiled functions read: its data, its state, and what is kept for a kernel's calls."""

from __future__ import annotations

import ast
import re
from collections.abc import Sequence

from virdsl.compiler.backends.code.line_breaks import wrapped
from virdsl.compiler.backends.code.names import Namespace
from virdsl.compiler.backends.code.printer import Line
from virdsl.compiler.backends.code.tree import Code
from virdsl.compiler.backends.loops.arrays import Array, NoLoops, in_memory, tuple_of
from virdsl.compiler.backends.loops.writer import MOST_AXES
from virdsl.compiler.backends.module.routines import Routines
from virdsl.language.algebra.expr import Range


def annotation(rank: int, whole: bool = False) -> str:
    if rank > MOST_AXES:
        raise NoLoops(f"an array of more than {MOST_AXES} axes")
    names = ("int", "Ints", "Ints2") if whole else ("float", "Vector", "Matrix")
    return names[rank] if rank < 3 else f"{'Ints' if whole else 'Floats'}{rank}"


class Records:
    """A field is added when a function first uses it."""

    def __init__(self, routines: Routines) -> None:
        self.read, self.printer = routines.read, routines.printer
        self.data: dict[str, tuple[str, ...]] = {}  # the shape of each
        self.whole: set[str] = set()
        self.values: dict[str, tuple[str, ...]] = {}
        self.kept: dict[str, int] = {}  # the rank of each
        self.blocks: dict[str, str] = {}  # the field of each step that is a block's move
        self.kept_names = Namespace()
        self.objects: dict[str, dict[str, tuple[str, str]]] = {"d": {}, "s": {}}  # each one's type, and its recipe

    def text_of(self, code: Code) -> str:
        return " ".join(line.strip() for line in self.printer.body([Line("{0}", (code,))]))

    def shape(self, axes: Sequence[Range]) -> tuple[str, ...]:
        return tuple(self.as_whole(self.text_of(self.read.lower.length(axis))) for axis in axes)

    def as_whole(self, text: str) -> str:
        """Note that the data in this text are whole numbers, but for those that it rounds itself."""
        pending: list[ast.AST] = [ast.parse(text)]
        for node in pending:
            if isinstance(node, ast.Attribute) and ast.unparse(node.value) == "d":
                self.datum(node.attr)
                self.whole.add(node.attr)
            elif isinstance(node, ast.Call) and ast.unparse(node.func) == "int":
                for name in re.findall(r"\bd\.(\w+)", ast.unparse(node)):
                    self.datum(name)
            elif isinstance(node, ast.Call) and ast.unparse(node.func) not in ("min", "max", "position"):
                raise NoLoops(f"{ast.unparse(node.func)} in a length")
            else:
                pending += ast.iter_child_nodes(node)
        return text

    def datum(self, name: str) -> Array:
        if name not in self.data:
            code = next(code for code, own in self.printer.data.names.items() if own == f"d.{name}")
            self.data[name] = ()
            self.data[name] = self.shape(code.axes)
        return in_memory(f"d.{name}", self.data[name], exact=True)

    def value(self, attribute: str) -> Array:
        if attribute not in self.values:
            owner, imputations = self.read.sources.owners[attribute], self.read.plan.joint.imputations
            imputed = [each for each in imputations if each.element.name == owner]
            axes = [index.range for index in imputed[0].indices] if imputed else self.read.sources.ranges(owner)
            self.values[attribute] = self.shape(axes)
        return in_memory(f"s.{attribute}", self.values[attribute])

    def special(self, held: str, kind: str, recipe: str = "None") -> str:
        """A field that is no plain array. `recipe` is what the binder needs to make it."""
        self.objects[held[0]][held[2:]] = kind, recipe
        return held

    def keep(self, name: str, rank: int) -> str:
        self.kept[field := self.kept_names.new(name)] = rank
        return f"s.kept.{field}"

    def definitions(self) -> list[str]:
        data = {name: annotation(len(shape), name in self.whole) for name, shape in self.data.items()}
        values = {name: annotation(len(shape)) for name, shape in self.values.items()}
        others = {key: {name: kind for name, (kind, _) in own.items()} for key, own in self.objects.items()}
        kept = {name: annotation(rank) for name, rank in self.kept.items()}
        return [
            _record("Data", "What the loops read of `prepare`'s result.", data | others["d"]),
            _record("Kept", "What an update works out once, for the functions that its kernel calls.", kept),
            _record("Values", "One chain's state.", values | others["s"] | {"kept": "Kept"}),
            self._recipes(),
        ]

    def _recipes(self) -> str:
        lines = [
            "def record_fields(d):",
            '    """The shape of each array of Data and Values, and how to make the rest."""',
        ]
        for title, shapes, key in (("data", self.data, "d"), ("values", self.values, "s")):
            entries = {name: tuple_of(shape) for name, shape in shapes.items() if shape}
            entries |= {name: recipe for name, (_, recipe) in self.objects[key].items()}
            items = [part for name, text in entries.items() for part in wrapped(f"{name!r}: {text},", 8)]
            lines += [f"    {title} = {{", *(f"        {item}" for item in items), "    }"]
        return "\n".join([*lines, "    return data, values"])


def _record(name: str, doc: str, fields: dict[str, str]) -> str:
    return "\n".join([f"class {name}(Record):", f'    """{doc}"""', *[""] * bool(fields)]) + "".join(
        f"\n    {field}: {kind}" for field, kind in fields.items()
    )
