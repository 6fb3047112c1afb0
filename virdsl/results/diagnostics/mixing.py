"""Whether the chains have mixed for a variable, and what could help if they have not."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from virdsl.evaluation.fields import Array
from virdsl.language.graph.nodes import Apply, Draw
from virdsl.language.graph.walk import descendants, latents_behind, names_in, statements_of
from virdsl.results.posterior.posterior import Posterior
from virdsl.results.posterior.summary import element_labels, mixing_columns

HIGHEST_R_HAT = 1.05
LOWEST_ESS = 100
SPREADS = ("sd", "var", "prec", "scale", "cov")
_EXAMINED = 30  # elements of a variable that nobody asked to see
_FAR_APART = 1.3  # an R-hat that a short run of one well-mixed mode does not give


def mixing_fault(table: Any) -> str | None:
    r_hat = table["r_hat"].dropna()
    ess = table[["ess_bulk", "ess_tail"]].min(axis=1).dropna()
    if np.any(r_hat > HIGHEST_R_HAT):
        shown = f"{r_hat.max():.2f}" if r_hat.max() < 100 else "over 100"
        return f"{r_hat.idxmax()} has R-hat {shown}, which should be near 1"
    if np.any(ess < LOWEST_ESS):
        return f"{ess.idxmin()} has only {ess.min():.0f} effective draws"
    return None


def suspects_table(posterior: Posterior, name: str) -> Any:
    """The diagnostics of those elements of a stored variable that a quick look finds worst."""
    import pandas as pd

    draws = _by_element(posterior, name)
    worst = np.argsort(-_split_ratio(draws))[:_EXAMINED]
    labels = element_labels(posterior.graph.variables[name], posterior.known.shape(name), posterior.dataset)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        columns = mixing_columns(np.moveaxis(draws[..., worst], -1, 0).astype(float))
    return pd.DataFrame(columns, index=[labels[place] for place in worst])


def advice_for(posterior: Posterior, names: Sequence[str]) -> str:
    """What could help these variables to mix."""
    graph, latents = posterior.graph, latents_behind(posterior.graph, tuple(names))
    if any(_in_separate_modes(_by_element(posterior, name)) for name in latents if posterior.is_stored(name)):
        return (
            "Each chain has settled, but in a place of its own, so the posterior has several modes and more draws will "
            "not join them. Rule out the unwanted ones with a bound or a prior, or start in one with init= (--init)."
        )
    advice = "Take more draws and a longer warm-up."
    if predictors := _uncentred_predictors(posterior, latents):
        return f"{advice} If that does not help, centre the predictors in {', '.join(predictors)}."
    for draw in (
        s for s in statements_of(graph) if isinstance(s, Draw) and not graph.variables[s.target.name].observed
    ):
        spreads = (name for key in SPREADS if key in draw.arguments for name in names_in(draw.arguments[key]))
        if scale := next((name for name in latents_behind(graph, tuple(spreads)) if name in latents), None):
            return (
                f"{advice} {scale} sets the spread of {draw.target.name}, and moves slowly where the data say little "
                "of that spread, so a more informative prior on it can help too."
            )
    return f"{advice} If that does not help, the data may not identify them: try more informative priors."


def _by_element(posterior: Posterior, name: str) -> Array:
    draws = posterior.run.draws[name]
    return np.asarray(draws.reshape(*draws.shape[:2], -1))


def _split_ratio(draws: Array) -> Array:
    """The variance between half chains over that within them, for draws shaped (chain, draw, element)."""
    half = draws.shape[1] // 2
    halves = [chain[part] for chain in draws for part in (slice(half), slice(half, None))]
    with np.errstate(all="ignore"):
        ratio = np.var([x.mean(0) for x in halves], axis=0) / np.mean([x.var(0) for x in halves], axis=0)
    return np.asarray(np.nan_to_num(ratio))


def _in_separate_modes(draws: Array) -> bool:
    worst = draws[..., np.argsort(-_split_ratio(draws))[:_EXAMINED]]
    apart = _split_ratio(worst) > _FAR_APART**2 - 1
    settled = np.all([_split_ratio(chain[None]) < 0.02 for chain in worst], axis=0)
    return bool(np.any(apart & settled))


def _uncentred_predictors(posterior: Posterior, names: Sequence[str]) -> list[str]:
    """Data that multiply one of these variables as they stand, and lie further from zero than they spread."""
    graph, found = posterior.graph, dict[str, None]()
    for node in (node for statement in statements_of(graph) for node in descendants(statement)):
        if isinstance(node, Apply) and node.function == "*":
            read = [getattr(factor, "name", "") for factor in node.arguments]
            for name in read if not set(read).isdisjoint(names) else ():
                x = posterior.dataset.values.get(name)
                if isinstance(x, np.ndarray) and x.ndim and x.size and not graph.variables[name].statements:
                    spread = x.std(axis=0)
                    found |= {name: None} if np.any((spread > 0) & (np.abs(x.mean(axis=0)) > 2 * spread)) else {}
    return list(found)
