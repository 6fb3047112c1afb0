"""Geweke's (2004) test of the whole sampler, on many short chains.

Each chain starts at a draw of the latent variables and the data from the model, and alternates sweeps with new data.
A right sampler leaves that distribution as it is, however slowly it mixes. The chains are independent, so the change
in any function of the state has mean zero and a plain standard error.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import stats

from virdsl.checking.joint import DISCRETE, Joint
from virdsl.checking.moves import use_every_update
from virdsl.checking.probe import Probe
from virdsl.checking.replicates import Replicates, Untestable, draw_replicates
from virdsl.checking.report import Part
from virdsl.evaluation.fields import Array
from virdsl.evaluation.structure import has_flat_prior, inputs_of
from virdsl.inference.jobs.failures import NUMERICAL
from virdsl.inference.modules.loading import module_input
from virdsl.language.distributions import DISTRIBUTIONS
from virdsl.language.graph.nodes import Draw, Graph
from virdsl.language.graph.walk import names_in, statements_of

ROUNDS, SWEEPS = 4, 3
SUSPECT, GUILTY = 0.02, 1e-3  # a first sample must fall below one, and then a larger one below the other
MOST_ELEMENTS = 12


class TooVague(Untestable):
    pass


def check_geweke(part: Part, joint: Joint, probe: Probe, rng: np.random.Generator, chains: int) -> None:
    graph = joint.graph
    if flat := [name for name, variable in graph.variables.items() if has_flat_prior(variable)]:
        part.note = f"The prior of {', '.join(flat)} is Flat, from which nothing can be drawn."
        return
    if weighted := [s.target.name for s in statements_of(graph) if isinstance(s, Draw) and s.weight is not None]:
        part.note = f"{weighted[0]} has weights, and no data can be drawn from a weighted likelihood."
        return
    if any(isinstance(s, Draw) and s.censored_from and joint.free[s.target.name].any() for s in statements_of(graph)):
        part.note = "The model does not say how values come to be censored to intervals, so they cannot be drawn."
        return
    consts = _firmer_consts(joint)
    try:
        try:
            if extreme := [name for name in consts if not 1e-4 < joint.recorded.array(name) < 1e4]:
                raise TooVague(f"They are too vague for it to have any power, because of {', '.join(extreme)}.")
            GewekeTest(joint, probe, rng).run(part, chains)
        except TooVague as reason:
            if not consts:
                raise
            part.note = f"It was skipped at the model's own priors. {reason}"
            dataset = replace(joint.dataset, values=joint.dataset.values | consts)
            GewekeTest(Joint(graph, dataset), probe, rng).run(part, chains)
            part.note += f" The same code was tested with {', '.join(consts)} set to 1."
    except Untestable as reason:
        part.note = str(reason)


def _firmer_consts(joint: Joint) -> dict[str, Array]:
    """1 for each very small or large const that serves only as a positive parameter."""
    positive: set[str] = set()
    other = set(joint.graph.axes)
    for draw in (s for s in statements_of(joint.graph) if isinstance(s, Draw)):
        for parameter in DISTRIBUTIONS[draw.distribution].parameters:
            for key in set(parameter.names) & set(draw.arguments):
                (positive if parameter.domain == "positive" and key != "df" else other).update(
                    names_in(draw.arguments[key])
                )
    consts = [name for name, v in joint.graph.variables.items() if v.role == "const" and name in positive - other]
    return {name: np.array(1.0) for name in consts if not 0.25 < joint.recorded.array(name) < 5}


def _data_come_last(graph: Graph) -> bool:
    """Whether no latent variable depends on observed ones, so that those can be drawn again given the latents."""
    statements = [s for variable in graph.variables.values() if variable.role == "latent" for s in variable.statements]
    return not any(graph.variables[name].observed for name in inputs_of(graph, statements))


class GewekeTest:
    def __init__(self, joint: Joint, probe: Probe, rng: np.random.Generator) -> None:
        self.joint, self.probe, self.rng = joint, probe, rng

    def run(self, part: Part, chains: int) -> None:
        chances = self._chances(chains)
        if min(chances.values()) < SUSPECT:
            chances = self._chances(4 * chains)
        for name, chance in chances.items():
            failure = f"the sampler shifts its joint distribution with the data (p = {max(chance, 1e-99):.0e})"
            part.record((name,), failure if chance < GUILTY else None)

    def _chances(self, chains: int) -> dict[str, float]:
        """Each variable's p-value, multiplied by the number of functions tested in all."""
        now = self._start(chains)
        before = self._functions(now)
        latents = [name for name in self.joint.known if not self.joint.graph.variables[name].observed]
        for round in range(ROUNDS):
            if round and _data_come_last(self.joint.graph):
                # Keeping the old data where the new overflow is a Metropolis step, so it biases nothing.
                new = draw_replicates(self.joint, self.rng, len(now.usable), {n: now.values[n] for n in latents})
                for kept, drawn in ((now.values, new.values), (now.data, new.data)):
                    for name in kept:
                        kept[name][new.usable] = drawn[name][new.usable]
            self._advance(now)
        after = self._functions(now)
        scores = {name: _scores(before[name], after[name]) for name in before}
        tests = sum(map(len, scores.values()))
        return {name: min(1.0, 2 * tests * stats.norm.sf(each.max())) for name, each in scores.items()}

    def _start(self, chains: int) -> Replicates:
        drawn = draw_replicates(self.joint, self.rng, chains, {})
        for name in self.joint.unknowns:
            if self.joint.support[name] not in (*DISCRETE, "simplex") and drawn.values[name].size:
                low, high = np.nanquantile(np.abs(drawn.values[name]), [0.1, 0.9], axis=0)
                if (high > 1e7 * low).any():
                    raise TooVague(f"The prior of {name} is too vague: its draws span over 7 orders of magnitude.")
        if drawn.usable.mean() < 0.5:
            raise TooVague("The priors are too vague: most of the data drawn from them overflow.")
        values, data = ({name: x[drawn.usable] for name, x in each.items()} for each in (drawn.values, drawn.data))
        return Replicates(values, data, drawn.usable[drawn.usable])

    def _advance(self, now: Replicates) -> None:
        probe, module, rng = self.probe, self.probe.module, self.rng
        fixed, broken = module_input(self.joint.dataset), 0
        for chain in range(len(now.usable)):
            init = {name: now.values[name][chain].copy() for name in probe.names}
            init |= {name: x.astype(np.int64) for name, x in init.items() if self.joint.support[name] == "category"}
            try:
                d = module.prepare(fixed | {name: x[chain] for name, x in now.data.items()})
                s = module.start(d, rng, init)
                s.adapt = False
                for update in probe.auxiliary_updates:
                    probe.updates[update](d, s, rng)
                sweep = probe.sweeper(d)
                for _ in range(SWEEPS):
                    use_every_update(s)
                    sweep(d, s, rng)
            except NUMERICAL:
                broken += 1
                continue
            for name in probe.names:
                now.values[name][chain] = np.where(self.joint.free[name], probe.value(s, name), init[name])
        if broken > 0.02 * len(now.usable):
            raise TooVague("The priors are too vague: their draws are beyond the reach of floating point.")

    def _functions(self, now: Replicates) -> dict[str, Array]:
        """For each unknown: some of its elements, its log density, and that of each child. One row a chain."""
        joint, count = self.joint, len(now.usable)
        shown = {
            name: np.where(joint.free[name], now.values[name], now.data.get(name, x)) for name, x in now.values.items()
        }
        terms, functions = joint.terms(shown, now.data), {}
        for name in joint.unknowns:
            children = [n for n in joint.known if name in inputs_of(joint.graph, joint.graph.variables[n].statements)]
            densities = [terms[each] for each in dict.fromkeys([name, *children])]
            elements = now.values[name].reshape(count, -1)[:, joint.free[name].ravel()]
            elements = elements[:, :: max(-(-elements.shape[1] // MOST_ELEMENTS), 1)]
            functions[name] = np.column_stack([*densities, sum(densities), elements])
        return functions


def _scores(before: Array, after: Array) -> Array:
    """How many standard errors the ranks of each function move, in place and in spread. Ranks tame heavy tails."""
    # Rounding must not break the ties of a function that is constant.
    pooled = np.nan_to_num(np.concatenate([before, after])).astype(np.float32)
    ranks = stats.rankdata(pooled, axis=0) / (len(pooled) + 1) - 0.5
    features = np.column_stack([ranks, np.abs(ranks), ranks.mean(axis=1), np.abs(ranks).mean(axis=1)])
    changes = features[len(before) :] - features[: len(before)]
    # The two ends of a chain are nearly exchangeable, and this form has tails no heavier than a normal's.
    return np.asarray(np.abs(changes.sum(axis=0)) / np.sqrt(np.maximum((changes**2).sum(axis=0), 1e-12)))
