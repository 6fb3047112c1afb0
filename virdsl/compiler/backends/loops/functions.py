"""One function of the array code, statement by statement."""

from __future__ import annotations

import ast
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Protocol

from virdsl.compiler.backends.code.names import as_docstring
from virdsl.compiler.backends.loops.arrays import Array, NoLoops, in_memory
from virdsl.compiler.backends.loops.expressions import OPERATORS, Expressions, Special
from virdsl.compiler.backends.loops.fusion import fused
from virdsl.compiler.backends.loops.records import Records
from virdsl.compiler.backends.loops.writer import Writer

SIGNATURE = "(d: Data, s: Values, w: Work) -> float"
_UFUNCS = {"add": "+", "subtract": "-", "multiply": "*", "divide": "/"}


class Module(Protocol):
    records: Records
    reserved: Sequence[str]
    specials: dict[str, Special]
    texts: list[str]

    def step(self, name: str) -> list[str]:
        """The statements that take a step, whose function is then written."""


class Function(Expressions):
    """A name that is read once stays an array of text, so that it is worked out inside the loop that reads it."""

    def __init__(self, module: Module, name: str, source: ast.FunctionDef) -> None:
        super().__init__(module.records, Writer(module.reserved), module.specials)
        self.module, self.name, self.source = module, name, source
        self.nested = {each.name: each for each in source.body if isinstance(each, ast.FunctionDef)}
        self.shared = {name for each in self.nested.values() for name in _free_names(each)}
        own = [each for each in source.body if not isinstance(each, ast.FunctionDef)]
        self.changed = Counter(map(_array_written, (n for each in own for n in ast.walk(each))))
        self.reads = _reads(own)
        self.kept: dict[str, str] = {}
        self.finish: Callable[[Function, ast.expr], str] = lambda own, result: own.array(result, "total").text

    def write(self, doc: str | None = None) -> str:
        """Add it to the module, and give its name."""
        doc, body = doc or ast.get_docstring(self.source), self.source.body
        for statement in body[ast.get_docstring(self.source) is not None :]:
            self.statement(statement)
        if not isinstance(body[-1], ast.Return):
            self.out.line("return 0.0")
        opening = ["@kernel", f"def {self.name}{SIGNATURE}:", *(as_docstring(doc) if doc else [])]
        self.module.texts.append("\n".join([*opening, *fused(self.out.lines)]))
        return self.name

    def callback(self, nested: ast.expr) -> Function:
        """A nested function as one of its own, with what it reads of this one's names."""
        source = self.nested[ast.unparse(nested)]
        inner = Function(self.module, f"{self.name}_{source.name}", source)
        for name in sorted(_free_names(source) & self.known.keys()):
            inner.known[name] = self._handed(name, self.known[name], inner)
        return inner

    def _handed(self, name: str, value: Any, inner: Function) -> Any:
        if isinstance(value, tuple):
            return tuple(self._handed(f"{name}_{place}", each, inner) for place, each in enumerate(value))
        if name not in self.kept:
            held = self.out.whole(value, name) if value.rank else value
            self.kept[name] = self.records.keep(name, value.rank)
            self.out.line(f"{self.kept[name]} = {held.stored if value.rank else held.text}")
        own = in_memory(inner.out.named(name, self.kept[name]), [length or "1" for length in value.shape])
        if all(value.shape):
            return own
        return own.viewed(value.shape, lambda i: [k if n else "0" for k, n in zip(i, value.shape, strict=True)])

    def statement(self, node: ast.stmt) -> None:
        match node:
            case ast.FunctionDef():
                return
            case ast.Return(None):
                self.out.line("return 0.0")
            case ast.Return(ast.expr() as result):
                self.out.line(f"return {self.finish(self, result)}")
            case ast.If(test, body, []):
                with self.out.block(f"if {self.test(test)}:"):
                    for each in body:
                        self.statement(each)
            case ast.Expr(ast.Call(ast.Name(name), [ast.Name("d"), ast.Name("s"), ast.Name("rng")])):
                for line in self.module.step(name):
                    self.out.line(line)
            case ast.With(_, body):
                for each in body:
                    self.statement(each)
                return
            case ast.Expr(ast.Call(ast.Attribute(_, ufunc), operands, [ast.keyword("out", into)])):
                cells = self.out.elementwise(f"{{0}} {_UFUNCS[ufunc]} {{1}}", list(map(self.array, operands)))
                self.out.assign(self.array(into), cells)
            case ast.Expr(call):
                self.out.line(self.array(call).text)
            case ast.Assign([ast.Subscript() as target], value):
                self.out.assign(self.array(target), self.array(value))
            case ast.AugAssign(target, operator, value):
                self.out.assign(self.array(target), self.array(value), OPERATORS[type(operator)] + "=")
            case ast.Assign(targets, value):
                result = self.value(value, getattr(targets[0], "id", None) or "new")
                self.reads.subtract(_reads([node]))
                for place in reversed(targets):
                    self._assign(place, result)
                return
            case _:
                raise NoLoops(f"`{ast.unparse(node)[:40]}`")
        self.reads.subtract(_reads([node]))

    def test(self, node: ast.expr) -> str:
        match node:
            case ast.BoolOp(ast.Or(), tests):
                return " or ".join(map(self.test, tests))
            case ast.Attribute(ast.Name("s"), "adapt"):
                return "w.adapt"
            case ast.Attribute(move, flag):
                return f"{ast.unparse(move)}.tuning.{flag}"
            case ast.UnaryOp(ast.Not(), ast.Call(ast.Attribute(move, "is_due"))):
                return f"not moves.is_due(w, {ast.unparse(move)})"
            case ast.UnaryOp(ast.Not(), ast.Attribute() as flag):
                return f"not {self.test(flag)}"
        return self.array(node).text

    def _assign(self, target: ast.expr, value: Any) -> None:
        if isinstance(target, ast.Tuple):
            for each, part in zip(target.elts, value, strict=True):
                self._assign(each, part)
        elif isinstance(target, ast.Name):
            self.known[target.id] = self._local(target.id, value)
        else:
            self._store(self.array(target), value)

    def _local(self, name: str, value: Any) -> Any:
        if not isinstance(value, Array):
            return value
        if name in self.changed:
            value = self.out.own(value, name)
        elif value.cost and (not value.rank or self.reads[name] > 1 or name in self.shared):
            value = self.out.kept(value, name)
        # Only its last reader may overwrite it.
        return replace(
            value, fresh=value.fresh and self.reads[name] <= 1 + self.changed[name] and name not in self.shared
        )

    def _store(self, target: Array, value: Array) -> None:
        """numpy would make a new array. This writes over the old one, so all that still reads it is copied first."""
        old = re.compile(rf"(?<![\w.]){re.escape(target.stored or target.text)}\b")
        for name, local in self.known.items():
            if isinstance(local, Array) and self.reads[name] > 0 and old.search(local.text):
                self.known[name] = self.out.kept(local, name)
        if target.rank and old.search(value.text):
            value = self.out.kept(value, "new")
        self.out.assign(target, value)


