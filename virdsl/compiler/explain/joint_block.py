"""A joint block as a paper would give it: its predictors, each term's gradient and curvature, and how it moves."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import replace

from virdsl.compiler.augment.joint import Unknown
from virdsl.compiler.conjugacy.updates import BlockMove, BlockTerm, JointBlock
from virdsl.compiler.explain.display.document import Code, Formula, Line, Piece, listing, prose, source
from virdsl.compiler.explain.display.tree import Node, apply
from virdsl.compiler.explain.formulas.writer import Writer
from virdsl.compiler.explain.site_terms import with_named_moments
from virdsl.language.algebra.expr import ZERO, Expr, Index, Ref, unique

_OTHERWISE = {"f": "ell", "g": "grad", "w": "curv"}  # if the model has a variable of that name


def _names(unknowns: Sequence[Unknown]) -> list[Piece]:
    return listing([Code(unknown.name) for unknown in unknowns])


def _equation(writer: Writer, left: Expr, right: Expr, indices: Sequence[Index]) -> Formula:
    scope, right = writer.notation.extend({}, indices), with_named_moments(right, writer.notation)
    return Formula(apply("==", writer.write(left, scope), writer.write(right, scope)), writer.loops(indices, scope))


def term_lines(block: JointBlock, writer: Writer) -> list[Line]:
    """Each term is a sum of some f over its rows, with gradient g and curvature w in its predictors."""
    lines: list[Line] = []
    for member in (member for member in block.coordinates if member.is_changed):
        lines.append(_equation(writer, member.unknown.element, member.value, member.unknown.indices))
    for term in block.terms:
        bends = any(value != ZERO for value, _ in term.curvatures)
        kind = "smooth" if not term.gaussian else "Gaussian" if bends else "linear"
        lines += [
            prose("From ", *source(term.span), f", a {kind} term in ", *_subjects(term, writer), ":"),
            *_term(term, writer),
        ]
    return lines


def _term(term: BlockTerm, writer: Writer) -> list[Line]:
    notation, numbered = writer.notation, len(term.predictors) > 1

    def quantity(letter: str, numbers: Sequence[int], indices: Sequence[Index]) -> Ref:
        suffix = "_" + "".join(str(number + 1) for number in numbers) if numbered and numbers else ""
        name = notation.invent(("term", letter, suffix), letter + suffix, _OTHERWISE[letter] + suffix)
        notation.ranges[name] = tuple(index.range for index in indices)
        return Ref(name, tuple(indices))

    # A predictor that is just one element needs no name.
    named = [p for p in term.predictors if not isinstance(p.value, Ref)]
    bare = replace(term, predictors=tuple(p for p in term.predictors if p not in named))
    rows = term.rows
    equations = [(predictor.element, predictor.value, (*rows, *predictor.inner)) for predictor in named]
    equations += [] if term.gaussian else [(quantity("f", (), rows), term.body, rows)]
    for number, (predictor, slope) in enumerate(zip(term.predictors, term.slopes, strict=True)):
        equations.append((quantity("g", [number], axes := (*rows, *predictor.inner)), slope, axes))
    pairs = itertools.combinations_with_replacement(range(len(term.predictors)), 2)
    for pair, (value, axes) in zip(pairs, term.curvatures, strict=True):
        equations += [] if value == ZERO else [(quantity("w", pair, axes), value, axes)]
    return [_equation(writer, left, bare.written_out(right), axes) for left, right, axes in equations]


def _subjects(term: BlockTerm, writer: Writer) -> list[Piece]:
    scope = writer.notation.extend({}, unique((*term.rows, *(i for p in term.predictors for i in p.inner))))
    return listing([writer.write(p.value if isinstance(p.value, Ref) else p.element, scope) for p in term.predictors])


def _stacking(block: JointBlock, writer: Writer) -> list[Piece]:
    members: list[Node] = [writer.whole(each.element, {}, each.unknown.indices) for each in block.coordinates]
    return [
        "θ stacks ",
        *listing(list(members)),
        ". Each term is a sum of f over its rows, where f depends on θ "
        "through predictors η = Zθ, with gradient g and curvature w = −f″ in them.",
    ]


def factor_lines(block: JointBlock, writer: Writer) -> list[Line]:
    update = "Q = Σ Zᵀ E[w] Z and h = Σ Zᵀ (E[g] + E[w] E[η]), summed over the terms."
    how = (
        "Every term is Gaussian, so this is exact."
        if block.gaussian
        else "Expectations are in closed form or by Gauss-Hermite cubature, and a step that lowers the ELBO is halved."
    )
    opening = [prose(*_stacking(block, writer)), prose("q(θ) = MvNormal(mean = Q⁻¹h, prec = Q), where ", update)]
    return [*opening, prose(how), *term_lines(block, writer)]


def move_summary(move: BlockMove) -> list[Piece]:
    block = move.block
    pieces: list[Piece] = ["one exact draw of " if block.gaussian else "Hamiltonian steps of ", *_names(block.members)]
    if not block.members:
        pieces = [
            "one Metropolis step of ",
            *_names(move.scale_unknowns),
            " together, from a proposal that warm-up fits",
        ]
    elif move.scales:
        held = "integrated out" if block.gaussian else "whitened"
        pieces += [", and then a Metropolis step of ", *_names(move.scale_unknowns), f" with the block {held}"]
    if move.summed:
        pieces += [", with ", *_names([each.unknown for each in move.summed]), " summed out and then drawn again"]
    if not block.members and not move.closed:
        return pieces
    if move.closed:
        return [*pieces, ". Warm-up turns this on, in place of their own updates, if those mix slowly"]
    return [*pieces, ". Their own updates run only early in warm-up, or if this move fares badly"]


def move_lines(move: BlockMove, writer: Writer) -> list[Line]:
    if not move.block.members:
        return [prose("Its log density is ", writer.write(move.log_density, {}), ".")] if move.summed else []
    block, lines = move.block, [prose(*_stacking(move.block, writer))]
    lines.append(prose("Let LLᵀ = Q = Σ Zᵀ w Z and m = Q⁻¹ Σ Zᵀ (g + w η), and write θ = m + L⁻ᵀu."))
    if not block.gaussian:
        fixed = "Warm-up fixes each smooth term's g, w and η at their means. "
        lines.append(prose(fixed, "Each step turns u as N(m, Q⁻¹) would, and kicks it with the gradient of the rest."))
    if move.scales:
        lines.append(prose("The step of ", *_names(move.scale_unknowns), " holds u still, so that θ follows m and L."))
    return [*lines, *term_lines(block, writer)]
