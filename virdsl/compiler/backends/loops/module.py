"""The compiled part of a module: its records, each step as loops, and the sweep."""

from __future__ import annotations

import ast
from collections.abc import Sequence

from virdsl.compiler.backends.code.line_breaks import wrapped
from virdsl.compiler.backends.loops import block_moves, trials  # noqa: F401 (they register their calls)
from virdsl.compiler.backends.loops.arrays import Array, NoLoops, number
from virdsl.compiler.backends.loops.functions import Function
from virdsl.compiler.backends.loops.kernel_calls import SPECIALS
from virdsl.compiler.backends.loops.records import Records
from virdsl.compiler.backends.module.routines import Routines

_ARRAYS = "Vector Matrix Floats3 Floats4 Floats5 Floats6 Ints Ints2 Ints3 Ints4 Ints5 Ints6"
IMPORTS = {
    "virdsl.inference.jobs.native": ["run_compiled"],
    "virdsl.native.declarations": [*_ARRAYS.split(), "Record", "kernel"],
    "virdsl.native.kernels": [
        *("discrete", "draws", "events", "functions as fn", "gaussian", "linear as algebra"),
        *("mixing", "slices", "tails", "wide", "work"),
    ],
    "virdsl.native.kernels.block": ["moves", "target"],
    "virdsl.native.kernels.work": ["Work", "finish", "position"],
    "virdsl.native.primitives": ["choose", "empty", "shaped", "zeros"],
}
IMPORTED = [name.split()[-1] for names in IMPORTS.values() for name in names]


class LoopModule:
    """Each function is written when the sweep first reaches it."""

    def __init__(self, routines: Routines, texts: Sequence[str]) -> None:
        self.records, self.texts, self.steps = Records(routines), list[str](), list[str]()
        self.reserved: Sequence[str] = [*IMPORTED, "d", "s", "w", "math", "range", "abs", "int"]
        functions = (node for text in texts for node in ast.parse(text).body if isinstance(node, ast.FunctionDef))
        self.sources = {function.name: function for function in functions}
        self.written: set[str] = set()
        self.specials = {**SPECIALS, "swap_components": self._swap}
        self.specials |= {name: self._sort for name in self.sources if name.startswith("renumber_")}

    def compiled(self, name: str, count: str | None = None) -> str:
        """`count` is the length of the order that a function renumbers by."""
        if name not in self.written:
            self.written.add(name)
            function = Function(self, f"compiled_{name}", self.sources[name])
            if count:
                function.known["order"] = trials.part_of(function.out, "order", "w.trial", [count])
            try:
                function.write()
            except NoLoops as error:
                error.args = error.args if error.args[1:] else (*error.args, name)
                raise
            except (AssertionError, LookupError, ValueError, StopIteration) as error:  # numpy still gives the answer
                raise NoLoops(f"an expression that virdsl failed to write as loops ({error!r})", name) from error
        return f"compiled_{name}"

    def step(self, name: str) -> list[str]:
        self.steps += [name] * (name not in self.steps)
        return [f"{self.compiled(name)}(d, s, w)", f"finish(w, {self.steps.index(name)})"]

    def _swap(self, own: Function, node: ast.Call, _: str) -> Array:
        count, (renumber, weigh) = own.length(node.args[5]), map(ast.unparse, node.args[1:3])
        return number(f"discrete.swap(w, {self.compiled(renumber, count)}, {self.compiled(weigh)}, {count})")

    def _sort(self, own: Function, node: ast.Call, _: str) -> Array:
        order = node.args[2]
        assert isinstance(order, ast.Call)
        keys = own.out.whole(own.array(order.args[0]), "keys")
        own.out.line(f"w.trial = discrete.argsort(w, {keys.stored})")
        return number(f"{self.compiled(ast.unparse(node.func), keys.lengths[0])}(d, s, w)")


def compiled_sections(routines: Routines, texts: Sequence[str]) -> list[str]:
    """`texts` have the array code of the sweep. Raises NoLoops, with the function that is the cause."""
    if routines.plan.request.sparse:
        raise NoLoops(f"the sparse matrix {routines.plan.request.sparse[0]}", "sweep")
    module = LoopModule(routines, texts)
    module.compiled("sweep")
    about = "# `finish` ends a step. If its input was improper or nearly singular, the numpy function takes it again."
    facts = {"STEPS": tuple(module.steps), "BLOCKS": module.records.blocks}
    steps = "\n".join([about, *(line for name, value in facts.items() for line in wrapped(f"{name} = {value!r}", 0))])
    return [*module.records.definitions(), steps, *module.texts]


def why_not_compiled(error: NoLoops, routines: Routines) -> str:
    what, step = error.args
    steps = (*routines.updates.values(), *routines.imputations, *routines.moves)
    names = next((each.variables for each in steps if each.name == step), None)
    subject = f"the update of {', '.join(names)}" if names else "the sweep"
    return f"{subject} uses {what}" + ", which has no compiled form" * (error.__cause__ is None)


def compiled_imports(code: str) -> str:
    tree = ast.parse(code).body
    own = (
        node
        for node in tree
        if isinstance(node, ast.ClassDef) or getattr(node, "name", "").startswith(("compiled_", "run"))
    )
    used = {node.id for each in own for node in ast.walk(each) if isinstance(node, ast.Name)}
    wanted = {module: [name for name in names if name.split()[-1] in used] for module, names in IMPORTS.items()}
    return "\n".join(f"from {module} import {', '.join(sorted(names))}" for module, names in wanted.items() if names)
