"""Reasons not to trust a run that ended without an error, as sentences for the user."""

from __future__ import annotations

from types import ModuleType
from typing import Any

import numpy as np

from virdsl.inference.jobs.rounds import Setting
from virdsl.runtime.checks import LARGEST_DRAW, SMALLEST_DRAW
from virdsl.runtime.state import State

_SAME_OPTIMUM = 0.1  # of the ELBO
_COLLAPSED = 0.3  # the spread of an array's means, in their sds


def collapsed_products(module: ModuleType, q: State) -> list[str]:
    """Where two latent variables multiply, zero for both is a fixed point that mean field is drawn to."""
    collapsed = []
    for name in module.PRODUCTS:
        factor = getattr(q, module.NAMES[name])
        mean, var = np.ravel(factor.mean), np.ravel(factor.var)
        if (free := var > 0).any() and np.mean(mean[free] ** 2 / var[free]) < 0.2**2:
            collapsed.append(name)
    if not collapsed:
        return []
    return [
        f"Mean field has shrunk the loadings to nothing: the means of {', '.join(collapsed)} collapsed to about 0, so "
        "the correlations that they carry are lost, whatever the true posterior says. Use Gibbs for this model."
    ]


def collapsed_scales(setting: Setting, q: State) -> list[str]:
    """A note of scales that are so small that the data barely move the elements that they govern."""
    module, collapsed = setting.module, []
    for scale, array in () if setting.options["calibrate"] else module.SPREADS.items():
        if (factor := getattr(q, module.NAMES.get(array, ""), None)) is not None and np.size(factor.mean) > 2:
            collapsed += [scale] * bool(np.var(factor.mean) < _COLLAPSED**2 * np.mean(factor.var) < np.inf)
    if not collapsed:
        return []
    return [
        f"Mean field has shrunk the spread set by {' and '.join(collapsed)} to almost nothing. The true one may be "
        "many times larger. Use Gibbs, or calibrate=True (--calibrate)."
    ]


def rival_optima(state: State) -> list[str]:
    """A note, if the starts came to rest at different heights. A run by an earlier version did not record them."""
    optima = sorted(getattr(state, "optima", ()), reverse=True)
    gaps = [optima[0] - optimum for optimum in optima if optima[0] - optimum > _SAME_OPTIMUM]
    if not gaps:
        return []
    return [
        f"The starts reached different optima. The fit is from the best; the next has an ELBO lower by {gaps[0]:,.1f}. "
        "Another seed may find a better one, and a variational fit shows one mode alone."
    ]


def out_of_range(draws: dict[str, Any]) -> list[str]:
    """Scalars that never left the least or the most that a positive draw can be."""
    return [
        f"Every draw of {name} is {end:.0e}, the limit of the sampler's range, so its posterior lies beyond that. "
        "Rescale the data, or give it a firmer prior."
        for name, values in draws.items()
        for end in (SMALLEST_DRAW, LARGEST_DRAW)
        if values.ndim == 2 and values.size >= 100 and (values == end).all()
    ]


def unsettled(means: list[Any], sd: Any, steps: int, batches: int) -> list[str]:
    """Whether SVI's global means, noted at intervals over the second half of a run, still drift or are noisy."""
    if steps < batches:
        return [f"SVI saw only {steps:,} of its {batches:,} batches, so it may still be drifting. Raise n_iter."]
    if len(means) < 6:
        return [f"SVI took only {steps} steps, so it may still be drifting. Raise n_iter."]
    path = np.array(means)[:, sd > 0] / sd[sd > 0]
    half = len(path) // 2
    drift = np.abs(path[half:].mean(0) - path[:half].mean(0))
    # Second differences see the noise and not the trend.
    noise = np.sqrt(np.diff(path, 2, axis=0) ** 2 / 6)
    if np.any(moving := drift > 0.3 + 3 * noise.mean(0)):
        return [
            f"SVI is still drifting: a mean moved by {drift[moving].max():.1f} posterior sd late in the run. "
            "Raise n_iter, resume the fit, or use CAVI."
        ]
    if (late := noise[-(half - 1) :].mean(0).max(initial=0)) > 1:
        return [
            f"SVI is still noisy: a mean jumps by about {late:.1f} posterior sd as the batches change. "
            "Use a smaller step or a larger batch_size, or leave step at its default."
        ]
    return []
