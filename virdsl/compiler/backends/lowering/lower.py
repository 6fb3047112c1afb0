"""Lower an indexed expression to array code."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce

from virdsl.compiler.augment.ends import End, learnt_ends
from virdsl.compiler.backends.code.tree import Binding, Code, Stage, Value, ordered, slots
from virdsl.compiler.backends.lowering import contraction, gather, hoisting, placement
from virdsl.compiler.backends.lowering.averaging import sums_rows
from virdsl.compiler.backends.lowering.base import Lowering, Order, multiplication_order
from virdsl.compiler.backends.lowering.recursion import lower_recursion
from virdsl.compiler.backends.lowering.rounding import log_without_rounding, terms_without_rounding
from virdsl.compiler.backends.lowering.sources import Source
from virdsl.compiler.conjugacy.updates import Conditional
from virdsl.language.algebra.build import (
    COMPARISONS,
    LOG_TWO_PI,
    complement_of,
    factors_of,
    is_positive,
    split_number,
    split_power,
)
from virdsl.language.algebra.expr import (
    Call,
    Delta,
    Expr,
    Index,
    Label,
    Matrix,
    Moment,
    Mul,
    Named,
    Num,
    Pow,
    Range,
    Recursion,
    Ref,
    Size,
    Sum,
)
from virdsl.language.algebra.indexed import log_sum_exp_of

_FUNCTIONS = {
    **{name: f"np.{name}" for name in ("exp", "log1p", "expm1", "tanh", "sin", "cos", "floor", "clip")},
    **{name: f"special.{name}" for name in ("expit", "logit", "log_expit")},
    "log_add_exp": "np.logaddexp",
    "min": "np.minimum",
    "max": "np.maximum",
    "Phi": "special.ndtr",
    "log_Phi": "special.log_ndtr",
    "lgamma": "special.gammaln",
    "digamma": "special.digamma",
}


class NumpyLowering(Lowering):
    """Any function that is not in the table above is the runtime's kernel of that name."""

    _known: dict[tuple[Expr, tuple[Index, ...]], Value] | None = None

    def __call__(self, expr: Expr, order: Order = ()) -> Value:
        """A derivative repeats its parts many times, so within one expression each is lowered once."""
        order = order if set(expr.free) <= set(order) else _natural_order(expr)
        if self._known is None:
            # Inside a recursion, or a statistic of data with gaps, a name is read in another way.
            plain = not self.plan.request.missing and not any(isinstance(node, Recursion) for node in expr.walk())
            self._known, self._keeping = {}, plain
            try:
                return self._lowered(expr, order)
            finally:
                self._known = None
        if not self._keeping or not expr.children:
            return self._lowered(expr, order)
        if (key := (expr, tuple(order))) not in self._known:
            self._known[key] = self._lowered(expr, order)
        return self._known[key]

    def _lowered(self, expr: Expr, order: Order) -> Value:
        match expr:
            case Num():
                return Value(self.coder.number(expr.value))
            case Size():
                return Value(self.sources.size(expr))
            case Label():
                return Value(self.sources.label(expr))
            case Index():
                return gather.counter(self, expr)
            case Ref(indices=indices):
                return gather.take(self, self._source(expr), indices)
            case Moment(indices=indices):
                return gather.take(self, self.sources.moment(expr), indices)
            case Named(label, indices, body):
                value = self(body, [index for position in indices for index in position.free])
                value.code.hint = value.code.hint or (None if value.code.cheap else label)
                value.code.about = value.code.about if value.code.cheap else (label,)
                return value
            case Call():
                return self._call(expr, order)
            case Recursion():
                return lower_recursion(self, expr, _FUNCTIONS)
            case Matrix():
                return self._matrix(expr)
        return self._add(expr, order)

    def length(self, positions: Range) -> Code:
        return self.sources.row_count() if positions.batched else gather.integer(self, positions.length).code

    def _source(self, ref: Ref) -> Source:
        if ref.latent:
            return self.sources.latent(ref.name)
        if ref.name in self.plan.joint.map_facts:
            fact, pairs, areas, axes = self.plan.joint.map_facts[ref.name]
            ends = [self.full(end, [pairs.pair]) for end in (pairs.first, pairs.second)]
            found = self.coder.call("Neighbourhood", *ends, self.length(areas), hint="neighbourhood").code
            indices = [each.index("") for each in axes]
            return Source(self.coder.make(f"{{0}}.{fact}", [found], indices, hint=f"map_{fact}").code, axes)
        statistic = self.plan.joint.statistics.get(ref.name)
        given = self.sources.data(ref)
        if statistic is None or self.plan.request.split:
            return given
        over = (statistic.over, *statistic.indices)
        with self.sources.with_gaps():
            arguments = [
                self.full(statistic.value, over),
                *([gather.integer(self, statistic.size).code] if statistic.size else []),
            ]
        gaps = any(isinstance(node, Ref) and node.name in self.plan.request.missing for node in statistic.value.walk())
        kernel = (
            "spline_knots"
            if statistic.function == "knots"
            else f"{'observed' if gaps else 'column'}_{statistic.function}"
        )
        template = f"fixed_at_fit(data, {{0}}, {kernel}, {slots(len(arguments), 1)})"
        parts = [self.coder.text(repr(ref.name)), *arguments]
        return Source(self.coder.make(template, parts, hint=ref.name, about=ref.name).code, given.ranges)

    def _add(self, expr: Expr, order: Order) -> Value:
        terms = [part for term in terms_without_rounding(expr) for part in hoisting.distributed(self, term)]
        placed = [found for term in terms if (found := placement.find(term))]
        dense = self.signed_sum([term for term in terms if not placement.find(term)], order)
        if placed:
            return placement.accumulate(self, dense, placed, ordered(expr.free, order))
        return dense or Value(self.coder.number(0))

    def signed_sum(self, terms: Sequence[Expr], order: Order) -> Value | None:
        """Terms with the same code are merged, and those of the data alone are added first, to be hoisted."""
        if len(terms) == 1:
            return self._product(terms[0], order)
        merged: dict[Value, tuple[float, Expr]] = {}
        known: dict[Expr, Value] = {}  # lowering each term twice would double the work at every level of nesting
        for coefficient, rest in map(split_number, terms):
            value = self._product(rest, order, known)
            merged[value] = (merged.get(value, (0.0, rest))[0] + coefficient, rest)
        kept = [(coefficient, rest) for coefficient, rest in merged.values() if coefficient]
        kept.sort(key=lambda term: (term[1].varies, isinstance(term[1], Num) or term[0] < 0))
        result = None
        for coefficient, rest in kept:
            if result is None:
                result = self._product(Mul((Num(coefficient), *factors_of(rest))), order, known)
            else:
                value = self._product(Mul((Num(abs(coefficient)), *factors_of(rest))), order, known)
                result = self.coder.binary("-" if coefficient < 0 else "+", result, value, order)
        return result

    def _product(self, term: Expr, order: Order, known: dict[Expr, Value] | None = None) -> Value:
        factors = factors_of(term)
        if self.averaged and any(map(sums_rows, factors)) and any(map(self._is_averaged, factors)):
            inside = [factor for factor in factors if sums_rows(factor) or self._is_averaged(factor)]
            with self.coder.without_seams():
                whole = self._multiply(inside, order)
            code = whole.code
            average = self.coder.make("{0}", [code], whole.indices, binding=code.binding, sums=True, hint=code.hint)
            rest = [factor for factor in factors if factor not in inside]
            return self.multiplied([self._multiply(rest, order), average], order) if rest else average
        return self._multiply(factors, order, known)

    def _is_averaged(self, factor: Expr) -> bool:
        names = (node.name for node in factor.walk() if isinstance(node, Moment))
        return not any(map(sums_rows, factor.walk())) and not self.averaged.isdisjoint(names)

    def _multiply(self, factors: Sequence[Expr], order: Order, known: dict[Expr, Value] | None = None) -> Value:
        known = {} if known is None else known
        coefficient = reduce(float.__mul__, (f.value for f in factors if isinstance(f, Num)), 1.0)
        over: list[Value] = []
        under: list[Value] = []
        for factor in factors:
            if not isinstance(factor, Num):
                base, exponent = split_power(factor)
                if factor not in known:
                    known[factor] = self._power(base, abs(exponent), order)
                (under if exponent < 0 else over).append(known[factor])
        if abs(coefficient) != 1 or not over:
            halved = abs(coefficient) == 0.5 and bool(over) and all(not value.indices for value in over + under)
            (under if halved else over).insert(0, Value(self.coder.number(2 if halved else coefficient)))
            coefficient = coefficient if halved else 1
        over.sort(key=multiplication_order)
        if coefficient < 0:
            over[0] = self.coder.elementwise("-{0}", over[:1], order, Binding.SIGN, [Binding.POWER])
        result = self.multiplied(over, order)
        return self.coder.binary("/", result, self.multiplied(under, order), order) if under else result

    def _power(self, base: Expr, exponent: float, order: Order) -> Value:
        value = self._factor(base, order)
        if exponent == 1:
            return value
        if exponent == 0.5:
            return self.coder.elementwise("np.sqrt({0})", [value], order)
        number = Value(self.coder.number(exponent))
        if exponent.is_integer():
            return self.coder.binary("**", value, number, order)
        return self.coder.elementwise("np.power({0}, {1})", [value, number], order)

    def _factor(self, expr: Expr, order: Order) -> Value:
        match expr:
            case Sum():
                if placement.find(expr):
                    return self._add(expr, order)
                if by_group := hoisting.grouped(self, expr) or placement.pooled(self, expr):
                    return self(by_group, order)
                found = placement.scattered(self, expr, order) or hoisting.sum_of_squares(self, expr)
                return found or contraction.contract(self, expr, order)
            case Delta(left, right):
                return self._as_number(self.coder.binary("==", self(left), self(right), order))
            case Pow(base, exponent):
                return self.coder.elementwise(
                    "np.float_power({0}, {1})", [self(base, order), self(exponent, order)], order
                )
        return self(expr, order)

    def _as_number(self, condition: Value) -> Value:
        return self.coder.binary("*", Value(self.coder.text("1.0")), condition, condition.indices)

    def condition(self, expr: Expr, order: Order) -> Value:
        """An array of booleans."""
        if isinstance(expr, Call) and expr.function in COMPARISONS:
            left, right = (self(side, order) for side in expr.arguments)
            return self.coder.binary(expr.function, left, right, order)
        return self.coder.binary("!=", self(expr, order), Value(self.coder.number(0)), order)

    def _call(self, expr: Call, order: Order) -> Value:
        function, arguments = expr.function, expr.arguments
        if function in COMPARISONS:
            return self._as_number(self.condition(expr, order))
        if (found := log_sum_exp_of(expr)) and not any(index.range.batched for index in found[0]):
            kept = ordered(expr.free, order)
            axes = [self.coder.number(len(found[0]))] * (len(found[0]) > 1)
            return self.coder.call("log_sum_exp", self.full(found[1], (*kept, *found[0])), *axes, indices=kept)
        match function, arguments:
            case "pi", _:
                return Value(self.coder.text("np.pi"))
            case "where", (condition, *branches):
                values = [self.condition(condition, order), *(self(branch, order) for branch in branches)]
                return self.coder.elementwise("np.where({0}, {1}, {2})", values, order)
            case "spline_basis", (knots, x, position):
                points = self(x, order)
                assert isinstance(knots, Ref)
                size = self.plan.joint.statistics[knots.name].size
                assert size is not None
                indices = (*points.indices, Range(Num(1.0), size).index("k"))
                basis = self.coder.call("spline_basis", points.code, self(knots).code, indices=indices, hint="basis")
                return gather.take(
                    self, Source(basis.code, tuple(i.range for i in indices)), (*points.indices, position)
                )
            case "log", (Ref(name=name, indices=indices, latent=True),) if self.keeps_logarithm(name):
                return gather.take(self, Source(self.sources.held(name, "log"), self.sources.ranges(name)), indices)
            case "log", (argument,) if (exact := self._exact_log(argument, order)) is not None:
                return exact
            case "log", (argument,):
                function = "np.log" if is_positive(argument) else "safe_log"
            case "log_stick_base", (argument,):
                return self(-Call("log", (argument,)), order)
        template = f"{_FUNCTIONS.get(function, function)}({slots(len(arguments))})"
        values = [self(argument, order) for argument in arguments]
        about = [name for value in values for name in value.code.about]
        value = self.coder.elementwise(template, values, order)
        if value.code.stage == Stage.DATA and len(about) <= 1 and not value.code.hint:
            number = f"{arguments[0].value:g}".replace(".", "p") if isinstance(arguments[0], Num) else "constant"
            taken = expr.function.removesuffix("_exposure")
            value.code.hint = "log 2pi" if expr == LOG_TWO_PI else f"{taken} {about[0] if about else number}"
        return value

    def _exact_log(self, argument: Expr, order: Order) -> Value | None:
        """The logarithm, where taking it of the rounded argument would lose it."""
        if (rewritten := log_without_rounding(argument)) is not None:
            return self(rewritten, order)
        x = argument if isinstance(argument, Ref) else complement_of(argument)
        if not isinstance(x, Ref) or not x.latent or x.name in self.sources.stand_ins:
            return None
        for end in self.kept_ends(x.name):
            if (end.name == "one") != (x is argument):
                past = Source(self.sources.held(x.name, end.role), self.sources.ranges(x.name))
                values = [self(argument, order), gather.take(self, past, x.indices)]
                plain = self.coder.elementwise("np.log({0})", values[:1], order)
                return self.coder.binary("+" if end.name == "infinity" else "-", plain, values[1], order)
        return None

    def kept_ends(self, name: str) -> list[End]:
        unknown = self.plan.joint.unknowns.get(name)
        return learnt_ends(unknown) if unknown and self.plan.request.method == "gibbs" else []

    def keeps_logarithm(self, name: str) -> bool:
        """Weights on a simplex can underflow, so the sampler draws their logarithms and keeps them."""
        unknown = self.plan.joint.unknowns.get(name)
        if unknown is None or unknown.support != "simplex" or name in self.sources.stand_ins:
            return False
        return self.plan.request.method == "gibbs" and isinstance(self.plan.update_of(name), Conditional)

    def _matrix(self, expr: Matrix) -> Value:
        batch = ordered([index for index in expr.body.free if index not in expr.bound], ())
        indices = (*batch, *expr.bound)
        matrix = self.full(expr.body, indices)
        if expr.function == "logdet":
            return self.coder.call(
                "log_determinant" if expr.symmetric else "log_abs_determinant", matrix, indices=batch
            )
        inverse = self.coder.call(
            "positive_inverse" if expr.symmetric else "np.linalg.inv",
            matrix,
            indices=indices,
            hint=" ".join((*matrix.about[:1], "inverse")),
        )
        return gather.take(self, Source(inverse.code, tuple(index.range for index in indices)), (*batch, *expr.at))


def _natural_order(expr: Expr) -> Order:
    """The free indices as the largest array in the expression has them."""
    arrays = [node.free for node in expr.walk() if isinstance(node, Ref | Moment | Named)]
    widest = max(([index for index in free if index in expr.free] for free in arrays), key=len, default=[])
    return ordered([*widest, *expr.free], ())
