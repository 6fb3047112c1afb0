"""Reasons not to trust a fit, in plain words."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from virdsl.evaluation.structure import has_flat_prior
from virdsl.results.diagnostics.indicators import stuck_indicator_warnings
from virdsl.results.diagnostics.mixing import advice_for, mixing_fault, suspects_table
from virdsl.results.diagnostics.mixtures import switching_axes, tells_components_apart, truncation_warnings
from virdsl.results.posterior.posterior import Posterior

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
    if posterior.variational:
        flat = [name for name, variable in variables.items() if has_flat_prior(variable) and posterior.is_stored(name)]
        return messages + [f"The fit has not settled. {_improper(flat)}"] * (bool(flat) and not run.converged)
    return messages + chain_warnings(posterior, names, table_of)


def chain_warnings(posterior: Posterior, names: Sequence[str], table_of: Callable[[str], Any]) -> list[str]:
    """The signs that the chains have not converged, in `names` or in a global variable that was not asked for."""
    variables, messages = posterior.graph.variables, []
    if posterior.draw_count(()) < 8 * posterior.chains:
        return ["There are too few draws to judge whether the chains have mixed. Take more draws."]
    stored = [name for name, variable in variables.items() if variable.role == "latent" and posterior.is_stored(name)]
    others = [n for n in stored if n not in names and (has_flat_prior(variables[n]) or not posterior.is_local(n))]
    checked = [*names, *others]
    for axis in switching_axes(posterior):
        along = [name for name in checked if axis in (*variables[name].axes, variables[name].values_on)]
        affected = [name for name in along if not _ignores_order(posterior, name, axis)]
        checked = [name for name in checked if name not in affected]
        # Where all numberings are alike, they do not matter to a variable that has none.
        if shown := affected if tells_components_apart(posterior, axis) else [n for n in affected if n in names]:
            messages.append(_swapping(posterior, axis, shown))
    messages += stuck_indicator_warnings(posterior)
    tables = {name: table_of(name) if name in names else suspects_table(posterior, name) for name in checked}
    faults = {name: fault for name, table in tables.items() if (fault := mixing_fault(table))}
    if faults:
        doubt = "are" if any(name in names for name in faults) else "may also be"
        messages.append(
            f"The chains have not mixed well for {_listed(list(faults))} ({next(iter(faults.values()))}), so these "
            f"summaries {doubt} unreliable. {advice_for(posterior, list(faults))}"
        )
    if drifting := [name for name in faults if has_flat_prior(variables[name])]:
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


def _improper(names: Sequence[str]) -> str:
    return (
        f"With a Flat prior on {_listed(names)}, the posterior may be improper and the run diverging, as when a "
        "predictor separates the outcomes or is redundant. Try a proper prior."
    )


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names[:6]) + (f" and {len(names) - 6} more" if len(names) > 6 else "")
