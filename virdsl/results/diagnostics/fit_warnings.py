"""Reasons not to trust a fit, in plain words."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from virdsl.evaluation.structure import has_flat_prior
from virdsl.results.diagnostics.indicators import stuck_indicator_warnings
from virdsl.results.diagnostics.mixtures import switching_axes, tells_components_apart, truncation_warnings
from virdsl.results.posterior.posterior import Posterior

_HIGHEST_R_HAT = 1.05
_LOWEST_ESS = 100
_DRAWS_RENUMBERED = 5


def fit_warnings(posterior: Posterior, names: Sequence[str], table_of: Callable[[str], Any]) -> list[str]:
    """What a reader of the summaries of `names` should know."""
    run, variables = posterior.run, posterior.graph.variables
    messages = [*run.warnings, *truncation_warnings(posterior)]
    if run.partial and not run.warnings:
        messages.append("The run stopped early, so this fit is partial. Resume it to finish.")
    if undefined := [name for name in names if table_of(name)["mean"].isna().any()]:
        messages.append(
            f"{_listed(undefined)} is not a number in some draws. Look for a division by zero, or the log or root "
            "of a negative value."
        )
    # A Flat prior can let a variable drift off even if it is not among those asked for.
    flat = [name for name, variable in variables.items() if has_flat_prior(variable) and posterior.is_stored(name)]
    if posterior.variational:
        if flat and not run.converged:
            messages.append(f"The fit has not settled. {_improper(flat)}")
        return messages

    checked = list(dict.fromkeys([*names, *flat]))
    for axis in switching_axes(posterior):
        along = [name for name in checked if axis in (*variables[name].axes, variables[name].values_on)]
        if affected := [name for name in along if not _ignores_order(posterior, name, axis)]:
            checked = [name for name in checked if name not in affected]
            messages.append(_swapping(posterior, axis, affected))
    if posterior.draw_count(()) < 8 * posterior.chains:
        return [*messages, "There are too few draws to judge whether the chains have mixed. Take more draws."]
    messages += stuck_indicator_warnings(posterior)
    faults = {name: fault for name in checked if (fault := _mixing_fault(table_of(name)))}
    if faults:
        messages.append(
            f"The chains have not mixed well for {_listed(list(faults))} ({next(iter(faults.values()))}), so these "
            "summaries are unreliable. Take more draws and a longer warm-up; if that does not help, centre the "
            "predictors or use more informative priors."
        )
    if drifting := [name for name in flat if name in faults]:
        messages.append(_improper(drifting))
    return messages


def _swapping(posterior: Posterior, axis: str, affected: Sequence[str]) -> str:
    if statement := tells_components_apart(posterior, axis):
        return (
            f"The components along {axis} differ between draws or chains, although line {statement.span.line} of the "
            f"model tells them apart, so a summary of {_listed(affected)} is unreliable. Either a chain is stuck in a "
            "poorer mode, or the prior is too weak to fix their order. Start each component where you expect it, "
            "with init= (--init), or tighten the prior."
        )
    return (
        f"The components along {axis} swap places between draws or chains (label switching), so a summary of "
        f"{_listed(affected)} by component mixes different ones and is meaningless. Summarise quantities that "
        "do not depend on their order, such as the smallest mean or a prediction, or use CAVI."
    )


def _ignores_order(posterior: Posterior, name: str, axis: str) -> bool:
    """Whether a derived variable, such as the sorted means, stays as it is when the components are renumbered."""
    variables, inputs = posterior.graph.variables, posterior.inputs(name)
    if variables[name].role != "derived" or not all(
        posterior.is_stored(n) or (n in posterior.dataset.values and not posterior.is_uncertain(n)) for n in inputs
    ):
        return False
    draws = {n: posterior.run.draws[n][0, -_DRAWS_RENUMBERED:] for n in inputs if posterior.is_stored(n)}
    renumbered = {}
    for n, values in draws.items():
        for place in (place for place, other in enumerate(variables[n].axes, 1) if other == axis):
            values = np.roll(values, 1, place)
        renumbered[n] = values % posterior.known.size(axis) + 1 if variables[n].values_on == axis else values
    with np.errstate(all="ignore"):
        before, after = (posterior.known.given(each).draws(name) for each in (draws, renumbered))
    return bool(np.allclose(before, after, rtol=1e-9, atol=0))


def _mixing_fault(table: Any) -> str | None:
    r_hat = table["r_hat"].dropna()
    ess = table[["ess_bulk", "ess_tail"]].min(axis=1).dropna()
    if np.any(r_hat > _HIGHEST_R_HAT):
        return f"{r_hat.idxmax()} has R-hat {r_hat.max():.2f}, which should be near 1"
    if np.any(ess < _LOWEST_ESS):
        return f"{ess.idxmin()} has only {ess.min():.0f} effective draws"
    return None


def _improper(names: Sequence[str]) -> str:
    return (
        f"With a Flat prior on {_listed(names)}, the posterior may be improper and the run diverging, as when a "
        "predictor separates the outcomes or is redundant. Try a proper prior."
    )


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names[:6]) + (f" and {len(names) - 6} more" if len(names) > 6 else "")
