"""Notice an indicator that is held on by the variable whose spread it selects."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from virdsl.language.graph.nodes import Draw
from virdsl.language.graph.walk import latents_behind, names_in, support_of
from virdsl.results.diagnostics.mixing import SPREADS
from virdsl.results.posterior.posterior import Posterior

_CLEARLY_NOT_ZERO = 4  # sds; below this, the odds for a slab are not so long that a chain which mixes never leaves it


def stuck_indicator_warnings(posterior: Posterior) -> Iterator[str]:
    """Chains start with all indicators on, so R-hat cannot show it."""
    graph, draws = posterior.graph, posterior.run.draws
    for name, variable in graph.variables.items():
        if variable.role != "latent" or name not in draws:
            continue
        spreads = (
            s.arguments[k] for s in variable.statements if isinstance(s, Draw) for k in SPREADS if k in s.arguments
        )
        for switch in dict.fromkeys(each for node in spreads for each in latents_behind(graph, names_in(node))):
            if switch not in draws or support_of(graph, switch) != "binary":
                continue
            if graph.variables[switch].axes != variable.axes:
                continue
            near_zero = np.abs(draws[name].mean(axis=(0, 1))) < _CLEARLY_NOT_ZERO * draws[name].std(axis=(0, 1))
            if np.any(near_zero & (draws[switch] == 1).all(axis=(0, 1))):
                yield (
                    f"{switch} is 1 in every draw for an element of {name} that is not clearly away from zero, so "
                    f"it is probably stuck: {name} rarely lands inside so narrow a spike. Widen the spike, or multiply "
                    f"a slab by {switch}."
                )
