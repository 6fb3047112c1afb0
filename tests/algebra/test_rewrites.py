"""Every simplification keeps the value that plain arithmetic gives."""

import itertools
import math
import random

import pytest

from virdsl.language.algebra import build, indexed
from virdsl.language.algebra.expand import degree, expand
from virdsl.language.algebra.expr import ONE, Add, Call, Delta, Index, Mul, Num, Pow, Range, Ref, Sum

SHORT, LONG = Range(ONE, Num(2.0)), Range(ONE, Num(3.0))
FUNCTIONS = {"exp": math.exp, "log": math.log, "abs": abs}


def value(expr, at):
    match expr:
        case Num():
            return expr.value
        case Index():
            return at[expr]
        case Ref():
            draw = random.Random(f"{expr.name}{[float(value(index, at)) for index in expr.indices]}")
            return draw.uniform(0.5, 1.5) * (1 if expr.domain == "positive" else draw.choice([-1, 1]))
        case Add():
            return sum(value(term, at) for term in expr.terms)
        case Mul():
            return math.prod(value(factor, at) for factor in expr.factors)
        case Pow():
            return math.pow(value(expr.base, at), value(expr.exponent, at))
        case Call():
            return FUNCTIONS[expr.function](value(expr.arguments[0], at))
        case Delta():
            return float(value(expr.left, at) == value(expr.right, at))
    grid = itertools.product(*(range(1, int(index.range.last.value) + 1) for index in expr.indices))
    return sum(value(expr.body, at | dict(zip(expr.indices, point, strict=True))) for point in grid)


def tree(draw, scope, depth):
    """The same random expression twice: as typed, and through the simplifying constructors."""
    kind = draw.choice(["add", "mul", "pow", "call", "sum"] if depth else ["number", "ref", "ref", "ref", "delta"])
    if kind in ("add", "mul"):
        raw, built = zip(*(tree(draw, scope, draw.randrange(depth)) for _ in range(3)), strict=True)
        return (Add(raw), build.add(*built)) if kind == "add" else (Mul(raw), build.mul(*built))
    if kind == "sum":
        index = draw.choice([SHORT, LONG]).index("i")
        raw, built = tree(draw, [*scope, index], depth - 1)
        return Sum((index,), raw), indexed.total([index], built)
    if kind == "pow":
        (raw, built), exponent = tree(draw, scope, depth - 1), Num(draw.choice([2.0, 2.0, 3.0, -1.0, -2.0, 0.5]))
        return Pow(raw, exponent), build.power(built, exponent)
    if kind == "call":
        (raw, built), name = tree(draw, scope, depth - 1), draw.choice(list(FUNCTIONS))
        return Call(name, (raw,)), build.call(name, built)
    first = draw.choice(scope)
    if kind == "delta":
        second = draw.choice([index for index in scope if index.range == first.range])
        return Delta(first, second, first.range), build.delta(first, second, first.range)
    name = draw.choice("abxs")
    leaf = Ref(name, (first,) * draw.randrange(2), name in "xs", "positive" if name == "s" else "real")
    return (Num(draw.choice([-2.0, 0.5, 1.0])),) * 2 if kind == "number" else (leaf, leaf)


def defined_examples(count):
    outer = LONG.index("n")
    for seed in range(count):
        try:
            raw, built = tree(random.Random(seed), [outer], 4)
            expected = value(raw, {outer: 2})
        except (ArithmeticError, ValueError):
            continue
        if abs(expected) < 1e6:
            yield built, {outer: 2}, pytest.approx(expected, rel=1e-7, abs=1e-7)


def test_simplifying_and_expanding_keep_the_value():
    examples = list(defined_examples(1500))
    assert len(examples) > 600
    for built, at, expected in examples:
        assert value(built, at) == expected
        assert value(indexed.tidy_signs(built), at) == expected
        if degree(built, ["x"]) <= 4:
            parts = [indexed.total(m.summed, m.coefficient * m.statistic) for m in expand(built, ["x"])]
            assert value(build.add(*parts), at) == expected


def test_sums_are_equal_whatever_their_indices_are_called():
    i, j, k = LONG.index("i"), LONG.index("j"), LONG.index("k")
    assert indexed.total([i], Ref("a", (i, k))) == indexed.total([j], Ref("a", (j, k)))
    assert indexed.total([i], Ref("a", (i, k))) != indexed.total([j], Ref("a", (k, j)))


def test_substitution_captures_no_index():
    i, j = LONG.index("i"), LONG.index("j")
    moved = indexed.at(indexed.total([i], Ref("a", (i, j))), [j], [i])
    assert value(moved, {i: 2}) == pytest.approx(sum(value(Ref("a", (Num(k), Num(2))), {}) for k in (1, 2, 3)))


def test_the_root_of_a_square_keeps_its_sign():
    x = Ref("x", latent=True)
    assert (x**2) ** 0.5 != x
