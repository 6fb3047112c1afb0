"""The two readings of a derived expression: at the current draws, or in expectation under q."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from virdsl.compiler.augment.joint import Unknown
from virdsl.compiler.backends.code.printer import Line
from virdsl.compiler.backends.code.tree import Code, Stage
from virdsl.compiler.backends.lowering.lower import NumpyLowering
from virdsl.compiler.conjugacy.expectation import Expectation
from virdsl.compiler.conjugacy.fitted import without_covariance
from virdsl.compiler.conjugacy.moments import Intractable
from virdsl.compiler.conjugacy.refusals import refuse
from virdsl.compiler.conjugacy.updates import Plan
from virdsl.errors import ModelError
from virdsl.language.algebra.expr import ONE, Expr, Index
from virdsl.language.algebra.indexed import tidy_signs


class Reading:
    """What the writers of updates share."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self.lower = plan, NumpyLowering(plan)
        self.coder, self.sources = self.lower.coder, self.lower.sources
        self.sampling = plan.request.method == "gibbs"
        self.expectation = Expectation(plan)

    def __call__(self, expr: Expr, stack: bool = True) -> Expr:
        if self.sampling:
            return self.expectation.stack(expr) if stack else expr
        try:
            return self.lean(self.expectation(expr) if stack else self.expectation.mean(expr))
        except Intractable as error:
            raise self._intractable(error.args[0]) from None

    def lean(self, expectation: Expr) -> Expr:
        return tidy_signs(without_covariance(expectation, self.expectation.factors.blocks))

    def _intractable(self, names: Sequence[str]) -> ModelError:
        names = [name for name in names if name in self.plan.joint.unknowns]
        spans = [term.span for term in self.plan.joint.terms if set(names) <= set(term.value.latents)]
        problem = f"this line mixes too many unknowns ({', '.join(names)}) in one function to take its expectation"
        return refuse(self.plan, problem, spans[-1])

    def at(self, expr: Expr, indices: Sequence[Index]) -> Code:
        return self.lower.aligned(self(expr), indices)

    def full(self, expr: Expr, indices: Sequence[Index], needed: Sequence[Index] | None = None) -> Code:
        return self.lower.full(self(expr), indices, needed)

    def kernel(self, function: str, *arguments: Code, **named: Code) -> Code:
        """A call whose result is its own: two draws, or two tuners, are not shared however alike they read."""
        call = self.coder.call(function, *arguments, stage=Stage.STATE, sums=False, hint=None, indices=(), **named)
        return replace(call.code)

    def draw(self, function: str, *arguments: Code, **named: Code) -> Code:
        return self.kernel(function, self.coder.text("rng"), *arguments, **named)

    def free(self, unknown: Unknown) -> Code:
        """Which cells are unknown, as booleans of the variable's whole shape."""
        mask = self.lower.full(unknown.free, unknown.indices)
        return self.coder.make("np.not_equal({0}, 0)", [mask], unknown.indices, hint=f"{unknown.name} free").code

    def keeping_known(self, unknown: Unknown, new: Code) -> Code:
        """`new`, a draw or a factor, in the cells that are unknown."""
        if unknown.free == ONE:
            return new
        free, known = self.free(unknown), self.lower.aligned(unknown.known, unknown.indices)
        new.called("new")
        return (
            self.kernel("np.where", free, new, known)
            if self.sampling
            else self.kernel("PartlyKnownFactor", new, free, known)
        )

    def assign(self, name: str, value: Code, names: dict[Code, str] | None = None, role: str = "") -> Line:
        return Line(f"{self.sources.state}.{self.sources.attribute(name, role)} = {{0}}", (value,), names or {})
