"""The update of a Gaussian block."""

from __future__ import annotations

import math
from dataclasses import replace

from virdsl.compiler.augment.joint import Unknown
from virdsl.compiler.backends.code.printer import Body, Closure, Line, named_after
from virdsl.compiler.backends.code.tree import Code, Stage, Value
from virdsl.compiler.backends.lowering.gather import integer
from virdsl.compiler.backends.lowering.reading import Reading
from virdsl.compiler.backends.updates.closed_form import least_precision
from virdsl.compiler.backends.updates.fallbacks import bounds_of
from virdsl.compiler.conjugacy.blocks import is_wide
from virdsl.compiler.conjugacy.updates import Block, Part, PriorScale, Slot
from virdsl.language.algebra.build import delta
from virdsl.language.algebra.expr import ONE, ZERO, Call, Expr, Index, Named, Num, Range
from virdsl.language.algebra.indexed import at, scatter, total

# A known cell inside a block is held still by this precision. Cholesky's method is not harmed by a large diagonal.
PIN = 2.0**200


def pinned_entropy(unknown: Unknown, prec: float = PIN) -> Expr:
    """What the known cells add to the entropy of their block."""
    return total(unknown.indices, 1 - unknown.free) * (math.log(2 * math.pi * math.e / prec) / 2)


def _layout(slot: Slot) -> tuple[Index, ...]:
    return tuple(slot.unknown.indices[axis] for axis in (*slot.batch, *slot.inner))


def _order(slot: Slot) -> tuple[int, ...] | None:
    """The transposition from the slot's layout back to the variable's."""
    layout = _layout(slot)
    return None if layout == slot.unknown.indices else tuple(layout.index(index) for index in slot.unknown.indices)


def to_slot(read: Reading, slot: Slot, expr: Expr) -> Code:
    """An expression over a variable's elements, with the batch axes first and the others run together."""
    layout = _layout(slot)
    code = read.lower.full(expr, layout)
    if len(slot.inner) == 1:
        return code
    indices = (*layout[: len(slot.batch)], Range(ONE, slot.length).index("i"))
    return read.coder.call("np.reshape", code, read.lower.shape(indices), indices=indices).code


def _from_slot(read: Reading, part: Part, slot: Slot, vector: Code) -> Code:
    coder, lead = read.coder, "..., " * bool(slot.batch)
    start, stop = (integer(read.lower, end).code for end in (slot.start, slot.start + slot.length))
    if not slot.inner:
        vector = coder.view(vector, f"[{lead}{{1}}]", [start]).code
    elif len(part.slots) > 1:
        ends = "{1}" * (slot is not part.slots[0]) + ":" + "{2}" * (slot is not part.slots[-1])
        vector = coder.view(vector, f"[{lead}{ends}]", [start, stop if "{2}" in ends else start]).code
    if len(slot.inner) > 1:
        vector = coder.view(vector, ".reshape{1}", [read.lower.shape(_layout(slot))]).code
    return coder.aligned(Value(vector, _layout(slot)), slot.unknown.indices)


def _at_members(part: Part, slot: Slot, value: Expr) -> Expr:
    """A value for each element of a variable, at its place in the part's vector."""
    own, fresh = slot.unknown.indices, [index.fresh() for index in slot.unknown.indices]
    places = [at(place, own, fresh) for place in slot.locate(slot.unknown.element)]
    return scatter(fresh, at(value, own, fresh), places, part.indices)


def _on_diagonal(block: Block, part: Part, slot: Slot, value: Expr) -> Expr:
    """The same on the diagonal of the part's precision."""
    no_lag = delta(block.lag, ONE, block.lag.range) if block.lag and part is block.bulk else ONE
    diagonal = no_lag * delta(part.row, part.column, part.positions)
    return diagonal * Named("diagonal", part.indices, _at_members(part, slot, value)) if value != ZERO else ZERO


def _pinned(block: Block) -> Block:
    def pinned(part: Part, precision: Expr | None, linear: Expr | None) -> tuple[Expr, Expr]:
        precision, linear = precision or ZERO, linear or ZERO
        for slot in part.slots:
            pin = PIN * (1 - slot.unknown.free)
            precision += _on_diagonal(block, part, slot, pin)
            linear += _at_members(part, slot, pin * slot.unknown.known)
        return precision, linear

    precision, linear = pinned(block.bulk, block.precision, block.linear)
    block = replace(block, precision=precision, linear=linear)
    if block.border is None:
        return block
    precision, linear = pinned(block.border, block.border_precision, block.border_linear)
    return replace(block, border_precision=precision, border_linear=linear)


