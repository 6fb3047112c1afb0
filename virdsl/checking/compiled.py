"""Compare each compiled step with its numpy twin, which the other tests have compared with the log joint.

The two use their random numbers differently. So from one state an update must give the same distribution of new
values, and a block's move must give each state that it visits the same density.
"""

from __future__ import annotations

import copy

import numpy as np
from scipy import stats

from virdsl.checking.joint import agree
from virdsl.checking.moves import use_every_update
from virdsl.checking.probe import Probe
from virdsl.checking.report import Part
from virdsl.evaluation.fields import Array
from virdsl.runtime.state import State

WARM_SWEEPS, VISITS, MOST_ELEMENTS = 30, 12, 12
SUSPECT, GUILTY = 0.01, 1e-4  # a first sample must fall below one, and then a larger one below the other


def check_compiled(part: Part, probe: Probe, rng: np.random.Generator, draws: int) -> bool:
    """Gives whether there was compiled code to test."""
    from virdsl.native.declarations import NotCompiled

    try:
        sampler, module = probe.compiled, probe.module
    except NotCompiled as reason:
        part.note = f"The model runs in numpy, since {reason}."
        return False
    s = module.start(probe.d, rng, {})
    use_every_update(s)
    sampler.advance(None, probe.d, s, rng, {}, range(1 - WARM_SWEEPS, 1), 1)
    s.adapt = False
    for step, names in (probe.variables | probe.moves).items():
        use_every_update(s)
        if step in module.BLOCKS:
            part.record(names, _wrong_density(probe, step, s, rng))
        elif _chance(probe, step, s, rng, draws) < SUSPECT and (p := _chance(probe, step, s, rng, 4 * draws)) < GUILTY:
            part.record(names, f"its compiled update draws from another distribution (p = {max(p, 1e-99):.0e})")
        else:
            part.record(names, None)
    if redone := ", ".join(dict.fromkeys(n for step in sampler.handed_back for n in probe.variables.get(step, ()))):
        part.note = f"On these data, compiled code left some updates of {redone} to numpy."
    return True


def _chance(probe: Probe, step: str, s: State, rng: np.random.Generator, draws: int) -> float:
    """The least p-value of Kolmogorov's test, times the number of functions tested."""
    names = (probe.variables | probe.moves)[step]

    def sample(compiled: bool) -> Array:
        found = []
        for _ in range(draws):
            new = copy.copy(s)
            if compiled:
                probe.compiled.advance(None, probe.d, new, rng, {}, range(1, 2), 1, step=step)
            else:
                probe.steps[step](probe.d, new, rng)
            found.append(np.concatenate([probe.value(new, name).ravel() for name in names]))
        return np.array(found, np.float32).astype(float)  # so that cells that stay put agree despite rounding

    ours, theirs = sample(True), sample(False)
    ranks = stats.rankdata(np.concatenate([ours, theirs]), axis=0) / draws - 1
    chosen = ranks[:, rng.permutation(ranks.shape[1])[:MOST_ELEMENTS]]
    pooled = [ranks.sum(1), np.square(ranks).sum(1), (ranks[:, 1:] * ranks[:, :-1]).sum(1)]
    functions = np.column_stack([chosen, *pooled])
    tests = stats.ks_2samp(functions[:draws], functions[draws:], method="asymp").pvalue
    return float(np.min(tests) * len(tests))


def _wrong_density(probe: Probe, step: str, s: State, rng: np.random.Generator) -> str | None:
    """Other variables are held as they are, even those that the move sums out and draws again."""
    move, gaps, size = getattr(probe.compiled.values, probe.module.BLOCKS[step]), [], 0.0
    s = copy.copy(s)
    for _ in range(VISITS):
        move.reports, move.height = 1, np.nan
        use_every_update(s)
        probe.compiled.advance(None, probe.d, s, rng, {}, range(1, 2), 1, step=step)
        if np.isfinite(height := move.height):
            call = probe.attempt(step, s, rng)[1][0].arguments
            target, scales = call["target"], call["scales"]
            gaps.append(height - target.total(target.data.layout.of(call["members"]), scales))
            gaps[-1] -= target.data.scales.log_slope(target.data.scales.of(scales))
            size = max(size, abs(height))
    move.reports = 0
    if all(agree(gap - gaps[0], 0.0, size) for gap in gaps):
        return None
    return f"its compiled move gives states log densities that are up to {np.ptp(gaps):.3g} off"
