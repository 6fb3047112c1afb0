"""The distribution of a `~` statement at given values of its parents, from the distribution's reference."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from virdsl.evaluation.far_tails import log_far_tail
from virdsl.evaluation.fields import DRAWS, Array
from virdsl.evaluation.interpreter import Interpreter, Scope
from virdsl.evaluation.logs import Logs
from virdsl.language.distributions import DISTRIBUTIONS
from virdsl.language.distributions.base import Distribution
from virdsl.language.graph.nodes import Draw, Loop, Neighbours, Variable
from virdsl.runtime.checks import NEAREST_ONE

_FAR = -600.0  # a log tail below this has lost digits, or is about to
_INTEGRATED_TAILS = {"GIG": -12.0}  # scipy finds this one by quadrature, to an absolute error
_CELLS_AT_ONCE = 4096


@dataclass(frozen=True)
class Law:
    """A batch of distributions. Each argument broadcasts to `batch`, and then has `ranks[name]` event axes."""

    distribution: Distribution
    arguments: dict[str, Array]
    ranks: dict[str, int]
    batch: tuple[int, ...]
    length: int = 0  # of the event axis
    bounds: tuple[Array, Array] | None = None
    exact_log: Callable[[str, bool], Array] | None = None  # of an argument, or of 1 less it, before that is rounded
    pairs: Array | None = None  # of neighbours

    @cached_property
    def reference(self) -> Any:
        assert self.distribution.reference is not None
        sized_by_arguments = any(self.ranks.values()) or not self.distribution.rank
        given: dict[str, Any] = {} if sized_by_arguments else {"size": self.length}
        given |= {} if self.pairs is None else {"pairs": self.pairs}
        return self.distribution.reference(**self.arguments, **given)

    @property
    def flat(self) -> bool:
        return self.distribution.reference is None

    @property
    def defined(self) -> Array:
        """Where no argument is NaN."""
        unknown = np.zeros(self.batch, dtype=bool)
        for name, value in self.arguments.items():
            unknown |= np.isnan(value).any(axis=tuple(range(-self.ranks[name], 0)))
        for bound in self.bounds or ():
            unknown |= np.isnan(bound)
        return ~unknown

    def select(self, index: Any) -> Law:
        """The distributions at `index` of the batch."""

        def pick(value: Array, rank: int = 0) -> Array:
            return np.asarray(np.broadcast_to(value, self.batch + (self.length,) * rank)[index])

        arguments = {name: pick(value, self.ranks[name]) for name, value in self.arguments.items()}
        bounds = (pick(self.bounds[0]), pick(self.bounds[1])) if self.bounds else None
        return replace(self, arguments=arguments, bounds=bounds, exact_log=None, batch=pick(np.array(False)).shape)

    def log_density(self, x: Array) -> Array:
        if self.exact_log and self.distribution.name in ("Bernoulli", "Binomial"):
            trials = self.arguments.get("n", 1.0)
            fair = replace(self, arguments={**self.arguments, "p": np.array(0.5)}).reference.logpmf(x)
            successes, failures = _times(x, self.exact_log("p", False)), _times(trials - x, self.exact_log("p", True))
            return np.asarray(fair + trials * np.log(2) + successes + failures)
        if self.flat:
            density = np.zeros(np.broadcast_shapes(self.batch, x.shape))
        else:
            density = self.reference.logpmf(x) if self.distribution.discrete else self.reference.logpdf(x)
        if self.exact_log and not np.isfinite(density).all() and (exact := self._from_logs(x)) is not None:
            density = np.where(np.isfinite(density), density, exact)
        if self.bounds:
            density = np.where((x >= self.bounds[0]) & (x <= self.bounds[1]), density - self._log_kept, -np.inf)
        return np.asarray(density)

    def _from_logs(self, x: Array) -> Array | None:
        """The density of a count whose chance or mean has underflowed to 0."""
        assert self.exact_log
        name = {"Poisson": "rate", "NegBinomial": "mean", "Categorical": "p", "Multinomial": "p"}.get(
            self.distribution.name
        )
        if name is None:
            return None
        logs = self.exact_log(name, False)
        if name == "p":
            logs = special.log_softmax(logs + np.zeros(self.length), axis=-1)
        # A count of x has the chance to the power x as a factor, so the chance is raised and that is then undone.
        raised = np.maximum(logs, _FAR)
        density = replace(self, arguments={**self.arguments, name: np.exp(raised)}).reference.logpmf(x)
        counts = x[..., None] == np.arange(1, self.length + 1) if self.distribution.support == "category" else x
        undone = _times(counts, logs - raised)
        return np.asarray(density + (undone.sum(axis=-1) if name == "p" else undone))

    def log_tail(self, x: Array, upper: bool) -> Array:
        """The log probability of a value above `x`, or else of one that is at most `x`."""
        if not self.bounds:
            return self._whole_tail(x, upper)
        low, high = self.bounds
        x = np.clip(x, low, high)
        return np.asarray((self._log_between(x, high) if upper else self._log_between(low, x)) - self._log_kept)

    def log_mass(self, low: Array, high: Array) -> Array:
        if self.bounds:
            low, high = np.clip(low, *self.bounds), np.clip(high, *self.bounds)
        return np.asarray(self._log_between(low, high) - self._log_kept)

    def cdf(self, x: Array) -> Array:
        return np.asarray(np.exp(self.log_tail(x, upper=False)) if self.bounds else self.reference.cdf(x))

    def sample(self, rng: np.random.Generator) -> Array:
        if self.bounds:
            return self._truncated_quantile(rng.random(self.batch))
        draws = np.asarray(self.reference.rvs(size=self.batch, random_state=rng), dtype=float)
        support, tiny = self.distribution.support, np.finfo(float).tiny
        if support in ("unit", "simplex") and self.length != 1:
            return np.asarray(np.clip(draws, tiny, NEAREST_ONE))
        return np.maximum(draws, tiny) if support == "positive" else draws

    def sample_pairs(self, rng: np.random.Generator) -> Array:
        """Draws whose second half along the first axis mirrors the first, if the distribution is symmetric."""
        centre = "mean" if self.distribution.name == "MvNormal" else self.distribution.centre
        if centre is None or self.bounds:
            return self.sample(rng)
        seed, half = rng.integers(2**63), self.batch[0] // 2
        first, second = self.select(slice(half)), self.select(slice(half, None))
        mirrored = 2 * second.arguments[centre] - second.sample(np.random.default_rng(seed))
        return np.concatenate([first.sample(np.random.default_rng(seed)), mirrored])

    def by_cell(self) -> Law | None:
        """The law of each cell alone, with the event axis joined to the batch, if it has a closed form."""
        match self.distribution.name:
            case "MvNormal":
                variances = np.diagonal(self.reference.cov, axis1=-2, axis2=-1)
                name, arguments = "Normal", {"mean": self.arguments["mean"], "var": variances}
            case "Dirichlet":
                alpha = self.arguments["alpha"]
                name, arguments = "Beta", {"a": alpha, "b": alpha.sum(axis=-1, keepdims=True) - alpha}
            case "Multinomial":
                name, arguments = "Binomial", {"n": self.arguments["n"][..., None], "p": self.reference.p}
            case _:
                return None if self.distribution.rank else self
        return Law(DISTRIBUTIONS[name], arguments, dict.fromkeys(arguments, 0), (*self.batch, self.length))

    @cached_property
    def _log_kept(self) -> Array:
        return np.zeros(()) if self.flat or not self.bounds else self._log_between(*self.bounds)

    @property
    def _far(self) -> float:
        return -np.inf if self.distribution.name == "Normal" else _INTEGRATED_TAILS.get(self.distribution.name, _FAR)

    def _whole_tail(self, x: Array, upper: bool, matters: Any = True) -> Array:
        """As `log_tail` with no bounds. Where it does not matter, a tail may underflow."""
        tail = np.asarray(self.reference.logsf(x) if upper else self.reference.logcdf(x))
        lost = ~(tail >= self._far) & matters & np.isfinite(x) & (self.distribution.support == "real" or x > 0)
        if self.distribution.discrete or not lost.any():
            return tail
        tail, x = np.array(np.broadcast_to(tail, lost.shape)), np.broadcast_to(x, lost.shape)
        cells, law = np.flatnonzero(lost), replace(self, batch=lost.shape or (1,), bounds=None)
        for start in range(0, len(cells), _CELLS_AT_ONCE):
            some = cells[start : start + _CELLS_AT_ONCE]
            part = law.select(np.unravel_index(some[:, None], law.batch))
            tail.flat[some] = log_far_tail(part.log_density, self.distribution.support, x.flat[some][:, None], upper)
        return tail

    def _log_between(self, low: Array, high: Array) -> Array:
        """Taken from the nearer tail, so that it is accurate far out."""
        above, below = self._whole_tail(low, True), self._whole_tail(high, False)
        larger = np.minimum(above, below)
        far, from_above = larger < self._far + 40, above < below
        smaller = np.where(
            from_above, self._whole_tail(high, True, far & from_above), self._whole_tail(low, False, far & ~from_above)
        )
        return np.where(larger == -np.inf, -np.inf, larger + np.log(-np.expm1(smaller - larger)))

    def _truncated_quantile(self, p: Array) -> Array:
        assert self.bounds
        low, high = self.bounds
        mass, above, below = np.exp(self._log_kept), self.reference.sf(low), self.reference.cdf(low)
        x = np.where(above < 0.5, self.reference.isf(above - p * mass), self.reference.ppf(below + p * mass))
        if (lost := ~np.isfinite(x) | (mass < 1e-12)).any():
            x[lost] = self.select(lost)._bisect(p[lost])
        return np.asarray(np.clip(x, low, high))

    def _bisect(self, p: Array) -> Array:
        """Quantiles where the interval holds too little probability for the reference's own."""
        assert self.bounds
        low, high = (np.arcsinh(np.clip(bound, -1e100, 1e100)) for bound in self.bounds)
        for _ in range(64):
            middle = (low + high) / 2
            short = self.cdf(np.sinh(middle)) < p
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        return np.where(self._log_kept > -np.inf, np.sinh(low), np.nan)


