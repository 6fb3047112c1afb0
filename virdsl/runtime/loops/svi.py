"""Run stochastic variational inference over shuffled batches of rows."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from virdsl.runtime.loops.shared import describe_factors
from virdsl.runtime.loops.steps import Blend, adapt_rate, plan_batches, pooling, step_size
from virdsl.runtime.starts.choice import best_start
from virdsl.runtime.state import State


def take_rows(rows: State, chosen: Any) -> State:
    chosen = np.sort(chosen)
    return State(count=len(chosen), **{name: array[chosen] for name, array in vars(rows).items() if name != "count"})


def split_rows(rows: State, batches: int, seed: int) -> list[State]:
    """Shuffle the rows into near-equal batches, each contiguous in memory."""
    if batches == 1:
        return [rows]
    order = np.random.default_rng([seed, 1]).permutation(rows.count)
    return [take_rows(rows, chosen) for chosen in np.array_split(order, batches)]


def count_sites(model: State, q: State, copies: float) -> None:
    """Tell the sites of a calibrated fit how many times the global factors count them.

    Any other local factor counts them just once, and then it holds most of the predictor's variance.
    """
    sites = {attribute: getattr(q, attribute) for attribute in model.LOCAL}
    if all(hasattr(site, "counted") for site in sites.values()):
        vars(q).update({attribute: site.counted(copies) for attribute, site in sites.items()})


def begin_course(
    model: State,
    d: State,
    rows: State,
    batches: int,
    planned: int,
    step: Any,
    seed: int,
    init: Mapping[str, Any],
    weight: float = 1.0,
) -> State:
    """The best start on a sample of the rows, and all else that changes from step to step.

    `rows` may be a sample already, of which each row stands for `weight` rows.
    """
    rng = np.random.default_rng([seed, 2])
    grouped = batches > 1 and bool(model.LABELS)  # a sample would miss the rare groups
    sample = (
        rows if batches == 1 or grouped or rows.count <= 4000 else take_rows(rows, rng.choice(rows.count, 4000, False))
    )
    scale = weight * rows.count / sample.count

    def begin(stream: np.random.Generator) -> State:
        q: State = model.start(d, sample, stream, init, scale)
        return q

    def iterate(q: State) -> float:
        model.update_locals(d, sample, q)
        model.update_globals(d, sample, q, Blend({}, scale))
        return float(model.elbo(d, sample, q, scale))

    best = best_start(begin, iterate, model.STARTS, seed)
    course = State(q=best.q, optima=best.optima, trace=[], rng=rng, order=[], averages={})
    vars(course).update(
        batches=batches, planned=planned, step=step, locals={}, rate=1.0, window=2.0, moments={}, pool={}
    )
    # Whether the averages start from a pass over the rows. Otherwise a first batch could lose a group or a cluster.
    course.primed = grouped or (batches > 1 and model.STARTS > 1)
    course.classes_groups = model.CLASSES_GROUPS
    course.copies = np.zeros(batches)  # the weight of each batch in the running averages
    if course.primed:
        model.update_locals(d, sample, course.q)
        model.update_globals(d, sample, course.q, Blend(course.averages, scale))
    return course


def advance_course(model: State, d: State, batches: Sequence[State], course: State, stop: int) -> None:
    """Step until there have been `stop` steps in all, visiting the batches in a fresh order each epoch."""
    q, trace, count = course.q, course.trace, len(batches)
    blend = Blend(course.averages, float(count), adaptive=course.step == "adaptive")
    remember = model.COUPLED_LOCALS and count > 1
    for t in range(len(trace), stop):
        if t % count == 0:
            course.order, course.pool = course.rng.permutation(count).tolist(), {}
        number = course.order[t % count]
        rows = batches[number]
        if remember and number in course.locals:
            vars(q).update(course.locals[number])
            count_sites(model, q, float(course.copies[number]))
        elif remember:
            model.start_locals(d, rows, q, course.rng)
            count_sites(model, q, 0.0)
            for _ in range(5):
                model.update_locals(d, rows, q)
        model.update_locals(d, rows, q)
        blend.step = step_size(course, t)
        blend.pool, blend.closing = course.pool if pooling(course, t) else None, (t + 1) % count == 0
        model.update_globals(d, rows, q, blend)
        trace.append(float(model.elbo(d, rows, q, blend.scale)))
        if not math.isfinite(trace[-1]):
            raise FloatingPointError("the ELBO is not finite")
        if remember:
            course.locals[number] = {attribute: getattr(q, attribute) for attribute in model.LOCAL}
            course.copies = (1 - blend.step) * course.copies
            course.copies[number] += blend.step * count
            course.copies = np.ones(count) if blend.pool is not None and blend.closing else course.copies
        if blend.gradients:
            adapt_rate(course, blend.gradients)


def factors_on_all_rows(model: State, d: State, rows: State, course: State) -> State:
    """The global factors, with local ones for every row rather than the last batch."""
    q = State(**vars(course.q))
    if course.batches > 1 and model.COUPLED_LOCALS:
        model.start_locals(d, rows, q, np.random.default_rng(0))
        bound = -math.inf
        for _ in range(200):
            model.update_locals(d, rows, q)
            before, bound = bound, model.elbo(d, rows, q, 1.0)
            if bound - before < 1e-8 * rows.count:
                break
    elif course.batches > 1:
        model.update_locals(d, rows, q)
    return q


def run_svi(
    model: State,
    data: Mapping[str, Any],
    seed: int | None = None,
    n_iter: int | None = None,
    batch_size: int | None = None,
    step: Any = None,
    init: Mapping[str, Any] | None = None,
) -> dict[str, dict[str, Any]]:
    """The family, mean and sd of each latent variable's factor."""
    seed = int(np.random.default_rng().integers(2**32)) if seed is None else seed
    with np.errstate(all="ignore"):
        d = model.prepare(data)
        rows = model.prepare_rows(d, data)
        batches, n_iter = plan_batches(rows.count, n_iter, batch_size)
        course = begin_course(model, d, rows, batches, n_iter, step, seed, init or {})
        advance_course(model, d, split_rows(rows, batches, seed), course, n_iter)
        return describe_factors(factors_on_all_rows(model, d, rows, course), model.NAMES)
