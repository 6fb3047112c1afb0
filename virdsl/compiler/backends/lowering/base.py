"""What each part of the lowering may ask of the whole."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import reduce

from virdsl.compiler.backends.code.tree import Code, Coder, Value
from virdsl.compiler.backends.lowering.sources import Sources
from virdsl.compiler.conjugacy.updates import Plan
from virdsl.language.algebra.expr import Expr, Index, Range

Order = Sequence[Index]


class Lowering(ABC):
    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.coder = Coder(rows_change=plan.request.method == "svi")
        self.sources = Sources(plan, self.coder)
        self.averaged: set[str] = set()  # unknowns that SVI averages along with any sum over rows that they multiply

    @abstractmethod
    def __call__(self, expr: Expr, order: Order = ()) -> Value:
        """An array over some of the free indices of `expr`, as near to `order` as is convenient."""

    @abstractmethod
    def length(self, positions: Range) -> Code: ...

    def aligned(self, expr: Expr, indices: Order) -> Code:
        """Code that broadcasts against an array over `indices`."""
        return self.coder.aligned(self(expr, indices), indices)

    def full(self, expr: Expr, indices: Order, needed: Order | None = None) -> Code:
        """An array that has the whole length of each `needed` axis; by default, of all."""
        value, needed = self(expr, indices), indices if needed is None else needed
        if all(index in value.indices for index in needed):
            return self.coder.aligned(value, indices)
        have = [index for index in indices if index in value.indices or index in needed]
        spread = self.coder.call(
            "np.full", self.shape(have), self.coder.aligned(value, have), self.coder.text("float"), indices=have
        )
        return self.coder.aligned(spread, indices)

    def shape(self, indices: Order) -> Code:
        return self.coder.tuple_of([self.length(index.range) for index in indices])

    def multiplied(self, values: Sequence[Value], order: Order) -> Value:
        return reduce(lambda a, b: self.coder.binary("*", a, b, order), sorted(values, key=multiplication_order))


def multiplication_order(value: Value) -> tuple[int, int]:
    """Scalars first, so that each array is scaled once; then data, so that it can be hoisted."""
    return len(value.indices), value.code.stage
