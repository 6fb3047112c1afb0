"""Faults of mixture models: label switching, and too few components for a stick-breaking prior."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from virdsl.evaluation.fields import Array
from virdsl.language.graph.axis_order import is_whole
from virdsl.language.graph.nodes import Apply, Draw, Element, Node, Statement, Variable
from virdsl.language.graph.walk import ancestors_of_observed, descendants
from virdsl.results.posterior.marginals import mean_of
from virdsl.results.posterior.posterior import Posterior

_EMPTY_WEIGHT = 0.01
_OCCUPIED_WEIGHT = 0.05
_SWITCHED_SHARE = 0.1
_DRAWS_COMPARED = 100  # in each chain


def truncation_warnings(posterior: Posterior) -> Iterator[str]:
    for name, variable in posterior.graph.variables.items():
        if _drawn_from(variable, "StickBreaking") and posterior.is_stored(name):
            weights, axis = mean_of(posterior, name), variable.axes[-1]
            # A cluster may sit in the last place by chance, which is harmless while most places are empty.
            if (last := weights[..., -1].max()) > _EMPTY_WEIGHT and (weights < _EMPTY_WEIGHT).mean() < 0.5:
                yield (
                    f"The truncation {axis} = {weights.shape[-1]} may be too low: the last component of {name} holds "
                    f"{last:.0%} of the weight, and should be nearly empty. Fit again with a larger {axis}."
                )


def switching_axes(posterior: Posterior) -> Iterator[str]:
    """The axes of latent categoricals whose components change places among the draws."""
    latents = [variable for variable in posterior.graph.variables.values() if variable.role == "latent"]
    for axis in dict.fromkeys(variable.values_on for variable in latents if variable.values_on):
        parts = {
            variable.name: np.moveaxis(posterior.run.draws[variable.name], 2 + variable.axes.index(axis), 2)
            for variable in latents
            if axis in variable.axes and posterior.is_stored(variable.name) and not posterior.is_local(variable.name)
        }
        if all(_are_weights(posterior.graph.variables[name]) for name in parts):
            continue  # the components have nothing that could change places
        if axis in posterior.dataset.labels or posterior.draw_count(()) < 8 * posterior.chains:
            continue
        parts = {name: draws.reshape(*draws.shape[:3], -1) for name, draws in parts.items()}
        features = np.concatenate(list(parts.values()), axis=-1)
        weights = np.ones(features.shape[:3])
        for variable in latents:
            if (
                variable.name in parts
                and variable.axes[-1] == axis
                and _drawn_from(variable, "Dirichlet", "StickBreaking")
            ):
                weights = parts[variable.name].mean(axis=-1)
        if _switched_share(features, weights > min(_OCCUPIED_WEIGHT, 0.5 / features.shape[2])) > _SWITCHED_SHARE:
            yield axis


def tells_components_apart(posterior: Posterior, axis: str) -> Statement | None:
    """A statement that makes the prior depend on how the components are numbered. Stick-breaking does not count."""
    variables, values = posterior.graph.variables, posterior.dataset.values
    needed = [name for name in ancestors_of_observed(posterior.graph) if variables[name].role != "statistic"]

    def is_any_component(node: Node) -> bool:
        if isinstance(node, Element):
            return variables[node.name].values_on == axis and variables[node.name].role != "data"
        return is_whole(node, axis)

    for statement in sorted((s for name in needed for s in variables[name].statements), key=lambda s: s.span.line):
        nodes = list(descendants(statement))
        pairs = [node for node in nodes if isinstance(node, Apply) and node.function in ("same", "==", "!=")]
        as_label = 2 * sum(all(map(is_any_component, pair.arguments)) for pair in pairs)
        for element in (node for node in (statement.target, *nodes) if isinstance(node, Element)):
            for place in (place for place, on in enumerate(variables[element.name].axes) if on == axis):
                given = values.get(element.name)
                differs = isinstance(given, np.ndarray) and np.diff(given, axis=place).any()
                if differs or not is_any_component(element.indices[place]):
                    return statement
                as_label += element is not statement.target
        if sum(map(is_any_component, nodes)) > as_label:  # a component's number is used as a number
            return statement
    return None


def _switched_share(features: Array, occupied: Array) -> float:
    """How often the best match to one draw's components is not themselves. Shaped (chain, draw, component, feature)."""
    from scipy.optimize import linear_sum_assignment

    # Empty components follow their priors, so only occupied ones show how far a component moves on its own.
    steps = np.abs(np.diff(features, axis=1))[occupied[:, 1:] & occupied[:, :-1]]
    if not len(steps):
        return 0.0
    scale = np.median(steps, axis=0)
    scaled = features / np.where(scale > 0, scale, np.inf)
    places = np.flatnonzero(occupied[0, -1])
    pivot = scaled[0, -1, places]
    compared = scaled[:, :: max(scaled.shape[1] // _DRAWS_COMPARED, 1)].reshape(-1, *scaled.shape[2:])
    costs = (np.nan_to_num(np.abs(pivot[:, None] - draw).sum(axis=-1), nan=1e300, posinf=1e300) for draw in compared)
    return float(np.mean([(linear_sum_assignment(cost)[1] != places).any() for cost in costs]))


def _are_weights(variable: Variable) -> bool:
    return len(variable.axes) == 1 and _drawn_from(variable, "Dirichlet", "StickBreaking")


def _drawn_from(variable: Variable, *distributions: str) -> bool:
    return any(isinstance(piece, Draw) and piece.distribution in distributions for piece in variable.statements)
