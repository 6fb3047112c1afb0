"""The move of a joint block. Its kernel holds the vector, the scales and the predictors, each in one stretch."""

from __future__ import annotations

import ast
import functools
import itertools
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from virdsl.compiler.backends.loops.arrays import Array, NoLoops, plain, product_of, sum_of
from virdsl.compiler.backends.loops.functions import Function
from virdsl.compiler.backends.loops.kernel_calls import takes
from virdsl.compiler.backends.loops.trials import part_of
from virdsl.compiler.backends.lowering.designs import design_of
from virdsl.compiler.conjugacy.updates import BlockTerm

Piece = tuple[str, tuple[str, ...], int]  # a name, a shape, and how many of its first axes numpy has last
DOCS = {
    "gaussian_parts": "The multipliers of the Gaussian terms, and the slopes and curvatures of those that have none.",
    "log_density": "The Gaussian terms and the scales' own.",
    "smooth_value": "The other terms, at the predictors.",
    "smooth_slopes": "Their slopes in each predictor.",
    "smooth_curvatures": "Their curvatures in each two predictors.",
}


def _pieces(own: Function, vector: str, pieces: Iterable[Piece]) -> tuple[Callable[[], Array], ...]:
    """Each is given a name when it is first used."""

    def view(name: str, shape: tuple[str, ...], turned: int, start: str) -> Array:
        part = part_of(own.out, name, vector, shape, start)
        return part.transposed([*range(turned, part.rank), *range(turned)])

    found, sizes = [], list[str]()
    for name, shape, turned in pieces:
        found.append(functools.cache(functools.partial(view, name, shape, turned, plain(sum_of(*sizes)))))
        sizes.append(product_of(shape))
    return tuple(found)


class MoveWriter:
    def __init__(self, own: Function, node: ast.Call) -> None:
        self.own, self.records, self.held = own, own.records, ast.unparse(node.args[1])
        read = self.records.read
        self.move = next(m for m in read.plan.moves if self.held == f"s.{read.sources.attribute(m.block.name, 'move')}")
        block = self.move.block
        if any(value.latents for term in block.terms for each in term.predictors for value in each.coefficients):
            raise NoLoops("a predictor whose coefficients are unknowns outside its block")
        self.terms = {self.records.text_of(design_of(read.lower, block, term)): term for term in block.terms}
        self.members, self.scales = (
            [(each.name, self.records.shape(each.ranges), 0) for each in unknowns]
            for unknowns in (block.members, self.move.scale_unknowns)
        )
        self.smooth = [term for term in block.terms if not term.gaussian]
        self.varying: list[tuple[str, bool]] = []  # each design, and whether it has curvatures

    def predictors(self, terms: Sequence[BlockTerm], prefix: str, together: int) -> list[Piece]:
        """A piece for each predictor, or for each two."""
        return [
            (
                f"{prefix} {' '.join(each.element.name for each in group)}",
                self.records.shape([index.range for index in (*(i for each in group for i in each.inner), *term.rows)]),
                sum(len(each.inner) for each in group),
            )
            for term in terms
            for group in itertools.combinations_with_replacement(term.predictors, together)
        ]

    def fill(self, inner: Function, vector: str, pieces: Sequence[Piece], values: Sequence[Array]) -> None:
        """The values go in the last of the pieces."""
        targets = _pieces(inner, f"{self.held}.{vector}", pieces)[len(pieces) - len(values) :]
        for target, value in zip(targets, values, strict=True):
            inner.out.assign(target(), value)

    def callback(self, nested: ast.expr) -> None:
        inner, role = self.own.callback(nested), ast.unparse(nested)
        vectors = {"theta": self.members, "scales": self.scales, "eta": self.predictors(self.smooth, "", 1)}
        inner.known |= {key: _pieces(inner, f"{self.held}.{key}", pieces) for key, pieces in vectors.items()}
        if role == "gaussian_parts":
            inner.finish = self._gaussian_parts
        elif role in ("smooth_slopes", "smooth_curvatures"):
            inner.finish = functools.partial(self._derivatives, role.removeprefix("smooth_"))
        self.own.out.line(f"{self.held}.{role} = {inner.write(DOCS[role])}")

    def _derivatives(self, vector: str, inner: Function, result: ast.expr) -> str:
        pieces = self.predictors(self.smooth, vector, 1 if vector == "slopes" else 2)
        self.fill(inner, vector, pieces, [each for term in inner.value(result) for each in term])
        return "0.0"

    def _gaussian_parts(self, inner: Function, result: ast.expr) -> str:
        multipliers, parts = _items(result)
        for place, multiplier in enumerate(inner.value(multipliers), 1):
            inner.out.line(f"{self.held}.multipliers[{place}] = {multiplier.text}")
        sloped, curved = list(self.smooth), list(self.smooth)
        for design, slopes, curvatures in map(_items, _items(parts)):
            term, has_curvatures = self.terms[ast.unparse(design)], bool(_items(curvatures))
            self.varying.append((ast.unparse(design), has_curvatures))
            sloped, curved = [*sloped, term], [*curved, *[term] * has_curvatures]
            self.fill(inner, "slopes", self.predictors(sloped, "slopes", 1), inner.value(slopes))
            self.fill(inner, "curvatures", self.predictors(curved, "curvatures", 2), inner.value(curvatures))
        return "0.0"


def _items(node: ast.expr) -> list[ast.expr]:
    assert isinstance(node, ast.Tuple)
    return node.elts


@takes("BlockTarget")
def _target(own: Function, node: ast.Call, name: str) -> Any:
    return node


@takes("draw_block")
def _block_draw(own: Function, node: ast.Call, name: str) -> tuple[Array, ...]:
    writer, out = MoveWriter(own, node), own.out
    data, steady, *functions = own.value(node.args[2]).args
    smooth = ast.unparse(functions.pop(2)) if writer.smooth else "()"
    for nested in functions:
        writer.callback(nested)
    varying = "".join(f"({design}, {curved}), " for design, curved in writer.varying)
    recipe = f"({ast.unparse(data)}, {ast.unparse(steady)}, {smooth}, [{varying[:-2]}])"
    own.records.special(writer.held, "target.Move", recipe)
    own.records.blocks[own.source.name] = writer.held.removeprefix("s.")
    vectors = (("members", writer.members), ("scales", writer.scales))
    places = tuple(piece() for key, pieces in vectors for piece in _pieces(own, f"{writer.held}.{key}", pieces))
    for place, value in zip(places, (*own.value(node.args[3]), *own.value(node.args[4])), strict=True):
        out.assign(place, value)
    out.line(f"moves.draw(w, {writer.held})")
    return places
