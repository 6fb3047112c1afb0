"""A delta on an output index places values: into a slice or a diagonal, or by a scatter-add. It is never a matrix."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from virdsl.compiler.backends.code.tree import Binding, Code, Stage, Value, ordered
from virdsl.compiler.backends.lowering.base import Lowering
from virdsl.compiler.backends.lowering.gather import integer, slice_of, stride_index
from virdsl.compiler.backends.lowering.sources import may_be_sparse
from virdsl.language.algebra.build import call, factors_of, mul
from virdsl.language.algebra.expr import ZERO, Delta, Expr, Index, Named, Sum, unique
from virdsl.language.algebra.indexed import open_sums, substitute, total, uses

Subscripts = Callable[[Callable[[Code], str]], str]
_UFUNCS = {"+": "add", "-": "subtract", "*": "multiply", "/": "divide"}


@dataclass(frozen=True)
class Placement:
    """`value` is added where each output index equals its position: a constant, or an index plus a constant."""

    positions: dict[Index, Expr]
    value: Expr


def _targets(factors: Sequence[Expr], summed: Sequence[Index]) -> dict[Index, tuple[Expr, Expr]]:
    """The output indices that a delta ties to summed ones or to constants, with that position and the delta."""
    found: dict[Index, tuple[Expr, Expr]] = {}
    for factor in factors:
        if isinstance(factor, Delta):
            for index, position in (factor.children, factor.children[::-1]):
                decided = set(position.free) <= set(summed) and not factor.range.batched
                if decided and isinstance(index, Index) and index not in summed and index.range == factor.range:
                    found.setdefault(index, (position, factor))
    return found


def find(term: Expr) -> Placement | None:
    summed, factors = open_sums(term, lambda factor: any(isinstance(f, Delta) for f in factors_of(factor.children[0])))
    targets = _targets(factors, summed)
    gathered = {
        index
        for position, _ in targets.values()
        if position.free and not stride_index(position)
        for index in position.free
    }
    simple = {out: pair for out, pair in targets.items() if not gathered.intersection(pair[0].free)}
    positions = {out: position for out, (position, _) in simple.items()}
    runs = [position for position in positions.values() if position.free]
    # Two subscripts may share an index only as a diagonal.
    if len(unique(runs)) != len(unique(run.free for run in runs)) or len(runs) > len(unique(runs)) + 1:
        return None
    rest = mul(*(factor for factor in factors if factor not in [pair[1] for pair in simple.values()]))
    if len(runs) == len(unique(runs)) and (pair := _free_diagonal(rest, [*summed, *targets])):
        along = pair[0].fresh()
        positions |= dict.fromkeys(pair, along)
    if not positions:
        return None
    kept = {index for position in positions.values() for index in position.free}
    value = substitute(rest, dict(positions.items()))
    return Placement(positions, total([index for index in summed if index not in kept], value))


def _free_diagonal(product: Expr, used: Sequence[Index]) -> tuple[Index, Index] | None:
    for factor in factors_of(product):
        if isinstance(factor, Delta) and isinstance(factor.left, Index) and isinstance(factor.right, Index):
            pair = (factor.left, factor.right)
            if all(index.range == factor.range and index not in used and not index.range.batched for index in pair):
                return pair
    return None


def accumulate(lower: Lowering, dense: Value | None, placed: Sequence[Placement], out: tuple[Index, ...]) -> Value:
    coder = lower.coder
    targets = [_target(lower, placement, out) for placement in placed]
    stage = max(value.stage for _, value, _ in targets)
    if dense is None:
        targets.sort(key=lambda target: -target[2])
        in_columns = len(out) == 2 and all(list(placement.positions) == [out[1]] for placement in placed)
        sparse = in_columns and any(axes == 2 and may_be_sparse(value) for _, value, axes in targets)
        start = coder.call("sparse_zeros" if sparse else "np.zeros", lower.shape(out)).code
    elif dense.indices == out and not may_be_sparse(dense.code) and _is_fresh_float(dense.code, stage):
        start = dense.code
    elif dense.indices == out:
        start = coder.call("np.array", dense.code, coder.text("float")).code
    else:
        start = coder.call("np.full", lower.shape(out), coder.aligned(dense, out), coder.text("float")).code
    parts, statements = list(start.parts), []

    def part(code: Code) -> str:
        parts.append(code)
        return f"{{{len(parts) - 1}}}"

    for number, (subscripts, value, axes) in enumerate(targets):
        target = subscripts(part)
        if dense is None and number == 0:
            # Working in place saves a temporary as large as the data.
            steps = _in_place(value)
            if len(steps) > 1 and axes == len(out) and "diagonal_of" not in target and not lower.plan.request.sparse:
                (_, first), (operator, second), *steps = steps
                statements.append("with unbuffered():")
                statements.append(f"    np.{_UFUNCS[operator]}({part(first)}, {part(second)}, out={target})")
                target = f"    {target}"
            statements += [f"{target} {operator}= {part(operand)}" for operator, operand in steps]
        elif value.template == "-{0}":
            statements.append(f"{target} -= {part(value.parts[0])}")
        else:
            statements.append(f"{target} += {part(value)}")
    return coder.make(start.template, parts, out, binding=start.binding, needs=start.needs, then=statements)


def _is_fresh_float(code: Code, stage: Stage) -> bool:
    """Whether computing it again gives a new array of floats, at no more cost than copying it."""
    arithmetic = code.binding in (Binding.SUM, Binding.PRODUCT) and "@" not in code.template
    return arithmetic and not code.then and not code.seam and code.stage >= max(stage, Stage.STATE)


def _in_place(value: Code) -> list[tuple[str, Code]]:
    operator = value.template.removeprefix("{0} ").removesuffix(" {1}")
    if value.stage == Stage.DATA and not value.cheap and not value.then and operator in _UFUNCS:
        return [*_in_place(value.parts[0]), (operator, value.parts[1])]
    return [("", value)]


def _target(lower: Lowering, placement: Placement, out: tuple[Index, ...]) -> tuple[Subscripts, Code, int]:
    """How to write the target, the value that goes there, and how many axes that has."""
    coder, positions = lower.coder, placement.positions
    runs = [index for index in out if index in positions and positions[index].free]
    pair = [index for index in runs if sum(positions[other] == positions[index] for other in runs) == 2]
    others = [index for index in out if index not in pair]
    subscripts: list[Code] = []
    axes: list[Index] = []
    for index in others + pair[:1]:
        position = positions.get(index, index)
        axes += position.free
        if position == index:
            subscripts.append(coder.text(":"))
        else:
            subscripts.append(
                slice_of(lower, position, index.range)
                if position.free
                else integer(lower, position - index.range.first).code
            )
    places = tuple(out.index(index) for index in pair)
    trailing = places == (len(out) - 2, len(out) - 1)
    array = (
        "{out}" if not pair else "diagonal_of({out})" if trailing else f"diagonal_of({{out}}, {places[0]}, {places[1]})"
    )

    def write(part: Callable[[Code], str]) -> str:
        return f"{array}[{', '.join(map(part, subscripts))}]"

    return write, lower.aligned(placement.value, axes), len(axes)


def pooled(lower: Lowering, expr: Sum) -> Expr | None:
    """A trial value's factors, taken out of a sum by group, so that the rows are summed once for all trials."""
    factors = factors_of(expr.body)
    targets = _targets(factors, expr.indices)
    rows = {index for position, _ in targets.values() for index in position.free}
    heads = {position: out for out, (position, _) in targets.items()}
    tried = [factor for factor in factors if not lower.sources.stand_ins.keys().isdisjoint(factor.latents)]
    outside = substitute(mul(*tried), heads)
    if not (tried and rows and lower.plan.request.method == "gibbs") or uses(outside, rows):
        return None
    if any(index.range.batched for index in expr.indices) or any(factor in tried for _, factor in targets.values()):
        return None
    shared = [index for index in expr.indices if index in outside.free]
    sums = total([i for i in expr.indices if i not in shared], mul(*(f for f in factors if f not in tried)))
    totals = Named("group totals", sums.free, sums)
    # A group with no rows must give 0 even where the trial overflows.
    return total(shared, call("where", totals, totals * outside, ZERO))


def scattered(lower: Lowering, expr: Sum, order: Sequence[Index]) -> Value | None:
    """A sum that a delta sends to positions that are looked up, such as the groups of the rows."""
    factors = factors_of(expr.body)
    targets = _targets(factors, expr.indices)
    if not targets:
        return None
    heads = ordered(list(targets), order)
    positions = {out: targets[out][0] for out in heads}
    rest = substitute(
        mul(*(f for f in factors if f not in [pair[1] for pair in targets.values()])), dict(positions.items())
    )
    along = ordered([index for position in positions.values() for index in position.free], ())
    value = total([index for index in expr.indices if index not in along], rest)
    tails = ordered([index for index in value.free if index not in along], order)
    where = [lower.coder.aligned(integer(lower, positions[out] - out.range.first), along) for out in heads]
    values = lower.aligned(value, (*along, *tails))
    keys = [name for code in where for name in code.about if name not in lower.plan.graph.axes]
    hint = " ".join((*(values.about[:2] or ["count"]), "by", *(keys[:1] or ["position"])))
    arguments = (lower.shape((*heads, *tails)), lower.coder.tuple_of(where), values)
    return lower.coder.call("scatter_add", *arguments, indices=(*heads, *tails), sums=True, hint=hint)
