"""The variational update of a joint block, and the Gaussian parts that its Gibbs move shares."""

from __future__ import annotations

import math
from functools import reduce

from virdsl.compiler.backends.code.printer import Line
from virdsl.compiler.backends.code.tree import Binding, Code, Value
from virdsl.compiler.backends.lowering.designs import block_layout, design_of
from virdsl.compiler.backends.lowering.reading import Reading
from virdsl.compiler.conjugacy.updates import BlockTerm, Coordinate, JointBlock
from virdsl.language.algebra.build import add, factors_of, log, mul, split_power, terms_of
from virdsl.language.algebra.expr import ONE, ZERO, Call, Expr, Num, Ref
from virdsl.language.algebra.indexed import total

Derivatives = tuple[list[Expr], list[Expr]]  # slopes, and curvatures


def derivatives_of(read: Reading, term: BlockTerm) -> Derivatives:
    """Those of a Gaussian term are at zero."""
    slopes = [term.at_zero(slope) if term.gaussian else slope for slope in term.slopes]
    curvatures = [value for value, _ in term.curvatures]
    return [read(slope, stack=False) for slope in slopes], [read(value, stack=False) for value in curvatures]


def by_multiplier(term: BlockTerm, derivatives: Derivatives) -> dict[Expr, Derivatives] | None:
    """Gaussian derivatives as numbers that change, times arrays that do not. None if an array changes."""
    slopes, curvatures = derivatives
    parts: dict[Expr, list[Expr]] = {}
    for place, value in enumerate((*slopes, *curvatures)):
        for part in terms_of(value):
            multiplier = mul(*(factor for factor in factors_of(part) if factor.varies))
            if multiplier.free:
                return None
            own = parts.setdefault(multiplier, [ZERO] * (len(slopes) + len(curvatures)))
            own[place] += mul(*(factor for factor in factors_of(part) if not factor.varies))
    if any(factor.varies for p in term.predictors for factor in p.coefficients):
        return None
    return {multiplier: (own[: len(slopes)], own[len(slopes) :]) for multiplier, own in parts.items()}


def slopes_code(read: Reading, term: BlockTerm, slopes: list[Expr]) -> Code:
    pairs = zip(slopes, term.predictors, strict=True)
    return read.coder.tuple_of([read.lower.aligned(slope, (*term.rows, *p.inner)) for slope, p in pairs])


def curvatures_code(read: Reading, term: BlockTerm, curvatures: list[Expr]) -> Code:
    if term.gaussian and all(value == ZERO for value in curvatures):
        return read.coder.tuple_of([])
    pairs = zip(curvatures, term.curvatures, strict=True)
    return read.coder.tuple_of([read.lower.aligned(value, axes) for value, (_, axes) in pairs])


def _sums(read: Reading, block: JointBlock) -> Code:
    coder, parts = read.coder, []
    for term in block.terms:
        derivatives, design = derivatives_of(read, term), design_of(read.lower, block, term)
        fixed = by_multiplier(term, derivatives) if term.gaussian else None
        for multiplier, (slopes, curvatures) in (fixed or {ONE: derivatives}).items():
            given = [design, slopes_code(read, term, slopes), curvatures_code(read, term, curvatures)]
            given += [] if term.gaussian else [read.sources.held(block.name)]
            template = "{0}.sums({1}, {2})" if term.gaussian else "{0}.sums({1}, {2}, {3})"
            hint = f"{term.predictors[0].element.name.removeprefix('eta_')} sums"
            sums = coder.make(template, given, needs=[Binding.ATOM], sums=True, hint=hint)
            parts.append(sums if multiplier == ONE else _operate(read, "*", read.lower(multiplier), sums))
    return reduce(lambda first, second: _operate(read, "+", first, second), parts).code


def _operate(read: Reading, operator: str, first: Value, second: Value) -> Value:
    binding = Binding.SUM if operator == "+" else Binding.PRODUCT
    needs = (binding, Binding(binding + 1))
    return read.coder.make(f"{{0}} {operator} {{1}}", [first.code, second.code], binding=binding, needs=needs)


def expected_terms(read: Reading, block: JointBlock) -> list[Line]:
    """The body of a function that gives the terms' expected slopes, curvatures and value under the block's factor."""
    value = add(*(read(total(term.rows, term.body), stack=False) for term in block.terms))
    sums, expected = _sums(read, block), read.lower.aligned(value, ())
    return [Line("return {0}.with_value({1})", (sums, expected), {sums: "terms", expected: "value"})]


def joint_update(read: Reading, block: JointBlock) -> list[Line]:
    """With a smooth term, it follows a nested function `expected`."""
    layout, held = block_layout(read.lower, block), read.sources.held(block.name)
    if block.gaussian:
        sums = _sums(read, block)
        lines = [read.assign(block.name, read.kernel("solve_block", layout, held, sums), {sums: "terms"})]
    else:
        request = read.plan.request
        test = "blend.step == 1" if request.method == "svi" else "not hasattr(d, 'coasting')" if request.split else None
        guarded = {"guarded": read.coder.text(test)} if test else {}
        lines = [
            read.assign(block.name, read.kernel("ascend_block", layout, held, read.coder.text("expected"), **guarded))
        ]
    for number, member in enumerate(block.coordinates):
        scale = [] if member.scale == ONE else [read.at(member.scale, member.unknown.indices)]
        scale += [read.coder.text(repr(found))] if (found := _divisors(member)) else []
        factor = read.kernel("joint_member", held, layout, read.coder.number(number), *scale)
        lines.append(read.assign(member.unknown.name, factor))
    return lines


def _divisors(member: Coordinate) -> tuple[tuple[str, float, bool, tuple[int, ...]], ...]:
    """A non-centred effect's scale as `MappedMember` describes it. Nothing, if it is not of that form."""
    found, indices = [], list[Expr](member.unknown.indices)
    for factor in factors_of(member.scale) if member.scale != ONE else ():
        base, power = split_power(factor)
        if is_log := isinstance(base, Call) and base.function == "exp":
            *numbers, base = factors_of(base.children[0])
            power *= math.prod(number.value if isinstance(number, Num) else math.nan for number in numbers)
        if not isinstance(base, Ref) or math.isnan(power) or len(set(base.indices) & set(indices)) < len(base.indices):
            return ()
        found.append((base.name, float(power), is_log, tuple(map(indices.index, base.indices))))
    return tuple(found)


def joint_start(read: Reading, block: JointBlock) -> Line:
    values = [read.full(member.unknown.element * member.scale, member.unknown.indices) for member in block.coordinates]
    log_scale = add(*(total(member.unknown.indices, log(member.scale)) for member in block.coordinates))
    named = {} if log_scale == ZERO else {"log_scale": read.at(log_scale, ())}
    return read.assign(block.name, read.kernel("start_joint", block_layout(read.lower, block), *values, **named))
