"""The components of a mixture: what changes places when they are renumbered, and which terms notice."""

from __future__ import annotations

from dataclasses import dataclass

from virdsl.compiler.augment.joint import Unknown
from virdsl.compiler.conjugacy.updates import Plan
from virdsl.language.algebra.build import add, call, terms_of
from virdsl.language.algebra.expr import ONE, Delta, Expr, Index, Range, Ref, unique
from virdsl.language.algebra.indexed import total


@dataclass(frozen=True)
class Components:
    """`labels` take their values on `axis`, and `arrays` lie along it. `telling` are the terms of the log joint that
    depend on the numbering, and `told_apart` says that there are some besides those of stick-breaking weights.
    """

    axis: Range
    labels: tuple[Unknown, ...]
    arrays: tuple[Unknown, ...]
    telling: Expr
    told_apart: bool

    @property
    def sticks(self) -> Unknown | None:
        return next((u for u in self.arrays if _are_sticks(u) and len(u.indices) == 1), None)


def components_of(plan: Plan) -> list[Components]:
    own = [unknown for unknown in plan.joint.unknowns.values() if unknown.purpose is None]
    found = []
    for axis in unique(unknown.categories for unknown in own if unknown.categories and unknown.indices):
        labels = tuple(unknown for unknown in own if unknown.categories == axis)
        arrays = tuple(unknown for unknown in own if axis in unknown.ranges and _can_move(unknown))
        if not arrays:
            continue
        sticks = {statement.span for unknown in arrays if _are_sticks(unknown) for statement in unknown.statements}
        symmetry = _Symmetry(axis, labels, arrays)
        parts = [(part, term.span) for term in plan.joint.plain_terms for part in terms_of(term.value)]
        parts = [(part, span) for part, span in parts if symmetry.is_broken_by(part)]
        bounds = [
            total(unknown.indices, call("log_step", side * (unknown.element - bound)))
            for unknown in arrays
            for side, bound in ((1, unknown.lower), (-1, unknown.upper))
            if bound.free
        ]
        told_apart = bool(bounds) or any(span not in sticks for _, span in parts)
        found.append(Components(axis, labels, arrays, add(*(part for part, _ in parts), *bounds), told_apart))
    return found


def _are_sticks(unknown: Unknown) -> bool:
    return any(statement.distribution.name == "StickBreaking" for statement in unknown.statements)


def _can_move(unknown: Unknown) -> bool:
    """Not if some of its elements are known, or if one's value could be of the wrong kind for another."""
    supports = {s.distribution.support if s.distribution.discrete else "" for s in unknown.statements}
    return unknown.free == ONE and len(supports) == 1


class _Symmetry:
    def __init__(self, axis: Range, labels: tuple[Unknown, ...], arrays: tuple[Unknown, ...]) -> None:
        self.axis, self.labels, self.arrays = axis, {u.name: u for u in labels}, {u.name: u for u in arrays}

    def is_broken_by(self, term: Expr) -> bool:
        return any(name in self.labels or name in self.arrays for name in term.latents) and not self._is_alike(term)

    def _is_alike(self, expr: Expr) -> bool:
        """Whether it uses a component only to look up what moves with it, or to compare it with another."""
        match expr:
            case Index():
                return expr.range != self.axis
            case Ref():
                return expr.name not in self.labels and self._has_alike_indices(expr)
            case Delta() if all(map(self._is_any_component, expr.children)):
                return True
        return all(map(self._is_alike, expr.children))

    def _has_alike_indices(self, ref: Ref) -> bool:
        ranges = self.arrays[ref.name].ranges if ref.name in self.arrays else (None,) * len(ref.indices)
        return all(
            self._is_any_component(index) if positions == self.axis else self._is_alike(index)
            for index, positions in zip(ref.indices, ranges, strict=True)
        )

    def _is_any_component(self, expr: Expr) -> bool:
        if isinstance(expr, Ref) and expr.name in self.labels:
            return self.labels[expr.name].free == ONE and self._has_alike_indices(expr)
        return isinstance(expr, Index) and expr.range == self.axis
