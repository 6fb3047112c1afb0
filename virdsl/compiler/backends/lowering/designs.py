"""The runtime's objects for a joint block: where its variables lie, and the design of each term's predictors."""

from __future__ import annotations

from collections.abc import Sequence

from virdsl.compiler.augment.joint import MATRICES, MINUS_INFINITY
from virdsl.compiler.backends.code.tree import Code
from virdsl.compiler.backends.lowering.base import Lowering
from virdsl.compiler.backends.lowering.gather import integer
from virdsl.compiler.backends.lowering.sources import PredictorSource
from virdsl.compiler.conjugacy.updates import BlockTerm, Coordinate, JointBlock, Predictor
from virdsl.language.algebra.build import add
from virdsl.language.algebra.expand import expand
from virdsl.language.algebra.expr import INFINITY, ONE, Ref


def layout_of(lower: Lowering, members: Sequence[Coordinate], hint: str, rugged: bool = False) -> Code:
    coder, parts = lower.coder, []
    for unknown, kind in ((member.unknown, member.kind) for member in members):
        ends = {"lower": (unknown.lower, MINUS_INFINITY), "upper": (unknown.upper, INFINITY)}
        given = {key: bound for key, (bound, none) in ends.items() if bound != none and kind not in MATRICES}
        given |= {"free": unknown.free, "known": unknown.known} if unknown.free != ONE else {}
        named = {key: lower.aligned(value, unknown.indices) for key, value in given.items()}
        arguments = [lower.shape(unknown.indices), *([coder.text(repr(kind))] if kind != "plain" else [])]
        parts.append(coder.call("Coordinates", *arguments, hint=f"{unknown.name} coordinates", **named).code)  # type: ignore[arg-type]
    named = {"rugged": coder.text("True")} if rugged else {}
    return coder.call("Layout", *parts, hint=hint, **named).code  # type: ignore[arg-type]


def block_layout(lower: Lowering, block: JointBlock) -> Code:
    return layout_of(lower, block.coordinates, "layout", block.rugged)


def design_of(lower: Lowering, block: JointBlock, term: BlockTerm) -> Code:
    predictors = [_predictor(lower, block, term, predictor) for predictor in term.predictors]
    hint = f"{term.predictors[0].element.name} design"
    totals = block.totals
    named = {"total": lower.coder.number(totals.index(term) + 1)} if term in totals else {}
    layout, shape = block_layout(lower, block), lower.shape(term.rows)
    return lower.coder.call("Design", layout, shape, *predictors, hint=hint, **named).code  # type: ignore[arg-type]


def _predictor(lower: Lowering, block: JointBlock, term: BlockTerm, predictor: Predictor) -> Code:
    coder, pieces = lower.coder, []
    for monomial in expand(predictor.value, [member.element.name for member in block.coordinates]):
        ref = monomial.statistic
        assert isinstance(ref, Ref)
        axes, position = (*term.rows, *predictor.inner, *monomial.summed), add(block.position_of(ref))
        at, by = coder.aligned(integer(lower, position), axes), lower.aligned(monomial.coefficient, axes)
        pieces.append(coder.tuple_of([at, by, lower.shape(monomial.summed)]))
    return coder.tuple_of([lower.shape(predictor.inner), *pieces])


def offer_predictors(lower: Lowering, block: JointBlock) -> None:
    """Let any update read the moments of the block's predictors under its factor."""
    coder, sources = lower.coder, lower.sources
    for term in block.terms:
        hint = term.predictors[0].element.name
        moments = coder.make(
            "{0}.under({1})", [design_of(lower, block, term), sources.held(block.name)], hint=hint
        ).code
        depth = integer(lower, add(*(each.inner[0].range.length if each.inner else ONE for each in term.predictors)))
        weights = coder.call("cubature_weights", depth.code, hint="weights").code
        for number, predictor in enumerate(term.predictors):
            sources.predictors[predictor.element.name] = PredictorSource(term, number, moments, weights)
