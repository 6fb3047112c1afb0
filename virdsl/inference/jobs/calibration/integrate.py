"""Average a fit's factors over the held variables."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from virdsl.inference.jobs.calibration.held import HeldFit
from virdsl.inference.jobs.calibration.points import Points, nearby_gaussian, weighted_points
from virdsl.inference.jobs.calibration.profiles import profile_points
from virdsl.runtime.families.integrated import HeldFactor, IntegratedFactor
from virdsl.runtime.families.kinds import is_movable, unbounded_part
from virdsl.runtime.state import State

ANCHORS = 8
LARGEST_ANCHORED = 2000  # elements; a larger fit has the correlations of its central point throughout
PROFILE_ERROR = 0.4  # of the log density; beyond it the profiles give way to importance sampling


def integrate_held(fit: HeldFit, stored: Mapping[str, str]) -> Points:
    """Each point keeps the means, the log sds and perhaps the factors of the rest. `fit` ends at their centre."""
    moved = {name: at for name, at in stored.items() if at not in fit.held and is_movable(getattr(fit.q, at))}
    anchored = sum(np.size(getattr(fit.q, attribute).mean) for attribute in moved.values()) <= LARGEST_ANCHORED

    def keep() -> dict[str, Any]:
        factors = {name: getattr(fit.q, attribute) for name, attribute in moved.items()}
        parts = {name: unbounded_part(factor) for name, factor in factors.items()}
        return {n: (p.mean, np.log(p.var + 1e-300) / 2, factors[n] if anchored else None) for n, p in parts.items()}

    centre, root = nearby_gaussian(fit.log_density, fit.centre, fit.spread)
    points, error = profile_points(fit.log_density, keep, centre, root)
    if not (error <= PROFILE_ERROR and fit.allows(points.places).all()):
        centre = points.weights @ points.places
        root = np.linalg.cholesky(np.cov(points.places.T, aweights=points.weights))
        points = weighted_points(fit.log_density, keep, centre, root)
    fit.log_density(points.weights @ points.places)
    return points


def _anchors(points: Points) -> tuple[list[dict[str, Any]], Any]:
    """Whole fits at a few evaluations, which lend their correlations; and each point's nearest, by its widths."""
    if not points.kept[0] or any(factor is None for *_, factor in points.kept[0].values()):
        return [], np.zeros(len(points.weights), int)
    evaluated = np.array([[np.mean(log_sd) for _, log_sd, _ in kept.values()] for kept in points.kept])
    gaps = (((points.shares @ evaluated)[:, None] - evaluated) ** 2).sum(axis=2)
    chosen, least = list[int](), np.full((len(gaps), 1), np.inf)
    for _ in range(ANCHORS):  # each time, the one that brings the points nearest to an anchor
        chosen.append(int(np.argmin(points.weights @ np.minimum(gaps, least))))
        least = np.minimum(least, gaps[:, chosen[-1:]])
    return [{name: kept[2] for name, kept in points.kept[k].items()} for k in chosen], gaps[:, chosen].argmin(axis=1)


def averaged_factors(
    stored: Mapping[str, str], plain: State, fit: HeldFit, points: Points, widened: Mapping[str, Any]
) -> dict[str, Any]:
    """`widened` has factors to take the place of those at the centre. Every point is widened as they were."""
    factors, spans = {}, dict(zip(fit.held, fit.layout.spans, strict=True))
    anchors, nearest = _anchors(points)
    for name, attribute in stored.items():
        central = getattr(fit.q, attribute)
        factors[name] = base = widened.get(attribute, central)
        if attribute in spans:
            span, shape = spans[attribute]
            places = points.places[:, span].reshape(-1, *shape)
            factors[name] = HeldFactor(getattr(plain, attribute), points.weights, fit.held[attribute], places)
        elif name in points.kept[0] and is_movable(central):
            means, logs = (np.tensordot(points.shares, [kept[name][k] for kept in points.kept], 1) for k in (0, 1))
            var, wider = unbounded_part(central).var, unbounded_part(base).var
            sds = np.exp(logs) * np.sqrt(np.where(var > 0, wider / (var + 1e-300), 0.0))
            own = [widened.get(attribute, anchor[name]) for anchor in anchors]
            factors[name] = IntegratedFactor(
                base, points.weights, np.where(var > 0, means, unbounded_part(central).mean), sds, own, nearest
            )
    return factors
