"""One variable's full conditional as an object: its family, its parameters, and their values at a state."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from virdsl.compiler.augment.joint import Imputation
from virdsl.compiler.conjugacy.plan import derive_plan, own_conditional
from virdsl.compiler.conjugacy.updates import Block, Conditional, Plan
from virdsl.compiler.explain.formulas.notation import Notation
from virdsl.compiler.explain.formulas.symbolic import Sympifier
from virdsl.compiler.explain.laws import outer_indices, stick_shapes
from virdsl.compiler.explain.limits import truncation_of
from virdsl.compiler.explain.report import check_name
from virdsl.compiler.request import Request
from virdsl.conditional.state_values import dense_gaussian, evaluator_for
from virdsl.data.binding.binder import bind_data
from virdsl.data.binding.labelled import in_label_order
from virdsl.errors import DataError, ModelError
from virdsl.inference.modules.loading import make_request
from virdsl.inference.options import binding_options, check_binding
from virdsl.language.algebra.build import call, exp
from virdsl.language.algebra.expr import Expr, Index, Num
from virdsl.language.algebra.indexed import at, total
from virdsl.language.graph.nodes import Graph

# Each parameter, and the indices of the array that it is.
Parameters = dict[str, tuple[Expr, tuple[Index, ...]]]


@dataclass(frozen=True)
class _Law:
    family: str | None
    indices: tuple[Index, ...]
    parameters: Parameters
    bounds: tuple[Expr | None, Expr | None] = (None, None)
    power: float = 1
    block: Block | None = None


class FullConditional:
    """`of`, a power of the variable, has the distribution `family` with these `parameters`, from `lower` to `upper`.

    `family` is None where there is no closed form, and a bound is None where there is no truncation.
    """

    def __init__(self, graph: Graph, request: Request, name: str) -> None:
        plan = derive_plan(graph, request)
        self._plan, self._name = plan, check_name(plan, name)
        law, convert = _law_of(plan, name), Sympifier(Notation(graph, plan))
        self.family, self.of = law.family, convert.variable(name, law.power)
        self.lower, self.upper = (
            None
            if bound is None
            else convert(bound if law.power == 1 else call("max", bound, 0) ** law.power, law.indices)
            for bound in law.bounds
        )
        self.parameters: dict[str, Any] = convert.gaussian(law.block) if law.block else {}
        for key, (value, indices) in law.parameters.items():
            if key == "logits":
                key, other = "p", indices[-1].fresh()
                value = exp(value) / total([other], exp(at(value, indices[-1:], [other])))
            self.parameters[key] = convert(value, indices)

    def evaluate(self, data: Any, state: Mapping[str, Any], **options: Any) -> dict[str, Any]:
        """The parameters as numbers. `state` gives the other variables; `options` say how to read `data`."""
        graph, name = self._plan.graph, self._name
        if not isinstance(state, Mapping):
            raise DataError(f"state must map each latent variable to a value; it is a {type(state).__name__}.")
        options = check_binding(graph, "evaluate", options)
        dataset = bind_data(graph, {} if data is None else data, **binding_options(options))
        # Missing cells change the terms, and these data need not be those for which the conditional was derived.
        request = replace(self._plan.request, missing=make_request(graph, "gibbs", options, dataset).missing)
        plan = self._plan if request == self._plan.request else derive_plan(graph, request)
        law = _law_of(plan, check_name(plan, name))
        if law.family != self.family:
            raise DataError(
                f"With the missing cells of these data, the family of `{name}` is {law.family}, not {self.family}. "
                f'Ask for conditional("{name}", data).'
            )
        if law.family is None:
            update = plan.update_of(name)
            raise ModelError(
                f"`{name}` has no conjugate family, so its conditional has no parameters",
                getattr(update, "cause", None),
                "explain prints its log density, and log_joint evaluates it up to a constant.",
            )
        evaluate = evaluator_for(plan, dataset, in_label_order(graph, dataset, state), name)
        values = dense_gaussian(law.block, evaluate) if law.block else {}
        for key, (value, indices) in law.parameters.items():
            array = evaluate(value, indices)
            values["p" if key == "logits" else key] = special.softmax(array, -1) if key == "logits" else array
        return {key: value if np.ndim(value) else float(value) for key, value in values.items()}

    def __repr__(self) -> str:
        arguments = ", ".join(f"{key}={value}" for key, value in self.parameters.items())
        return f"<{self.of} ~ {self.family}({arguments})>" if self.family else f"<{self.of}: no closed form>"


def _law_of(plan: Plan, name: str) -> _Law:
    if name not in plan.joint.unknowns:
        return _imputed(next(found for found in plan.joint.imputations if found.element.name == name))
    update, unknown = own_conditional(plan, name), plan.joint.unknowns[name]
    if isinstance(update, Block):
        return _Law("MvNormal", unknown.indices, {}, truncation_of(unknown, "MvNormal"), block=update)
    if not isinstance(update, Conditional):
        return _Law(None, unknown.indices, {}, truncation_of(unknown, None))
    given, outer = update.parameters, outer_indices(unknown)
    parameters: Parameters = {key: (value, outer if key == "df" else unknown.indices) for key, value in given.items()}
    if update.category:
        parameters = {"logits": (given["logits"], (*unknown.indices, update.category))}
    elif update.family == "Bernoulli":
        parameters = {"p": (call("expit", given["logit"]), unknown.indices)}
    elif update.family == "StickBreaking":
        stick, shapes = stick_shapes(given["alpha"], unknown.event[0])
        parameters = {key: (value, (*outer, stick)) for key, value in shapes.items()}
    return _Law(update.family, unknown.indices, parameters, truncation_of(unknown, update.family), update.power)


def _imputed(imputation: Imputation) -> _Law:
    """Nothing depends on the missing cells, so their conditional is the variable's own distribution."""
    statements, name = imputation.statements, imputation.element.name
    if len(statements) != 1 or statements[0].event or statements[0].target.indices != statements[0].indices:
        raise DataError(f"The missing cells of `{name}` follow its own statements in the model, and no one family.")
    (statement,) = statements
    family, given = statement.distribution.name, dict(statement.arguments)
    for spread, power in (("sd", -2), ("var", -1)):
        if spread in given:
            given["prec"] = given.pop(spread) ** power
    if family in ("Gamma", "Exponential") and "scale" in given:
        given["rate"] = 1 / given.pop("scale")
    lower, upper = (
        None if isinstance(end, Num) and np.isinf(end.value) else end for end in (statement.lower, statement.upper)
    )
    return _Law(
        family, statement.indices, {key: (value, statement.indices) for key, value in given.items()}, (lower, upper)
    )
