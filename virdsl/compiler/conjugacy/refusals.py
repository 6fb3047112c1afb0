"""What a method cannot do, said before any code is written."""

from __future__ import annotations

from virdsl.compiler.conjugacy.updates import Fallback, Plan
from virdsl.errors import ModelError, Span
from virdsl.language.algebra.build import is_positive
from virdsl.language.algebra.expr import ONE
from virdsl.language.algebra.indexed import has_call

TRY_GIBBS = "Rewrite that line with a conjugate distribution, or use Gibbs, which needs none."


def refuse(plan: Plan, problem: str, span: Span) -> ModelError:
    return ModelError(f"{plan.request.method.upper()} cannot fit this model: {problem}", span, TRY_GIBBS)


def check_plan(plan: Plan) -> None:
    for update in plan.updates:
        if isinstance(update, Fallback):
            _check_fallback(plan, update)
    if plan.request.method == "gibbs":
        return
    if plan.request.calibrate and plan.request.factorize and plan.joint.sites:
        raise ModelError(
            "calibrate needs the correlations between coefficients, which factorize throws away",
            suggestion="Leave out one of the two.",
        )
    for term in plan.joint.terms:
        if has_call(term.value, "log_step"):
            raise refuse(plan, "a bound here depends on an unknown, and mean field needs fixed bounds", term.span)


def _check_fallback(plan: Plan, update: Fallback) -> None:
    unknown = update.unknown
    why = f"`{unknown.name}` has no conjugate family, because of this line ({update.reason})"
    if plan.request.method == "gibbs":
        misplaced = bool(unknown.event) and unknown.indices[-len(unknown.event) :] != unknown.event
        if misplaced or (unknown.support == "counts" and not update.from_prior):
            advice = "Put the simplex on the last axis." if misplaced else "Draw its counts as separate variables."
            raise ModelError(f"{why}, and the fallback cannot move it", update.cause, advice)
    elif unknown.event and (unknown.support != "correlation" or update.coupled):
        raise refuse(plan, f"{why}, and quadrature works on scalars only", update.cause)
    elif unknown.support == "count":
        raise refuse(
            plan, f"`{unknown.name}` is an unknown count, for which there is no variational factor", unknown.span
        )
    elif update.coupled and not unknown.finite and not (is_positive(unknown.element) and unknown.free == ONE):
        # Scales are fitted one by one. Coefficients would come out far too narrow.
        raise refuse(plan, f"{why}, and quadrature needs its elements to be independent", update.cause)
