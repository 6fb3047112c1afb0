"""A sum of products as a chain of matrix products, in the order that leaves the least work in the loop.

An index that only data carries is summed in set-up, where it costs next to nothing. X'X and X'y come from that alone.
"""

from __future__ import annotations

import itertools
import math
import string
from collections.abc import Callable, Sequence
from functools import cache

from virdsl.compiler.backends.code.tree import Binding, Coder, Stage, Value, ordered
from virdsl.compiler.backends.lowering.base import Lowering
from virdsl.compiler.backends.lowering.sources import may_be_sparse
from virdsl.language.algebra.build import factors_of, split_power
from virdsl.language.algebra.expr import Add, Index, Num, Range, Size, Sum

MOST_OPERANDS_TO_SEARCH = 8

Tree = int | tuple["Tree", "Tree"]


def nominal_length(lower: Lowering, positions: Range) -> float:
    """A guess at a length, from structure alone, since the code must not depend on the data's sizes."""
    if isinstance(length := positions.length, Num):
        return length.value
    axes = [node.axis for node in positions.last.walk() if isinstance(node, Size)]
    if any(axis in lower.plan.request.wide_axes for axis in axes):
        return 1e5
    leading = [
        variable.axes[0] for variable in lower.plan.graph.variables.values() if variable.observed and variable.axes
    ]
    return 2e3 if positions.batched or any(axis in leading for axis in axes) else 30


def contract(lower: Lowering, expr: Sum, order: Sequence[Index]) -> Value:
    coder, factors = lower.coder, factors_of(expr.body)
    if len(factors) == 1 and split_power(factors[0])[1] == 2 and not expr.free:
        factors = (split_power(factors[0])[0],) * 2
    operands = [lower(factor, order) for factor in factors]
    for factor, operand in zip(factors, operands, strict=True):
        if isinstance(factor, Add) and factor.varies:
            operand.code.called("residual")
    spare = [index for index in expr.indices if not any(index in operand.indices for operand in operands)]
    counts = [
        coder.make("{0}", [lower.length(index.range)], sums=True, cheap=not index.range.batched, hint="count")
        for index in spare
    ]
    if len(spare) == len(expr.indices):
        return lower.multiplied([*counts, *operands], order)
    if len(operands) > MOST_OPERANDS_TO_SEARCH:
        alike = {frozenset(operand.indices): None for operand in operands}
        operands = [lower.multiplied([o for o in operands if set(o.indices) == key], order) for key in alike]

    def kept(members: frozenset[int]) -> list[Index]:
        """The indices of these operands that are still needed once they are multiplied together."""
        outside = {index for place, operand in enumerate(operands) if place not in members for index in operand.indices}
        inside = (index for place in sorted(members) for index in operands[place].indices)
        return [index for index in dict.fromkeys(inside) if index in outside or index not in expr.indices]

    def build(tree: Tree) -> tuple[Value, frozenset[int]]:
        if isinstance(tree, int):
            return _summed(coder, operands[tree], kept(frozenset([tree]))), frozenset([tree])
        (left, ours), (right, theirs) = map(build, tree)
        return _pair(coder, left, right, ordered(kept(ours | theirs), order)), ours | theirs

    tree = _cheapest(lower, operands, kept)
    if not coder.rows_change or not any(index.range.batched and index not in spare for index in expr.indices):
        return lower.multiplied([*counts, build(tree)[0]], order)
    # SVI averages the whole product. Old sums of data times a new covariance could make a variance negative.
    with coder.without_seams():
        result = lower.multiplied([*counts, build(tree)[0]], order)
    code = result.code
    return coder.make("{0}", [code], result.indices, binding=code.binding, sums=True, hint=code.hint)


def _cheapest(lower: Lowering, operands: Sequence[Value], kept: Callable[[frozenset[int]], list[Index]]) -> Tree:
    def size(indices: Sequence[Index]) -> float:
        return math.prod(nominal_length(lower, index.range) for index in dict.fromkeys(indices))

    largest = max(size(operand.indices) for operand in operands)

    @cache
    def best(members: frozenset[int]) -> tuple[float, Tree]:
        first, *others = sorted(members)
        if not others:
            return 0, first
        result = kept(members)
        had_rows = any(index.range.batched for place in members for index in operands[place].indices)
        every_step = lower.coder.rows_change and had_rows and not any(index.range.batched for index in result)
        once = all(operands[place].code.stage <= Stage.DATA for place in members) and size(result) <= largest
        weight = 1e-3 if once and not every_step else 1
        exhaustive = len(operands) <= MOST_OPERANDS_TO_SEARCH
        subsets = (
            [c for count in range(len(others)) for c in itertools.combinations(others, count)]
            if exhaustive
            else [tuple(others[:-1])]
        )
        options = []
        for subset in subsets:
            left = frozenset((first, *subset))
            (left_cost, left_tree), (right_cost, right_tree) = best(left), best(members - left)
            work = size(kept(left) + kept(members - left)) + 2 * size(result)
            options.append((left_cost + right_cost + weight * work, (left_tree, right_tree)))
        return min(options, key=lambda option: option[0])

    return best(frozenset(range(len(operands))))[1]


