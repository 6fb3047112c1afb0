"""Replace a finished run's factors by their averages over the held variables, and say how far to trust them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from virdsl.inference.jobs.calibration.held import HeldFit, choose_held
from virdsl.inference.jobs.calibration.points import Points, nearby_gaussian, weighted_points
from virdsl.inference.jobs.failures import NUMERICAL
from virdsl.inference.jobs.rounds import Setting
from virdsl.inference.records.run import Run
from virdsl.runtime.families.integrated import HeldFactor, IntegratedFactor, unbounded_part
from virdsl.runtime.state import State

MOST_ROWS = 250_000
ANCHORS = 8
LARGEST_ANCHORED = 2000  # elements; a larger fit has the correlations of its central point throughout
FEWEST_POINTS = 20  # effective ones


def should_integrate(setting: Setting, run: Run) -> bool:
    """Whether there are variables to hold, and few enough rows for some hundreds of sweeps. If not, the run says so."""
    if not hasattr(setting.module, "scale_coordinates"):
        return False
    if max(setting.dataset.sizes.values(), default=0) <= MOST_ROWS:
        return True
    held = setting.module.scale_coordinates(setting.d)
    names = ", ".join(name for name, attribute in setting.module.NAMES.items() if attribute in held)
    run.warnings.append(
        f"With over {MOST_ROWS:,} rows, calibration does not integrate over {names}, whose intervals may be "
        "too narrow. Use Gibbs for them."
    )
    return False


def integrate_scales(setting: Setting, run: Run, q: State, iterate: Callable[[State], float]) -> None:
    """`q` is the converged fit, and is left as it is. `iterate(q)` makes one sweep and gives the ELBO."""
    module = setting.module
    coordinates = module.scale_coordinates(setting.d)
    held, names = choose_held(coordinates), {attribute: name for name, attribute in module.NAMES.items()}
    if left := [names[attribute] for attribute, own in coordinates.items() if attribute not in held and all(own.shape)]:
        run.notes.append(f"Calibration has no room to integrate over {', '.join(left)}, whose intervals stay narrow.")
    if not held:
        return
    fit, which = HeldFit(module, held, q, iterate), ", ".join(names[attribute] for attribute in held)
    moved = {name: at for name, at in setting.stored.items() if at not in held and unbounded_part(getattr(q, at))}

    def moments() -> dict[str, Any]:
        parts = {name: unbounded_part(getattr(fit.q, attribute), always=True) for name, attribute in moved.items()}
        return {name: (part.mean, np.sqrt(part.var)) for name, part in parts.items()}

    try:
        points = weighted_points(fit.log_density, moments, *nearby_gaussian(fit.log_density, *fit.mean_field()))
        anchors, nearest = _anchors(fit, points)
        fit.log_density(points.weights @ points.places)
    except (*NUMERICAL, KeyboardInterrupt) as error:
        reason = str(error) or "it was interrupted"
        run.warnings.append(f"Calibration could not integrate over {which}: {reason}. Use Gibbs for their intervals.")
        return
    run.factors = _averaged(setting.stored, q, fit, points, anchors, nearest)
    if points.effective < FEWEST_POINTS:
        run.warnings.append(
            f"Calibration of {which} rests on only {points.effective:.0f} effective points, so their intervals, and "
            "those that depend on them, are not to be trusted. Use Gibbs."
        )


def _anchors(fit: HeldFit, points: Points) -> tuple[list[State], Any]:
    """Whole fits at a few points, from narrow to wide, which lend their correlations; and each point's nearest."""
    if not points.kept[0] or sum(np.size(mean) for mean, _ in points.kept[0].values()) > LARGEST_ANCHORED:
        return [], np.zeros(len(points.weights), int)
    order = np.argsort([sum(np.log(np.mean(sd) + 1e-300) for _, sd in kept.values()) for kept in points.kept])
    below, nearest, anchors = np.cumsum(points.weights[order]), np.empty(len(order), int), []
    nearest[order] = np.minimum(ANCHORS * (below - points.weights[order] / 2), ANCHORS - 1)
    for number in range(ANCHORS):
        fit.log_density(points.places[order[np.searchsorted(below, (number + 0.5) / ANCHORS)]])
        anchors.append(fit.q)
    return anchors, nearest


def _averaged(
    stored: Mapping[str, str], plain: State, fit: HeldFit, points: Points, anchors: list[State], nearest: Any
) -> dict[str, Any]:
    factors, spans = {}, dict(zip(fit.held, fit.layout.spans, strict=True))
    for name, attribute in stored.items():
        factors[name] = central = getattr(fit.q, attribute)
        if attribute in spans:
            span, shape = spans[attribute]
            places = points.places[:, span].reshape(-1, *shape)
            factors[name] = HeldFactor(getattr(plain, attribute), points.weights, fit.held[attribute], places)
        elif name in points.kept[0] and unbounded_part(central):
            means, sds = (np.array([kept[name][k] for kept in points.kept]) for k in (0, 1))
            factors[name] = IntegratedFactor(
                central, points.weights, means, sds, [getattr(q, attribute) for q in anchors], nearest
            )
    return factors