def _free_names(function: ast.FunctionDef) -> set[str]:
    names = [node for node in ast.walk(function) if isinstance(node, ast.Name)]
    own = {node.id for node in names if isinstance(node.ctx, ast.Store)} | {each.arg for each in function.args.args}
    return {node.id for node in names} - own


def _array_written(statement: ast.AST) -> str | None:
    """The name of the array that a statement changes in place."""
    if isinstance(statement, ast.keyword) and statement.arg == "out":
        statement = ast.Assign([statement.value], statement.value)
    target = statement.targets[0] if isinstance(statement, ast.Assign) else getattr(statement, "target", None)
    if not isinstance(target, ast.Subscript):
        return None
    return ast.unparse(target.value.args[0] if isinstance(target.value, ast.Call) else target.value)


def _reads(statements: Sequence[ast.stmt]) -> Counter[str]:
    """How often each name is read. A vector's product with itself reads it once."""
    reads = Counter[str]()
    for node in (node for statement in statements for node in ast.walk(statement)):
        match node:
            case ast.Name(name, ast.Load()):
                reads[name] += 1
            case ast.Call(ast.Attribute(ast.Name(a), "dot"), [ast.Name(b)]) | ast.Call(
                ast.Attribute(ast.Name("np"), "vdot"), [ast.Name(a), ast.Name(b)]
            ) if a == b:
                reads[a] -= 1
    return reads