def _summed(coder: Coder, value: Value, kept: Sequence[Index]) -> Value:
    axes = tuple(axis for axis, index in enumerate(value.indices) if index not in kept)
    if not axes:
        return value
    left = [index for index in value.indices if index in kept]
    argument = f"axis={axes[0] if len(axes) == 1 else axes}" if left else ""
    hint = " ".join(("sum", *value.code.about[:2])) if value.code.stage == Stage.DATA else None
    return coder.make(f"{{0}}.sum({argument})", [value.code], left, needs=[Binding.ATOM], sums=True, hint=hint)


def _pair(coder: Coder, left: Value, right: Value, result: tuple[Index, ...]) -> Value:
    shared = [index for index in left.indices if index in right.indices]
    summed = [index for index in shared if index not in result]
    if not summed:
        return coder.binary("*", left, right, result)
    batch = [index for index in result if index in shared]
    ours, theirs = (
        [index for index in result if index in side.indices and index not in shared] for side in (left, right)
    )
    if ours and theirs and result.index(theirs[0]) < result.index(ours[0]):
        left, right, ours, theirs = right, left, theirs, ours
    elif bool(ours) != bool(theirs) and len(summed) == 1 and not batch:
        # A matrix and a vector go in the order that needs no transpose.
        matrix, vector = (left, right) if ours else (right, left)
        flip = matrix.indices[0] == summed[0] and len(matrix.indices) == 2
        left, right = (vector, matrix) if flip else (matrix, vector)
        ours, theirs = ([], ours + theirs) if flip else (ours + theirs, [])
    hint = None
    if max(left.code.stage, right.code.stage) == Stage.DATA and left.code.about and right.code.about:
        hint = f"{left.code.about[-1]} t {right.code.about[-1]}"
    if not result and len(summed) == 1:
        # For short vectors, dot takes a third of the time of @.
        return coder.make("{0}.dot({1})", [left.code, right.code], needs=[Binding.ATOM], sums=True, hint=hint)
    stacked = len(ours) == len(theirs) == 1
    if len(summed) == 1 and (stacked or (not batch and len(theirs) <= 1)):
        parts = [coder.aligned(left, batch + ours + summed), coder.aligned(right, batch + summed + theirs)]
        needs = (Binding.PRODUCT, Binding.SIGN)
        return coder.make(
            "{0} @ {1}", parts, batch + ours + theirs, binding=Binding.PRODUCT, needs=needs, sums=True, hint=hint
        )
    if not result and left.indices == right.indices and len(summed) == 2:
        for matrix, picked in ((left, right), (right, left)):
            if _is_product_of(picked, matrix):
                return coder.make("row_quadratic({0}, {1}).sum()", picked.code.parts, sums=True, hint=hint)
            if may_be_sparse(matrix.code) and picked.code.template == "{0}[{1}]" and not picked.code.cheap:
                # A table's rows, looked up for each row of a sparse matrix, would be as large as the dense one.
                table, position = picked.code.parts
                template = "np.vdot(scatter_add({0}.shape, ({1},), {2}), {0})"
                return coder.make(template, [table, position, matrix.code], needs=[Binding.ATOM], sums=True, hint=hint)
    if not result:
        return coder.call("np.vdot", left.code, coder.aligned(right, left.indices), sums=True, hint=hint)
    if left.indices == right.indices == (*result, *summed) and len(result) == len(summed) == 1:
        for rows, product in ((left, right), (right, left)):
            if _is_product_of(product, rows):
                return coder.call("row_quadratic", *product.code.parts, indices=result, sums=True, hint=hint)
    letters = _letters([*left.indices, *right.indices])
    spec = "{},{}->{}".format(
        *("".join(letters[index] for index in side) for side in (left.indices, right.indices, result))
    )
    template = f'{"blas_einsum" if ours and theirs else "np.einsum"}("{spec}", {{0}}, {{1}})'
    return coder.make(template, [left.code, right.code], result, sums=True, hint=hint)


def _is_product_of(product: Value, rows: Value) -> bool:
    """Whether it is `rows @ matrix`."""
    code = product.code
    return code.template == "{0} @ {1}" and code.parts[0] is rows.code and not code.then


def _letters(indices: Sequence[Index]) -> dict[Index, str]:
    letters: dict[Index, str] = {}
    for index in dict.fromkeys(indices):
        choices = (*index.name[:1], *"ijklmnpq", *string.ascii_letters)
        letters[index] = next(c for c in choices if c in string.ascii_letters and c not in letters.values())
    return letters
