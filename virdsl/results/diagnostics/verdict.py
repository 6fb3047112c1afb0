"""The verdict on a calibrated fit: a short Gibbs chain starts from it, and either stays there or leaves."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from virdsl.errors import VirError
from virdsl.evaluation.fields import Array
from virdsl.inference.fitting import fit_dataset
from virdsl.inference.options import check_options
from virdsl.inference.resume import resume_run
from virdsl.results.posterior.marginals import mean_of, sd_of
from virdsl.results.posterior.posterior import Posterior
from virdsl.results.posterior.summary import element_labels

FEW_ROWS = 5000  # beyond these, only a fit with doubts is checked
MOST_ROWS = 250_000
WARMUP = 120  # just enough for the sampler to choose its moves
DRAWS = 150, 350, 700  # each further run is made only if the verdict is still open
BATCHES = 10
MIXING = 0.2  # the standard error of a mean, in sds, above which a chain may be merely slow
LEAST_WHOLE_SD = 0.03  # a short chain cannot see rarer values of a discrete variable
ALARM = 0.85  # of a fault: a mean that is one sd off, or an sd that is off by a factor of two


def give_verdict(posterior: Posterior) -> None:
    """Its doubts become warnings if a fit cannot be checked, and notes if it passes."""
    run = posterior.run
    if not run.options.get("calibrate"):
        return
    rows, faults = max(posterior.dataset.sizes.values(), default=0), None
    if not run.options.get("stream") and rows <= (MOST_ROWS if run.doubts else FEW_ROWS):
        try:
            with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
                faults = _faults(posterior)
        except (VirError, KeyboardInterrupt):
            run.doubts.append("The calibrated fit could not be checked, because a short Gibbs run did not finish.")
    (run.warnings if faults is None else run.notes).extend(run.doubts)
    run.warnings += faults or []
    run.doubts = []


def _chains(posterior: Posterior) -> Iterator[Posterior]:
    """One chain, ever longer."""
    graph, dataset, run = posterior.graph, posterior.dataset, posterior.run
    latents = [name for name in run.factors if graph.variables[name].role == "latent" and name not in run.unread]
    start = {name: draws[0] for name, draws in posterior.sample(latents, 2).items()}
    quiet: dict[str, Any] = {"cores": 1, "progress": False}
    given = {**quiet, "chains": 1, "warmup": WARMUP, "draws": DRAWS[0], "seed": run.seed, "rows": run.options["rows"]}
    try:
        chain = fit_dataset(graph, dataset, "gibbs", check_options(graph, "gibbs", given | {"init": start})).run
    except VirError:  # separate factors can draw values that rule each other out
        chain = fit_dataset(graph, dataset, "gibbs", check_options(graph, "gibbs", given)).run
    for more in (0, *DRAWS[1:]):
        chain = resume_run(graph, dataset, chain, draws=more, **quiet).run if more else chain
        if chain.partial:
            raise KeyboardInterrupt
        yield Posterior(graph, dataset, chain)


def _scores(mean: Array, sd: Array, draws: Array) -> tuple[Array, Array]:
    """Each element's errors of mean and of sd, where 1 is a fault; and their standard errors, from batch means."""
    centre = draws.mean(axis=0)
    floor = np.where((draws == np.round(draws)).all(axis=0), LEAST_WHOLE_SD, 1e-9 * np.abs(centre) + 1e-150)
    spread = np.hypot(draws.std(axis=0), floor)
    white = ((draws - centre) / spread).reshape(BATCHES, -1, len(centre))
    scores = np.abs([(mean - centre) / spread, np.log2(np.hypot(sd, floor) / spread)])
    batches = np.array([white.mean(axis=1), (white**2).mean(axis=1) / (2 * math.log(2))])
    return np.where(np.isnan(scores), np.inf, scores), batches.std(axis=1, ddof=1) / math.sqrt(BATCHES)


def _faults(posterior: Posterior) -> list[str]:
    names = [name for name in posterior.reported() if not posterior.is_local(name) and posterior.size(name)]
    names = [name for name in names if name not in posterior.dataset.missing]
    if not names:
        return []
    mean, sd = (np.concatenate([np.ravel(moment(posterior, name)) for name in names]) for moment in (mean_of, sd_of))
    luck = math.sqrt(2 * math.log(len(mean)))  # about the largest of so many errors, in standard errors
    for chain in _chains(posterior):
        draws = np.hstack([chain.draws(name)[0].reshape(-1, posterior.size(name)) for name in names])
        scores, errors = _scores(mean, sd, draws)
        scores[:, ~np.isfinite(draws).all(axis=0)] = 0
        plainly_wrong = (scores - (2 + luck) * errors > 1.2) & (errors[0] < MIXING)
        if plainly_wrong.any() or not (scores + (2 - luck / 2) * errors > ALARM).any():
            break
    excess = np.nan_to_num(scores - luck / 2 * errors).max(axis=0)
    owners = np.repeat(names, [posterior.size(name) for name in names])
    if not (wrong := list(dict.fromkeys(owners[excess > ALARM].tolist()))):
        return []
    worst, name = int(np.argmax(excess)), str(owners[np.argmax(excess)])
    labels = element_labels(posterior.graph.variables[name], posterior.known.shape(name), posterior.dataset)
    return [
        f"The calibrated fit is not to be trusted for {', '.join(wrong)}: it puts "
        f"{labels[worst - int(np.argmax(owners == name))]} at {mean[worst]:.3g} ± {sd[worst]:.2g}, and a short Gibbs "
        f"run at {draws[:, worst].mean():.3g} ± {draws[:, worst].std():.2g}. Use Gibbs."
    ]
