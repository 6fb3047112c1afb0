"""Draw the observed variables again, once for each draw of the posterior."""

from __future__ import annotations

from numbers import Integral

import numpy as np

from virdsl.errors import DataError
from virdsl.evaluation.dataset import Dataset
from virdsl.evaluation.fields import Array
from virdsl.evaluation.law import covered_cells
from virdsl.evaluation.sampling import Sampler
from virdsl.evaluation.structure import has_flat_prior, inputs_of
from virdsl.language.graph.nodes import Graph, Threshold, Variable
from virdsl.language.graph.walk import without_recording
from virdsl.results.posterior.factor_draws import CHUNK_ELEMENTS, generator
from virdsl.results.posterior.posterior import Posterior
from virdsl.results.prediction.scenario import Scenario
from virdsl.runtime.arrays import require_memory


def responses(graph: Graph) -> list[Variable]:
    """The observed variables that have a predictive distribution."""
    if found := [
        variable for variable in graph.variables.values() if variable.observed and not has_flat_prior(variable)
    ]:
        return found
    raise DataError("The model has no observed variable, so there is nothing to predict.")


def replicate(
    posterior: Posterior, new: Dataset | None, draws: int | None = None, seed: int | None = None
) -> tuple[dict[str, Array], list[str]]:
    """Arrays shaped (chain, draw, *cells), with `draws` for each chain, and the warnings that go with them."""
    for option, value, least in (("draws", draws, 1), ("seed", seed, 0)):
        if value is not None and (isinstance(value, bool) or not isinstance(value, Integral) or value < least):
            raise DataError(f"{option} must be a whole number of at least {least}, and it is {value!r}.")
    graph, chains = posterior.graph, posterior.chains
    targets = responses(graph)
    reads: list[str] = []
    for target in targets:
        redrawn = _redrawn(graph, target)
        statements = [without_recording(each) for name in redrawn for each in graph.variables[name].statements]
        reads += [name for name in inputs_of(graph, statements) if name not in redrawn[:-1]]
    scenario = Scenario(posterior, new, targets[0], reads)
    held = posterior.draw_count({*scenario.stored, *(target.name for target in targets)})
    if posterior.variational:
        held = draws or held
    length = draws or held // chains
    chosen = (np.arange(chains)[:, None] * (held // chains) + np.arange(length) * (held // chains) // length).ravel()
    shapes = {target.name: scenario.known.shape(target.name) for target in targets}
    try:
        require_memory("the replicates", len(chosen) * sum(int(np.prod(shape)) for shape in shapes.values()))
    except MemoryError as error:
        raise DataError(f"{error} Ask for fewer with draws=.") from None
    results = {name: np.empty((len(chosen), *shape)) for name, shape in shapes.items()}
    stored = posterior.sample(scenario.stored, held)
    rng = generator(posterior.run.seed if seed is None else int(seed), "replicates")
    start, step = 0, 2
    while start < len(chosen):
        run, peak = chosen[start : start + step], 1
        with np.errstate(all="ignore"):
            whole = scenario.given({name: values[run] for name, values in stored.items()})
            for name in scenario.fresh:
                Sampler(whole, rng, len(run)).complete(name)
            for target in targets:
                own = whole.given({})
                results[target.name][start : start + step] = _draw(scenario, Sampler(own, rng, len(run)), target.name)
                peak = max(peak, whole.peak, own.peak)
        start, step = start + len(run), max(CHUNK_ELEMENTS * len(run) // peak, 1)
    for target in targets:
        if lost := int((np.isnan(results[target.name]).any(axis=0) & covered_cells(scenario.known, target)).sum()):
            raise unknown_argument(target.name, lost)
    return {
        name: values.reshape(chains, length, *shapes[name]) for name, values in results.items()
    }, scenario.warnings()


def unknown_argument(name: str, cells: int) -> DataError:
    return DataError(
        f"{name} cannot be predicted in {cells} cells, where an argument of its distribution is unknown or out of "
        "range. Check the new data, and give the first values of a series."
    )


def _redrawn(graph: Graph, target: Variable) -> list[str]:
    """The latent variables behind its thresholds, whose posterior would give back the data, and then itself."""
    behind = (each.latent.name for each in target.statements if isinstance(each, Threshold))
    return [*dict.fromkeys(name for name in behind if graph.variables[name].role == "latent"), target.name]


def _draw(scenario: Scenario, sampler: Sampler, name: str) -> Array:
    interpreter = sampler.interpreter
    graph, given = interpreter.graph, scenario.dataset.values.get(name)
    target = graph.variables[name]
    # Others may have read these draws; or they are a forecast, which goes on from the values that were given.
    if scenario.is_new and name in scenario.fresh and (given is None or name in inputs_of(graph, target.statements)):
        return interpreter.draws(name)
    *latents, _ = _redrawn(graph, target)
    blank = {latent: np.full(interpreter.shape(latent), np.nan) for latent in latents}
    blank[name] = np.where(covered_cells(scenario.known, target), np.nan, interpreter.values.get(name, np.nan))
    interpreter.values = interpreter.given(blank).values
    for latent in latents:
        sampler.complete(latent)
    return sampler.complete(name)