def _arguments(read: Reading, block: Block) -> dict[str, Code]:
    bulk, border = block.bulk, block.border
    if low := block.low_rank:
        lead = next(slot.start for slot in bulk.slots if is_wide([slot.unknown], read.plan.request))
        return {
            "design": read.full(low.design, (low.along, bulk.row)),
            "weight": read.at(low.weight, [low.along]),
            "response": read.full(low.response, [low.along]),
            "diagonal": read.full(low.diagonal, [bulk.row]),
            "linear": read.full(low.linear, [bulk.row]),
            "lead": integer(read.lower, lead).code,
        }
    matrix = (*([block.lag] if block.lag else []), bulk.row, bulk.column)
    arguments = {
        "prec": read.full(block.precision, (*bulk.batch, *matrix), None if block.lag else matrix),
        "linear": read.full(block.linear, bulk.indices),
    }
    if border:
        arguments["cross"] = read.full(block.cross or ZERO, (*bulk.indices, border.column), (bulk.row, border.column))
        arguments["border_prec"] = read.full(block.border_precision or ZERO, (border.row, border.column))
        arguments["border_linear"] = read.full(block.border_linear or ZERO, [border.row])
    return arguments


def _kind(block: Block) -> list[str]:
    if block.border:
        return ["bordered", "banded"] if block.lag else ["bordered"]
    return ["wide" if block.low_rank else "banded" if block.lag else "batched" if block.bulk.batch else "dense"]


def _is_bare(block: Block) -> bool:
    """Whether the stacked vector is just its one variable, so that a sampler need not keep both."""
    (slot, *others) = block.bulk.slots
    return (
        not others and not block.border and len(slot.inner) == 1 and _order(slot) is None and slot.unknown.free == ONE
    )


def share_attributes(read: Reading, block: Block) -> None:
    if read.sampling and _is_bare(block):
        read.sources.alias(block.bulk.name, block.members[0].name)


def _scaled_draw(read: Reading, block: Block, scale: PriorScale, arguments: dict[str, Code]) -> list[Line | Closure]:
    unknown, row = scale.unknown, [block.bulk.row]
    assert block.low_rank is not None
    arguments = arguments | {"diagonal": read.full(block.low_rank.diagonal - scale.diagonal, row)}
    arguments |= {"scaled": read.full(scale.diagonal, row), "scale": (held := read.sources.held(unknown.name))}
    with read.sources.standing_in(unknown.name, "trial"):
        density = Closure("log_density(trial)", read.lower.aligned(read(scale.log_density, stack=False), ()))
    arguments["diagonal"].called("prior diagonal")
    arguments["linear"].called("prior linear")
    others = read.coder.number(scale.power), read.coder.text("log_density")
    drawn = read.draw("draw_scaled_wide", *arguments.values(), *others, **bounds_of(read, unknown))
    targets = read.sources.held(block.bulk.name), held
    return [density, Line("{0}, {1} = {2}", (*targets, drawn.called("drawn")), named_after(arguments))]


