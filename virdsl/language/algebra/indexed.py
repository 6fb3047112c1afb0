"""Sums, substitution and matrix functions: all that binds or replaces an index."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace

from virdsl.language.algebra.build import (
    add,
    call,
    delta,
    factors_of,
    log,
    mul,
    power,
    split_number,
    split_power,
    terms_of,
)
from virdsl.language.algebra.expr import (
    ONE,
    Add,
    Call,
    Delta,
    Expr,
    Index,
    Matrix,
    Moment,
    Mul,
    Named,
    Pow,
    Recursion,
    Ref,
    Sum,
)

Binder = Sum | Matrix | Recursion


def uses(expr: Expr, indices: Iterable[Index]) -> bool:
    return any(index in expr.free for index in indices)


def rebuild(expr: Expr, children: Sequence[Expr]) -> Expr:
    """The same kind of node over new children."""
    if all(new is old for new, old in zip(children, expr.children, strict=True)):
        return expr
    match expr:
        case Add():
            return add(*children)
        case Mul():
            return mul(*children)
        case Pow():
            return power(*children)
        case Call():
            return call(expr.function, *children)
        case Sum():
            return total(expr.indices, children[0])
        case Delta():
            return delta(children[0], children[1], expr.range)
        case Matrix(function="inverse"):
            return inverse(expr.row, expr.column, children[0], tuple(children[1:]), expr.symmetric)
        case Matrix():
            return logdet(expr.row, expr.column, children[0], expr.symmetric)
        case Recursion():
            return replace(expr, body=children[0], indices=tuple(children[1:]))
        case Named():
            return Named(expr.label, tuple(children[:-1]), children[-1])
    assert isinstance(expr, Ref | Moment)
    return replace(expr, indices=tuple(children))


def transform(expr: Expr, rule: Callable[[Expr], Expr]) -> Expr:
    """Apply `rule` to every node, children first."""
    done: dict[Expr, Expr] = {}

    def visit(node: Expr) -> Expr:
        if node not in done:
            done[node] = rule(rebuild(node, [visit(child) for child in node.children]))
        return done[node]

    return visit(expr)


def rebind(expr: Binder) -> Binder:
    """The same expression with new bound indices."""
    fresh = tuple(index.fresh() for index in expr.bound)
    body = at(expr.body, expr.bound, fresh)
    if isinstance(expr, Recursion):
        return replace(expr, time=fresh[0], lag=expr.lag and fresh[1], body=body)
    return Sum(fresh, body) if isinstance(expr, Sum) else replace(expr, row=fresh[0], column=fresh[1], body=body)


def substitute(expr: Expr, mapping: Mapping[Expr, Expr]) -> Expr:
    """Replace subexpressions, all at once and without capturing an index."""
    touched = {index for pair in mapping.items() for side in pair for index in side.free}
    indices_only = all(isinstance(key, Index) for key in mapping)
    done = dict(mapping)

    def visit(node: Expr) -> Expr:
        if node in done:
            return done[node]
        if indices_only and not any(index in mapping for index in node.free):
            return node
        safe = rebind(node) if isinstance(node, Binder) and touched.intersection(node.bound) else node
        done[node] = rebuild(safe, [visit(child) for child in safe.children])
        return done[node]

    return visit(expr)


def at(expr: Expr, indices: Sequence[Index], positions: Sequence[Expr]) -> Expr:
    """`expr` with each of `indices` set to a position."""
    return substitute(expr, dict(zip(indices, positions, strict=True)))


def open_sums(term: Expr, only: Callable[[Expr], bool] = lambda _: True) -> tuple[list[Index], list[Expr]]:
    """Write a product that has sums among its factors as one sum over a product."""
    summed: list[Index] = []
    factors: list[Expr] = []
    for factor in factors_of(term):
        if isinstance(factor, Sum) and only(factor):
            opened = rebind(factor)
            summed += opened.bound
            factors += factors_of(opened.body)
        else:
            factors.append(factor)
    return summed, factors


def _sifted(factor: Expr, summed: Sequence[Index]) -> tuple[Index, Expr] | None:
    """The summed index that a delta fixes, and its value. A random position keeps its sum over the cases."""
    if isinstance(factor, Delta) and not factor.varies:
        for index, position in ((factor.right, factor.left), (factor.left, factor.right)):
            whole = isinstance(index, Index) and index.range == factor.range
            if whole and isinstance(index, Index) and index in summed and index not in position.free:
                return index, position
    return None


def total(indices: Sequence[Index], body: Expr) -> Expr:
    """The sum of `body` over `indices`, with deltas used up and constant factors taken out."""
    if not indices:
        return body
    if len(terms := terms_of(body)) != 1:
        return add(*(total(indices, term) for term in terms))
    inner, factors = open_sums(body, lambda factor: uses(factor, indices))
    summed = [*indices, *inner]
    for factor in factors:
        if sifted := _sifted(factor, summed):
            summed.remove(sifted[0])
            return total(summed, substitute(mul(*factors), {sifted[0]: sifted[1]}))
    inside = mul(*(factor for factor in factors if uses(factor, summed)))
    outside = [factor for factor in factors if not uses(factor, summed)]
    for index in summed:
        if index not in inside.free:
            # The number of rows in a batch is a statistic like any other, so that it is scaled like the others.
            outside.append(Sum((index,), ONE) if index.range.batched else index.range.length)
    used = tuple(index for index in summed if index in inside.free)
    if isinstance(inside, Add):
        return add(*(mul(*outside, term) for term in terms_of(total(used, inside))))
    return mul(*outside, Sum(used, inside) if used else inside)


def scatter(summed: Sequence[Index], body: Expr, positions: Sequence[Expr], out: Sequence[Index]) -> Expr:
    """Element `out` of the array that collects `body` at `positions`."""
    assert not set(summed) & set(out)
    deltas = (delta(index, position, index.range) for index, position in zip(out, positions, strict=True))
    return total(summed, mul(body, *deltas))


def _split_matrix(row: Index, column: Index, body: Expr) -> tuple[Expr, Expr, Expr | None]:
    """A matrix as a scalar times a core, and the core's diagonal (at `row`) if it is diagonal."""
    scalar = mul(*(factor for factor in factors_of(body) if not uses(factor, (row, column))))
    core = mul(*(factor for factor in factors_of(body) if uses(factor, (row, column))))
    diagonal = at(core, [column], [row]) if Delta(row, column, row.range) in factors_of(core) else None
    return scalar, core, diagonal


