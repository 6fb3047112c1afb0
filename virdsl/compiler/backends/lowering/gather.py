"""Subscripts: an index becomes an axis, a slice or an array of positions."""

from __future__ import annotations

from collections.abc import Sequence

from virdsl.compiler.backends.code.tree import Binding, Code, Stage, Value, ordered, slots
from virdsl.compiler.backends.lowering.base import Lowering
from virdsl.compiler.backends.lowering.sources import Source
from virdsl.language.algebra.expr import ZERO, Add, Call, Expr, Index, Label, Mul, Num, Range, Ref, Size


def _is_integer(lower: Lowering, expr: Expr) -> bool:
    """Whether its code has an integer type."""
    match expr:
        case Num(value):
            return value.is_integer()
        case Add() | Mul() | Call("clip" | "min" | "max"):
            return all(_is_integer(lower, child) for child in expr.children)
        case Ref(name=name, latent=False) if variable := lower.plan.graph.variables.get(name):
            return variable.values_on is not None and not variable.statements
    return isinstance(expr, Size | Index | Label)


def integer(lower: Lowering, expr: Expr) -> Value:
    value = lower(expr)
    if not _is_integer(lower, expr):
        template = "{0}.astype(int, copy=False)" if value.indices else "int({0})"
        value = lower.coder.make(
            template, [value.code], value.indices, needs=[Binding.ATOM] * bool(value.indices), cheap=not value.indices
        )
    if value.indices and not value.code.cheap and not value.code.hint:
        value.code.hint = " ".join(
            (*[name for name in value.code.about if name not in lower.plan.graph.axes][:1], "index")
        )
    return value


def counter(lower: Lowering, index: Index) -> Value:
    """The values of an index."""
    first = integer(lower, index.range.first).code
    if index.range.batched:
        parts = [first, lower.sources.row_count()]
        return lower.coder.make("row_numbers(data, {0}, {1})", parts, [index], hint=f"{index.name} values")
    stop = integer(lower, index.range.last + 1).code
    return lower.coder.call("np.arange", first, stop, indices=[index], hint=f"{index.name} values")


def stride_index(position: Expr) -> Index | None:
    """The i of `i + constant`, where that can be a slice."""
    if len(position.free) == 1 and not position.varies and not (position - position.free[0]).free:
        return None if position.free[0].range.batched else position.free[0]
    return None


def slice_of(lower: Lowering, position: Expr, positions: Range) -> Code:
    """`position`, which is an index plus a constant, as a slice of an axis."""
    (index,) = position.free
    start = position - index + index.range.first - positions.first
    stop = start + index.range.length
    ends = [
        lower.coder.text("") if end == edge else integer(lower, end).code
        for end, edge in ((start, ZERO), (stop, positions.length))
    ]
    return lower.coder.make("{0}:{1}", ends, cheap=True).code


def subscripted(lower: Lowering, base: Code, subscripts: Sequence[Code | None], indices: Sequence[Index]) -> Value:
    """`base[...]`, where None takes a whole axis. An array among the subscripts makes it a copy."""
    given = list(subscripts)
    while given and given[-1] is None:
        given.pop()
    if not given:
        return Value(base, tuple(indices))
    parts = [subscript or lower.coder.text(":") for subscript in given]
    return lower.coder.view(base, f"[{slots(len(parts), 1)}]", parts, indices)


def take(lower: Lowering, source: Source, positions: Sequence[Expr]) -> Value:
    """The elements of an array at these positions."""
    source.code.axes = source.ranges
    basic: list[Code | None] = []
    left: list[tuple[Expr, Range]] = []
    for position, axis in zip(positions, source.ranges, strict=True):
        if not position.free:
            basic.append(integer(lower, position - axis.first).code)
        elif _is_whole(position, axis) or (stride_index(position) is None or not _alone(position, positions)):
            basic.append(None)
            left.append((position, axis))
        else:
            basic.append(slice_of(lower, position, axis))
            left.append((position.free[0], position.free[0].range))
    axes = [
        position if isinstance(position, Index) and position.range == axis else axis.index("")
        for position, axis in left
    ]
    value = subscripted(lower, source.code, basic, axes)
    arrays = [
        place
        for place, (position, axis) in enumerate(left)
        if not _is_whole(position, axis) or not _alone(position, positions)
    ]
    if not arrays:
        return value
    if len(arrays) > 1:
        arrays = list(range(arrays[0], arrays[-1] + 1))
    found = [_offsets(lower, *left[place]) for place in arrays]
    common = ordered([index for array in found for index in array.indices], ())
    common = found[0].indices if len(found) == 1 else common
    parts = [lower.coder.text(":")] * arrays[0] + [lower.coder.aligned(array, common) for array in found]
    indices = (*axes[: arrays[0]], *common, *axes[arrays[-1] + 1 :])
    return lower.coder.make(f"{{0}}[{slots(len(parts), 1)}]", [value.code, *parts], indices, needs=[Binding.ATOM])


def _offsets(lower: Lowering, position: Expr, axis: Range) -> Value:
    """Positions counted from 0. Those of the rows at hand are within the batch, and so are never hoisted."""
    if axis.batched:
        return lower.coder.call("np.arange", lower.sources.row_count(), indices=position.free, stage=Stage.STATE)
    return integer(lower, position - axis.first)


def _is_whole(position: Expr, axis: Range) -> bool:
    return isinstance(position, Index) and position.range == axis


def _alone(position: Expr, positions: Sequence[Expr]) -> bool:
    """Whether no other subscript uses its indices."""
    return sum(bool(set(position.free) & set(other.free)) for other in positions) == 1