def block_update(read: Reading, block: Block) -> Body:
    if block.scanned:
        return _scan(read, block)
    if block.ridge and not read.sampling:
        form, (i, j) = block.ridge, (block.bulk.row, block.bulk.column)
        gram = total([form.along], form.weight * form.design * at(form.design, [i], [j]))
        block = replace(block, precision=gram + delta(i, j, i.range) * Named("diagonal", (i,), form.diagonal))
    arguments = _arguments(read, _pinned(block))
    names = named_after(arguments)
    sources = read.sources
    if read.sampling:
        fresh = _kind(block) == ["dense"] and arguments["prec"].stage == Stage.STATE and arguments["prec"].then
        spent = {"overwrite": read.coder.text("True")} if fresh else {}
        drawn = read.draw("_".join(("draw", *_kind(block))), *arguments.values(), **spent)
        targets = ", ".join(f"s.{sources.attribute(part.name)}" for part in block.parts)
        lines: list[Line | Closure] = [Line(f"{targets} = {{0}}", (drawn,), names)]
        lines = _scaled_draw(read, block, block.scale, arguments) if block.scale else lines
        for part in () if _is_bare(block) else block.parts:
            for slot in part.slots:
                values = _from_slot(read, part, slot, sources.held(part.name))
                lines.append(read.assign(slot.unknown.name, read.keeping_known(slot.unknown, values)))
        return lines
    ridge = {}
    if block.ridge:
        ridge = {
            "weight": read.at(block.ridge.weight, ()),
            "diagonal": read.full(block.ridge.diagonal, [block.bulk.row]),
        }
    factor = read.kernel("".join(map(str.title, _kind(block))) + "Gaussian", *arguments.values(), **ridge)
    lines = [read.assign(block.bulk.name, factor, names)]
    for part in block.parts:
        for slot in part.slots:
            unknown, named = slot.unknown, _rearrangement(read, slot)
            if unknown.free != ONE:
                named |= {"free": read.free(unknown), "known": read.lower.aligned(unknown.known, unknown.indices)}
            place = {
                "border": read.coder.text(str(part is block.border)),
                "start": integer(read.lower, slot.start).code,
            }
            lines.append(
                read.assign(unknown.name, read.kernel("BlockMember", sources.held(block.bulk.name), **place, **named))
            )
    return lines


def _rearrangement(read: Reading, slot: Slot) -> dict[str, Code]:
    order = {"order": read.coder.text(str(_order(slot)))} if _order(slot) else {}
    return {"size": read.lower.shape(_layout(slot)), **order}


def _scan(read: Reading, block: Block) -> list[Line]:
    (slot,) = block.bulk.slots
    unknown, part = slot.unknown, block.bulk
    least, middle = least_precision(unknown)
    precision, linear = _on_diagonal(block, part, slot, least), _at_members(part, slot, least * middle)
    arguments = _arguments(read, replace(block, precision=block.precision + precision, linear=block.linear + linear))
    names = named_after(arguments)
    limits = {"lower": unknown.lower, "upper": unknown.upper} if unknown.bounded else {}
    named = {key: to_slot(read, slot, value) for key, value in limits.items()}
    if unknown.free != ONE:
        named["free"] = to_slot(read, slot, Call("!=", (unknown.free, ZERO)))
    current = to_slot(read, slot, read(unknown.element))
    if block.low_rank:
        del arguments["lead"]
        return [read.assign(unknown.name, read.kernel("ascend_wide", *arguments.values(), current), names)]
    if read.sampling:
        drawn = read.draw("scan_normal", *arguments.values(), current, **named)
        return [read.assign(unknown.name, _from_slot(read, block.bulk, slot, drawn), names)]
    factor = read.kernel("ascend_normal", *arguments.values(), current, **named, **_rearrangement(read, slot))
    return [read.assign(unknown.name, factor, names)]


def block_start(read: Reading, block: Block) -> list[Line]:
    """The stacked vectors of the members' start values."""
    if block.scanned or (read.sampling and _is_bare(block)):
        return []
    vectors = []
    for part in block.parts:
        members = [to_slot(read, slot, read(slot.unknown.element)) for slot in part.slots]
        stack = read.kernel("np.concatenate", read.coder.tuple_of(members), axis=read.coder.number(-1))
        vectors.append(stack if len(members) > 1 else members[0])
    if read.sampling:
        return [read.assign(part.name, vector) for part, vector in zip(block.parts, vectors, strict=True)]
    named = {"lags": read.coder.number(block.bulk.lags)} if block.lag else {}
    if block.low_rank:
        named["rows"] = read.lower.length(block.low_rank.along.range)
    return [read.assign(block.bulk.name, read.kernel("PointGaussian", *vectors, **named))]


def dense_elements(block: Block) -> Expr | None:
    """How many numbers the block's precision has, unless that is plainly few."""
    side = block.bulk.positions.length
    count = block.low_rank.along.range.length * side if block.low_rank else side * side * (block.bulk.lags + 1)
    if block.border:
        count += side * block.border.positions.length
    if isinstance(count, Num):
        return None
    for index in block.bulk.batch:
        count *= ONE if index.range.batched else index.range.length
    return count