def _is_inverse(core: Expr, row: Index, column: Index) -> bool:
    return (
        isinstance(core, Matrix)
        and core.function == "inverse"
        and set(core.at) == {row, column}
        and (core.symmetric or core.at[0] == row)
        and not any(index in core.body.free and index not in core.bound for index in (row, column))
    )


def _scaling(row: Index, column: Index, core: Expr) -> tuple[Expr, Expr]:
    """A matrix as diag(s) M diag(s): s at `row`, and M."""
    scale = mul(*(factor for factor in factors_of(core) if column not in factor.free))
    inner = mul(*(factor for factor in factors_of(core) if row in factor.free and column in factor.free))
    splits = inner != ONE and scale * inner * at(scale, [row], [column]) == core
    return (scale, inner) if splits else (ONE, core)


def inverse(row: Index, column: Index, body: Expr, element: tuple[Expr, ...], symmetric: bool = False) -> Expr:
    scalar, core, diagonal = _split_matrix(row, column, body)
    if diagonal is not None:
        return delta(element[0], element[1], row.range) / (scalar * at(diagonal, [row], element[:1]))
    if isinstance(core, Matrix) and _is_inverse(core, row, column):
        return at(core.body, core.bound, element) / scalar
    scale, inner = _scaling(row, column, core)
    if scale != ONE:
        ends = mul(*(at(scale, [row], [end]) for end in element))
        return inverse(row, column, inner, element, symmetric) / (scalar * ends)
    symmetric = symmetric or (isinstance(core, Ref) and core.domain == "positive_definite")
    return rebind(Matrix("inverse", row, column, core, element, symmetric)) / scalar


def logdet(row: Index, column: Index, body: Expr, definite: bool = True) -> Expr:
    """Of a positive definite matrix, or else the log of the absolute determinant of any."""

    def log_size(x: Expr) -> Expr:
        return log(x if definite else call("abs", x))

    scalar, core, diagonal = _split_matrix(row, column, body)
    scale, inner = _scaling(row, column, core)
    if diagonal is not None:
        rest = total([row], log_size(diagonal))
    elif scale != ONE:
        rest = total([row], log(scale**2)) + logdet(row, column, inner, definite)
    elif isinstance(core, Matrix) and _is_inverse(core, row, column):
        rest = -logdet(core.row, core.column, core.body, definite)
    else:
        rest = rebind(Matrix("logdet", row, column, core, symmetric=definite))
    return row.range.length * log_size(scalar) + rest


def log_sum_exp_of(expr: Expr) -> tuple[tuple[Index, ...], Expr] | None:
    """The indices and the v of log(sum(exp(v))), which has a value even where exp(v) overflows."""
    match expr:
        case Call("log", (Sum(indices, Call("exp", (exponent,))),)):
            return indices, exponent
    return None


def refs_of(expr: Expr, names: Iterable[str]) -> list[Ref]:
    """The distinct elements of these latent variables in `expr`."""
    return [node for node in expr.walk() if isinstance(node, Ref) and node.latent and node.name in names]


def has_call(expr: Expr, function: str) -> bool:
    """Whether `expr` applies this function to something random."""
    return any(isinstance(node, Call) and node.function == function and node.latents for node in expr.walk())


def inner_indices(expr: Expr) -> set[Index]:
    """The indices that are bound somewhere inside `expr`."""
    return {index for node in expr.walk() for index in node.bound}


def tidy_signs(expr: Expr) -> Expr:
    """Write -c (-a - b) as c (a + b), and (-a + b)^2 as (a - b)^2."""

    def starts_negative(factor: Expr) -> bool:
        return isinstance(factor, Add) and split_number(factor.terms[0])[0] < 0

    def rule(node: Expr) -> Expr:
        base, exponent = split_power(node)
        if exponent == 2 and starts_negative(base):
            return (-base) ** 2
        if isinstance(node, Mul) and any(map(starts_negative, node.factors)):
            return mul(*(part for f in node.factors for part in ((-ONE, -f) if starts_negative(f) else (f,))))
        return node

    return transform(expr, rule)
