"""Join neighbouring loops over the same cells, and keep as numbers the arrays that then never leave their loop."""

from __future__ import annotations

import ast
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from virdsl.compiler.backends.code.line_breaks import wrapped

_PURE = ("fn.", "math.", "choose", "abs", "empty", "zeros", "shaped")


@dataclass
class _Nest:
    """Loops with nothing between them, around plain statements. A statement alone has no `ranges`."""

    ranges: list[str]
    cell: str
    body: list[ast.stmt]

    @property
    def is_simple(self) -> bool:
        """Whether it calls no kernel and writes only to sums or to its own cell, so that it can be vectorised."""
        nodes = [node for statement in self.body for node in ast.walk(statement)]
        return (
            all(isinstance(each, ast.Assign | ast.AugAssign) for each in self.body)
            and all(ast.unparse(node.func).startswith(_PURE) for node in nodes if isinstance(node, ast.Call))
            and all(cell in ("", self.cell) for _, cell in self.accesses(written=True))
        )

    def accesses(self, written: bool = False) -> set[tuple[str, str]]:
        """Each name, with its subscript if it has one."""
        found, pending = set(), list[ast.AST](self.body)
        for node in pending:
            base = node.value if isinstance(node, ast.Subscript) else node
            if isinstance(node, ast.Subscript | ast.Name | ast.Attribute):
                if not written or isinstance(node.ctx, ast.Store):
                    found.add((ast.unparse(base), _subscript(node)))
                pending += [node.slice] if isinstance(node, ast.Subscript) else []
            else:
                pending += ast.iter_child_nodes(node)
        return found

    def conflicts(self, other: _Nest) -> set[str]:
        """The subscripts at which either uses something that the other writes."""
        ours, theirs = self.accesses(), other.accesses()
        changed = {name for nest in (self, other) for name, _ in nest.accesses(written=True)}
        shared = {name for name, _ in ours} & {name for name, _ in theirs} & changed
        return {cell for name, cell in ours | theirs if name in shared}


def _subscript(node: ast.AST) -> str:
    return ast.unparse(node.slice).strip("()") if isinstance(node, ast.Subscript) else ""


def _nest_of(statement: ast.stmt) -> _Nest:
    ranges, counters, body = [], [], [statement]
    while len(body) == 1 and isinstance(loop := body[0], ast.For):
        counters.append(ast.unparse(loop.target))
        ranges.append(f"for {counters[-1]} in {ast.unparse(loop.iter)}:")
        body = loop.body
    return _Nest(ranges, ", ".join(counters), body)


def fused(lines: list[str]) -> list[str]:
    """The body of a function, from statements that are indented by one step."""
    (function,) = ast.parse("\n".join(["def body():", *lines])).body
    assert isinstance(function, ast.FunctionDef)
    done: list[_Nest] = []
    for nest in map(_nest_of, function.body):
        last = done[-1] if done and done[-1].ranges and done[-1].is_simple and nest.is_simple else None
        if last and not nest.ranges and not last.conflicts(nest):
            done.insert(-1, nest)
        elif last and last.ranges == nest.ranges and last.conflicts(nest) <= {nest.cell}:
            last.body += nest.body
        else:
            done.append(nest)
    return [line for nest in _without_arrays(done) for line in _printed(nest.ranges, nest.body, 1)]


def _without_arrays(nests: list[_Nest]) -> list[_Nest]:
    uses = [nest.accesses() for nest in nests]
    counts = Counter(name for own in uses for name in {name.partition(".")[0] for name, _ in own})
    made = {
        ast.unparse(each.targets[0]): nest
        for nest in nests
        if isinstance(each := nest.body[0], ast.Assign) and ast.unparse(each.value).startswith("empty(")
    }
    for nest, own in zip(nests, uses, strict=True):
        local = {name for name in made if counts[name] == 2 and {c for n, c in own if n == name} == {nest.cell}}
        if nest.ranges and nest.is_simple and local:
            nest.body = [_AsNumbers(local).visit(statement) for statement in nest.body]
            for name in local:
                made[name].body = []
    return nests


class _AsNumbers(ast.NodeTransformer):
    def __init__(self, names: set[str]) -> None:
        self.names = names

    def visit_Subscript(self, node: ast.Subscript) -> ast.AST:
        return ast.Name(name, node.ctx) if (name := ast.unparse(node.value)) in self.names else self.generic_visit(node)


def _printed(ranges: list[str], body: list[ast.stmt], depth: int) -> Iterator[str]:
    yield from ("    " * (depth + level) + text for level, text in enumerate(ranges))
    depth += len(ranges)
    for statement in body:
        if isinstance(statement, ast.For | ast.If):
            yield from _printed([ast.unparse(statement).partition("\n")[0]], statement.body, depth)
        else:
            yield from ("    " * depth + part for part in wrapped(ast.unparse(statement), 4 * depth))
