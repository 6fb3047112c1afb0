"""Collect the precision and the linear term of a block of jointly Gaussian variables."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from virdsl.compiler.augment.joint import FINITE, Term, Unknown
from virdsl.compiler.conjugacy.blocks import Group, is_wide
from virdsl.compiler.conjugacy.stacking import stacked
from virdsl.compiler.conjugacy.updates import Block, Contribution, LowRank, Part, Slot
from virdsl.compiler.request import Request
from virdsl.language.algebra.build import add, delta, mul, terms_of, wrap
from virdsl.language.algebra.expand import expand, holds
from virdsl.language.algebra.expr import ONE, ZERO, Delta, Expr, Index, Num, Range, Ref
from virdsl.language.algebra.indexed import at, open_sums, scatter, tidy_signs, total

Place = tuple[Part, tuple[Expr, ...]]


def make_part(members: Sequence[Unknown], batch: dict[str, tuple[int, ...]], lags: int = 0) -> Part:
    """The name of a part has brackets, so that it cannot be the name of a variable."""
    slots: list[Slot] = []
    for member in members:
        slots.append(Slot(member, batch.get(member.name, ()), slots[-1].start + slots[-1].length if slots else ZERO))
    positions = Range(ONE, slots[-1].start + slots[-1].length)
    indices = tuple(members[0].indices[axis] for axis in slots[0].batch)
    name = f"({', '.join(member.name for member in members)})"
    return Part(name, tuple(slots), indices, positions.index("i"), positions.index("j"), lags)


def derive_block(group: Group, terms: Sequence[Term], request: Request) -> Block:
    # Intercepts lead a wide block, where they are solved for apart from the rest.
    members = sorted(group.members, key=lambda member: is_wide([member], request))
    bulk = make_part(members, group.batch, group.lags)
    border = make_part(group.border, {}) if group.border else None
    parts = [bulk, border] if border else [bulk]
    lag = Range(ONE, wrap(group.lags + 1)).index("lag") if group.lags else None
    names = [*group.names, *(part.name for part in parts)]
    pieces: dict[str, list[Expr]] = {}
    contributions = []
    for term in terms:
        if term.bound_of in names or not holds(term.value, names):
            continue
        value = term.value
        for part in parts:
            value = stacked(value, part)
        for monomial in expand(value, names):
            places = [_place(atom, parts) for atom in monomial.atoms]
            for key, positions, out, sign in _entries(places, bulk, lag):
                entry = tidy_signs(scatter(monomial.summed, sign * monomial.coefficient, positions, out))
                pieces.setdefault(key, []).append(entry)
                if key == "linear":
                    contributions.append(Contribution(1.0, entry, term.span))
                elif key == "precision":
                    contributions.append(Contribution("outer", -entry / 2, term.span))

    def collected(key: str) -> Expr:
        return add(*pieces.get(key, []))

    block = Block(bulk, collected("precision"), collected("linear"), tuple(contributions), lag, scanned=group.scanned)
    if border:
        keys = ("cross", "border_precision", "border_linear")
        cross, precision, linear = map(collected, keys)
        return replace(block, border=border, cross=cross, border_precision=precision, border_linear=linear)
    complete = all(member.free == ONE and not member.bounded for member in group.members)
    complete &= not group.scanned or len(members[0].indices) == 1
    form = _low_rank(block) if complete and not bulk.batch else None
    if form and form.design.varies and request.method != "gibbs":
        form = None  # the mean of design' design would have a variance term as well
    if is_wide(group.members, request) and not request.by_rows:
        return replace(block, low_rank=form)
    return (
        replace(block, ridge=form) if form and not form.weight.free and not group.scanned and _is_exact(form) else block
    )


def _is_exact(form: LowRank) -> bool:
    """Whether the design is data, the diagonal has no sum over a batch, and no switch can take the weight to zero."""
    batched = any(index.range.batched for node in form.diagonal.walk() for index in node.bound)
    refs = (node for node in form.weight.walk() if isinstance(node, Ref) and node.latent)
    return not form.design.varies and not batched and not any(ref.domain in FINITE for ref in refs)


def _place(atom: Expr, parts: Sequence[Part]) -> Place:
    assert isinstance(atom, Ref)
    return next((part, found) for part in parts if (found := part.locate(atom)) is not None)


Entry = tuple[str, tuple[Expr, ...], tuple[Index, ...], int]


def _entries(places: list[Place], bulk: Part, lag: Index | None) -> list[Entry]:
    """Where a monomial in one or two elements goes: which array, at which positions of which indices, and its sign."""
    if len(places) < 2:
        return [("linear" if part is bulk else "border_linear", where, part.indices, 1) for part, where in places]
    entries: list[Entry] = []
    for (part, here), (other, there) in (places, places[::-1]):
        if part is not bulk:
            if other is part:
                entries.append(("border_precision", (*here, *there), (part.row, part.column), -1))
        elif other is not bulk:
            entries.append(("cross", (*here, *there), (*bulk.indices, other.column), -1))
        elif lag is None:
            entries.append(("precision", (*here, there[-1]), (*bulk.indices, bulk.column), -1))
        else:
            gap = here[-2] - there[-2]
            assert isinstance(gap, Num)
            if gap.value >= 0:
                positions = (*here[:-1], gap + 1, here[-1], there[-1])
                entries.append(("precision", positions, (*bulk.batch, lag, bulk.row, bulk.column), -1))
    return entries


def _low_rank(block: Block) -> LowRank | None:
    """The block as one weighted design and a diagonal, if it is that."""
    i, j = block.bulk.row, block.bulk.column
    full = [term for term in terms_of(block.precision) if not _on_diagonal(term, i, j)]
    if len(full) != 1:
        return None
    summed, factors = open_sums(full[0])
    design, mirror = (mul(*(factor for factor in factors if index in factor.free)) for index in (i, j))
    if len(summed) != 1 or j in design.free or at(design, [i], [j]) != mirror:
        return None
    (along,) = summed
    weight = mul(*(factor for factor in factors if i not in factor.free and j not in factor.free))
    response, linear = [], []
    for term in terms_of(block.linear):
        inner, parts = open_sums(term)
        rows = [index for index in inner if index.range == along.range]
        left = mul(*(factor for factor in parts if i in factor.free))
        if rows and at(left, rows[:1], [along]) == design:
            rest = mul(*(factor for factor in parts if i not in factor.free))
            response.append(at(total([index for index in inner if index != rows[0]], rest), rows[:1], [along]))
        else:
            linear.append(term)
    diagonal = total([j], block.precision - full[0])
    return LowRank(along, design, weight, add(*response), diagonal, add(*linear))


def _on_diagonal(term: Expr, i: Index, j: Index) -> bool:
    _, factors = open_sums(term)
    if delta(i, j, i.range) in factors:
        return True
    deltas = [factor.children for factor in factors if isinstance(factor, Delta)]
    rows, columns = ({side for pair in deltas if index in pair for side in pair} - {index} for index in (i, j))
    return bool(rows & columns)
