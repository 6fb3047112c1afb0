"""Match the arguments of a `~` statement to the parameters of its distribution."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from virdsl.language.graph.spellings import slip_for, unknown_distribution
from virdsl.language.syntax import tree
from virdsl.language.syntax.problems import either

if TYPE_CHECKING:
    from virdsl.language.distributions.base import Distribution, Parameter

TRUNCATION = ("lower", "upper")
CENSORING = ("left_censored", "right_censored", "between")
ORDERED = "Ordered"


def known_distributions() -> dict[str, Distribution]:
    # Imported here because the distributions are written in the algebra, which reads the graph's nodes.
    from virdsl.language.distributions import DISTRIBUTIONS

    return DISTRIBUTIONS


@dataclass(frozen=True)
class MatchedCall:
    """`arguments` is keyed by the user's choice of name; `options` holds any truncation, censoring and weight."""

    distribution: Distribution
    arguments: dict[str, tuple[Parameter, tree.Expression]]
    options: dict[str, tree.Expression]
    ordered: bool = False
    neighbours: tuple[tree.Expression, ...] = ()


def match_call(call: tree.Expression) -> MatchedCall:
    if not isinstance(call, tree.Call):
        raise call.place.error(
            "The right side of `~` must be one distribution.",
            "Write `x ~ Normal(0, sd=1)`, for example, or use `=` for a derived quantity.",
        )
    if call.function.text == ORDERED:
        return _match_ordered(call)
    distribution = known_distributions().get(call.function.text)
    if distribution is None:
        raise unknown_distribution(call, {name: usage(each) for name, each in known_distributions().items()})
    given = _by_keyword(call, distribution)
    arguments = {}
    for parameter in distribution.parameters:
        chosen = [name for name in parameter.names if name in given]
        if len(chosen) != 1:
            choice = either(f"`{name}=`" for name in parameter.names)
            cause = f"takes only one of {choice}" if chosen else f"needs {choice}"
            raise call.place.error(f"{distribution.name} {cause}.", usage(distribution))
        arguments[chosen[0]] = (parameter, given.pop(chosen[0]))
    if (keyword := next((key for key in given if key != "weight"), None)) and not _is_continuous_scalar(distribution):
        raise given[keyword].place.error(
            f"`{keyword}=` needs a continuous scalar distribution, and {distribution.name} is not one.",
            f"Without `{keyword}=` the model would be a different one, so remove it only if it rules out nothing.",
        )
    if isinstance(interval := given.pop("between", None), tree.Operation):
        given["censored_from"], given["censored_to"] = interval.operands
    areas = [name for name, (parameter, _) in arguments.items() if parameter.domain == "area"]
    return MatchedCall(distribution, arguments, given, neighbours=tuple(arguments.pop(name)[1] for name in areas))


def _is_continuous_scalar(distribution: Distribution) -> bool:
    return not (distribution.discrete or distribution.rank)


def _match_ordered(call: tree.Call) -> MatchedCall:
    advice = "Write `Ordered(Normal(0, sd=5))`, for example. Bounds go inside the inner brackets."
    if len(call.arguments) != 1 or call.arguments[0].keyword or not isinstance(call.arguments[0].value, tree.Call):
        raise call.place.error("Ordered takes one distribution, and nothing else.", advice)
    inner = match_call(call.arguments[0].value)
    if not _is_continuous_scalar(inner.distribution):
        raise call.place.error(
            f"Ordered needs a continuous scalar distribution, and {inner.distribution.name} is not one.", advice
        )
    return replace(inner, ordered=True)


def usage(distribution: Distribution) -> str:
    """A sentence that shows how to call it."""
    shown = (each.names[0] + ("=..." if _named_only(each) else "") for each in distribution.parameters)
    others = [f"`{name}=`" for each in distribution.parameters for name in each.names[1:]]
    return f"Write `{distribution.name}({', '.join(shown)})`{f', or use {either(others)}' if others else ''}."


def _named_only(parameter: Parameter) -> bool:
    return parameter.by_name or len(parameter.names) > 1


def _by_keyword(call: tree.Call, distribution: Distribution) -> dict[str, tree.Expression]:
    keywords = [name for parameter in distribution.parameters for name in parameter.names]
    keywords += [*TRUNCATION, *CENSORING, "weight"]
    advice = usage(distribution)
    given: dict[str, tree.Expression] = {}
    for position, argument in enumerate(call.arguments):
        place = (argument.keyword or argument.value).place
        if argument.keyword:
            keyword = argument.keyword.text
            if keyword not in keywords:
                close = slip_for(keyword, keywords)
                hint = f"Did you mean `{close}=`? {advice}" if close else advice
                raise place.error(f"{distribution.name} has no argument `{keyword}`.", hint)
        elif position >= len(distribution.parameters):
            raise place.error(f"{distribution.name} is given too many arguments.", advice)
        elif _named_only(parameter := distribution.parameters[position]):
            offers = either(f"`{name}={place.text}`" for name in parameter.names)
            raise place.error(f"This argument of {distribution.name} must be named.", f"Write {offers}.")
        elif any(earlier.keyword for earlier in call.arguments[:position]):
            raise place.error("An argument without a name cannot follow a named one.", advice)
        else:
            keyword = parameter.names[0]
        if keyword in given:
            raise place.error(f"`{keyword}` is given twice.", advice)
        if (keyword == "between") != (isinstance(argument.value, tree.Operation) and argument.value.operator == "pair"):
            raise place.error("`between=` takes two ends, and no other argument does.", "Write `between=(lo, hi)`.")
        given[keyword] = argument.value
    return given
