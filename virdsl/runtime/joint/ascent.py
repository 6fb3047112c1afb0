"""Fit the variational factor of a joint block (Knowles and Minka 2011)."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from virdsl.runtime.families.normal.interval import TruncatedNormalFactor
from virdsl.runtime.joint.factor import JointGaussian, JointPoint, as_gaussian, without_wall
from virdsl.runtime.joint.layout import Layout
from virdsl.runtime.joint.mode import NO_START, find_mode, is_finite
from virdsl.runtime.joint.sums import BlockSums, diagonal_sums

LONGEST_STRIDE = 2.0  # in sds, of a step that is not tested: a batch's quadratic holds only near where it was taken


def fit_walls(layout: Layout, old: Any) -> Any:
    """A precision and a linear term for each coordinate. Those of a bound match the moments of a truncation."""
    prec, linear, cells = 1.0 * layout.fixed, np.zeros(layout.size), layout.bounded
    if not len(cells):
        return prec, linear
    lower, upper = layout.lower[cells], layout.upper[cells]
    uniform = 12 / (upper - lower) ** 2
    if old.root is None:
        prec[cells], linear[cells] = uniform, np.where(uniform > 0, uniform * (lower + upper) / 2, 0.0)
        return prec, linear
    own_prec, own_linear = (part[cells] for part in old.walls)
    rest_mean, rest_prec = without_wall(old.mean[cells], old.var[cells], own_prec, own_linear)
    cut = TruncatedNormalFactor(rest_mean, rest_prec, lower, upper, cells.shape)
    binds = np.minimum(rest_mean - lower, upper - rest_mean) * np.sqrt(rest_prec) < 8
    added = np.maximum(1 / cut.var - rest_prec, 0.0)
    prec[cells] = binds * (added + own_prec) / 2
    linear[cells] = binds * (added * cut.mean + rest_prec * (cut.mean - rest_mean) + own_linear) / 2
    return prec, linear


def solve_block(layout: Layout, old: Any, sums: BlockSums) -> JointGaussian:
    """The update where every term is Gaussian."""
    walls = fit_walls(layout, old)
    return as_gaussian(sums + diagonal_sums(*walls), 1.0, walls, careful=True)


def ascend_block(layout: Layout, old: Any, expected: Callable[[Any], BlockSums], guarded: bool = True) -> JointGaussian:
    """A natural-gradient step. `expected(q)` has the terms' expected slopes, curvatures and value under q.

    If `guarded`, the step is halved until it raises the ELBO. From a point, it goes most of the way to the optimum.
    An `old.step` above 1 asks for a full step with no test.
    """
    walls = fit_walls(layout, old)

    def with_walls(q: Any) -> BlockSums:
        square = q.mean**2 + (q.var if q.root is not None and walls[0].any() else 0.0)
        own = diagonal_sums(*walls)
        own.value = float(walls[1] @ q.mean - walls[0] @ square / 2)
        return expected(q) + own

    if old.root is not None:
        return natural_step(old, with_walls(old), with_walls if guarded and old.step <= 1 else None, walls)[0]
    mode, local = find_mode(layout, lambda theta: with_walls(JointPoint(theta)), old.mean)
    q, here = narrowed(local, mode, with_walls, walls)
    for _ in range(20):
        before = here.value + q.total_entropy
        q, here = natural_step(q, here, with_walls, walls)
        if here.value + q.total_entropy < before + 1e-2:
            break
    return q


def narrowed(
    local: JointGaussian, mode: Any, expected: Callable[[Any], BlockSums], walls: Any
) -> tuple[JointGaussian, BlockSums]:
    """The Gaussian at the mode, made narrower for as long as that helps: its tails may reach a wall of the density."""
    linear = local.natural.times(mode)
    best: tuple[Any, Any] | None = None
    for exponent in range(30):
        q = as_gaussian(4.0**exponent * BlockSums(local.keys, local.entries, linear), 1.0, walls)
        if is_finite(here := expected(q)):
            if best and here.value + q.total_entropy <= best[1].value + best[0].total_entropy:
                return best
            best = q, here
    raise FloatingPointError(NO_START)


def is_same(old: JointGaussian, new: JointGaussian) -> bool:
    """Whether they differ by under a millionth of an sd. Keeping the old one saves a pass over the rows."""
    if abs(old.total_entropy - new.total_entropy) > 1e-6 or old.entries.shape != new.entries.shape:
        return False
    gap = np.abs(old.root.uncolour(new.mean - old.mean)).max()
    return bool(gap < 1e-6 and np.allclose(old.entries, new.entries, 1e-6, 0.0))


def natural_step(old: JointGaussian, here: BlockSums, expected: Any, walls: Any) -> tuple[JointGaussian, BlockSums]:
    if not is_finite(here):
        raise FloatingPointError("the expected log density is not finite")
    step, level = min(1.5 * old.step, 1.0) if expected else 1.0, here.value + old.total_entropy
    for _ in range(30):
        try:
            new = as_gaussian(step * here + (1 - step) * old.natural if step < 1 else here, step, walls)
        except np.linalg.LinAlgError:
            step /= 2
            continue
        if expected is None:
            if (stride := np.max(np.abs(new.mean - old.mean) / np.sqrt(old.var))) <= LONGEST_STRIDE:
                return new, here
            step *= min(0.5, max(LONGEST_STRIDE / stride, 0.1))
            continue
        if step == 1 and is_same(old, new):
            return old, here
        there = expected(new)
        loss = level - there.value - new.total_entropy if is_finite(there) else math.inf
        if loss <= 1e-13 * abs(level):
            return new, there
        if loss < 1e-6 and step < 0.1:  # what is left is the error of the cubature
            break
        step /= 2
    return as_gaussian(old.natural, 0.25, walls), here
