"""Notice when the prior on the spread of a response outweighs the data, as a fixed one does in the wrong units."""

from __future__ import annotations

import math
from collections.abc import Iterator

from virdsl.language.graph.nodes import Apply, Define, Draw, Element, Graph, Node, Number
from virdsl.language.graph.walk import names_in, through_derived
from virdsl.results.posterior.marginals import mean_of
from virdsl.results.posterior.posterior import Posterior

_POWERS_OF_SD = {"sd": 1, "scale": 1, "var": 2, "prec": -2}
_LOCATION_AND_SPREAD = ("Normal", "LogNormal", "StudentT", "Laplace", "Cauchy")
_MAY_PULL = ("Gamma", "Exponential", "InvGamma", "HalfNormal", "Normal", "LogNormal", "Uniform")
_LARGEST_SHARE = 0.2  # of the noise variance that the prior may add or take away


def swamping_prior_warnings(posterior: Posterior) -> Iterator[str]:
    """At the posterior, the prior's pull on log sd is balanced by that of n cells, n (residual variance / sd² − 1).

    So the pull alone tells how far the residuals are from the fitted spread, and no row need be read.
    """
    graph = posterior.graph
    for variable in graph.variables.values():
        draw = variable.statements[0] if variable.observed and len(variable.statements) == 1 else None
        if not isinstance(draw, Draw) or draw.distribution not in _LOCATION_AND_SPREAD:
            continue
        if draw.weight is not None or not (kind := next((k for k in draw.arguments if k in _POWERS_OF_SD), "")):
            continue
        missing = posterior.missing_cells(variable.name) if variable.name in posterior.dataset.values else None
        count = posterior.size(variable.name) - (0 if missing is None else int(missing.sum()))
        for name in through_derived(graph, names_in(draw.arguments[kind])):
            if not count or (prior := _fixed_prior(posterior, name)) is None:
                continue
            if not (degree := _degree(graph, draw.arguments[kind], name)) or math.isnan(degree):
                continue
            power = degree / _POWERS_OF_SD[kind]
            pull = _pull(posterior, prior, float(mean_of(posterior, name)), count * power**2) / power
            if abs(pull) > max(math.sqrt(2 * count), _LARGEST_SHARE * (count - min(pull, 0))):
                yield (
                    f"The prior on {name} (line {prior.span.line}) outweighs the data: it makes the noise in "
                    f"{variable.name} {'larger' if pull > 0 else 'smaller'} than the residuals are, and the intervals "
                    f"too {'wide' if pull > 0 else 'narrow'}. Unless that is meant, rescale {variable.name}, or put "
                    f"the prior in its units{''.join(f', through {each}' for each in _scale_consts(graph, prior))}."
                )


def _fixed_prior(posterior: Posterior, name: str) -> Draw | None:
    """That of a scalar unknown, if its arguments are known."""
    variable = posterior.graph.variables[name]
    if variable.role != "latent" or variable.axes or not posterior.is_stored(name):
        return None
    prior = variable.statements[0]
    inputs = through_derived(posterior.graph, names_in(prior))
    known = all(each in posterior.dataset.values and not posterior.is_uncertain(each) for each in inputs)
    return prior if isinstance(prior, Draw) and prior.distribution in _MAY_PULL and known else None


def _scale_consts(graph: Graph, prior: Draw) -> list[str]:
    scales = (node for name, node in prior.arguments.items() if name != "shape")
    return [name for node in scales for name in names_in(node) if graph.variables[name].role == "const"][:1]


def _degree(graph: Graph, node: Node, name: str) -> float:
    """The power of the variable that the node is proportional to, or NaN."""
    if name not in through_derived(graph, names_in(node)):
        return 0
    match node:
        case Element() if node.name == name:
            return 1
        case Element():
            match graph.variables[node.name].statements:
                case [Define() as definition] if node.name not in names_in(definition):
                    return _degree(graph, definition.value, name)
        case Apply("*" | "/" as sign, (left, right)):
            return _degree(graph, left, name) + _degree(graph, right, name) * (1 if sign == "*" else -1)
        case Apply("**", (base, Number(power))):
            return _degree(graph, base, name) * power
        case Apply("**", (base, Apply("neg", (Number(power),)))):
            return -_degree(graph, base, name) * power
        case Apply("sqrt", (square,)):
            return _degree(graph, square, name) / 2
    return math.nan


def _pull(posterior: Posterior, prior: Draw, value: float, weight: float) -> float:
    """The slope of the log prior of log(value). It is 0 for priors whose tails are too heavy to hold against data.

    The data's own curvature there is about 2 `weight`.
    """
    known = posterior.known
    given = {name: float(known.spread(node, {}).item()) for name, node in prior.arguments.items()}
    kind = next((name for name in given if name in _POWERS_OF_SD), "")
    scale = given[kind] ** (1 / _POWERS_OF_SD[kind]) if kind else 1 / given.get("rate", 1)
    if not value > 0:
        return 0
    match prior.distribution:
        case "Gamma" | "Exponential":
            return float(given.get("shape", 1) - value / scale)
        case "InvGamma":
            return float(scale / value - given["shape"])
        case "HalfNormal" | "Normal":
            return float(1 - value * (value - given.get("mean", 0)) / scale**2)
        case "LogNormal":
            return float((given["meanlog"] - math.log(value)) / scale**2)
        case "Uniform":  # against a bound the posterior is exponential, and its distance from it gives the slope
            above, below = value / (given["upper"] - value or 1e-300), value / (value - given["lower"] or 1e-300)
            slope = below if below > above else -above
            return slope if slope**2 > 8 * weight else 0
    return 0