def _times(count: Array, log: Array) -> Array:
    return np.where((count == 0) & (log == -np.inf), 0.0, count * log)


@dataclass(frozen=True)
class Site:
    """The instances of a statement: their laws, the cells of the variable that they cover, and the guard."""

    law: Law
    scope: Scope
    cells: tuple[Any, ...]
    active: Array

    def whole(self, cell_mask: Array) -> Array:
        """Whether a condition on cells holds throughout each instance."""
        return np.asarray(cell_mask.all(axis=tuple(range(-self.law.distribution.rank, 0))))


def site_of(interpreter: Interpreter, draw: Draw, count: int = 1, held: Mapping[Loop, int] | None = None) -> Site:
    """The batch is an axis of `count` draws, and then one for each loop."""
    distribution, scope = DISTRIBUTIONS[draw.distribution], interpreter.scope(draw.loops, held)
    within = [{**scope, **interpreter.scope(draw.event[:rank])} for rank in range(3)]
    length = interpreter.positions(draw.event[0]).size if draw.event else 0
    ranks = {n: parameter.rank for parameter in distribution.parameters for n in parameter.names if n in draw.arguments}
    arguments = {}
    for name, rank in ranks.items():
        value = interpreter.spread(draw.arguments[name], within[rank])
        arguments[name] = np.broadcast_to(value, value.shape[: value.ndim - rank] + (length,) * rank)
    bounds = None
    if draw.lower is not None or draw.upper is not None:
        lower = np.array(-np.inf) if draw.lower is None else interpreter.spread(draw.lower, scope)
        bounds = lower, np.array(np.inf) if draw.upper is None else interpreter.spread(draw.upper, scope)
    batch = (count, *(positions.array.size for positions in scope.values()))
    active = np.array(True) if draw.guard is None else interpreter.spread(draw.guard, scope) != 0
    cells = interpreter.cells(draw.target, within[distribution.rank])

    def exact_log(name: str, of_rest: bool) -> Array:
        logs, loops = Logs(interpreter), within[ranks[name]]
        return (logs.of_rest if of_rest else logs.of)(draw.arguments[name], loops).along((DRAWS, *loops))

    if distribution.name in ("Categorical", "Multinomial") and not _usable_weights(weights := arguments["p"]):
        scaled = special.softmax(exact_log("p", False) + np.zeros(weights.shape), axis=-1)
        arguments["p"] = np.where(np.isnan(scaled), weights, scaled)
    pairs = _pairs(interpreter, draw.neighbours) if draw.neighbours else None
    return Site(Law(distribution, arguments, ranks, batch, length, bounds, exact_log, pairs), scope, cells, active)


def _pairs(interpreter: Interpreter, neighbours: Neighbours) -> Array:
    scope = interpreter.scope([neighbours.pair])
    return np.array([interpreter.spread(end, scope)[0] for end in (neighbours.first, neighbours.second)])


def _usable_weights(weights: Array) -> bool:
    totals = weights.sum(axis=-1)
    return bool(np.all((totals > 1e-290) & (totals < np.inf)))


def covered_cells(interpreter: Interpreter, variable: Variable) -> Array:
    """A mask of the cells that some statement gives. The others, of observed data, are conditioned on."""
    covered = np.zeros((1, *interpreter.shape(variable.name)), dtype=bool)
    for statement in variable.statements:
        event: tuple[Loop, ...] = ()
        guard = None
        if isinstance(statement, Draw):
            event, guard = statement.event[: DISTRIBUTIONS[statement.distribution].rank], statement.guard
        scope = interpreter.scope([*statement.loops, *event])
        covered[interpreter.cells(statement.target, scope)] |= guard is None or interpreter.spread(guard, scope) != 0
    return np.asarray(covered[0])
