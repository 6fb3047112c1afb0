"""The variational factor of a joint block, and each variable's share of it."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from virdsl.runtime.families.factor import Factor, cached
from virdsl.runtime.families.normal.interval import NORMAL_ENTROPY, TruncatedNormalFactor
from virdsl.runtime.gaussian.dense import GaussianBlock
from virdsl.runtime.gaussian.member import BlockMember
from virdsl.runtime.joint.elimination import plan_elimination
from virdsl.runtime.joint.layout import Coordinates, Layout
from virdsl.runtime.joint.low_rank import root_of
from virdsl.runtime.joint.sums import BlockSums

LARGEST_COVARIANCE = 2000  # of one variable, to be given as a matrix


class JointPoint:
    """A point mass. Its entropy takes back the Jacobian that the terms hold, so that the ELBO is the log joint."""

    fields = ("mean", "total_entropy")
    root = None

    def __init__(self, mean: Any, total_entropy: float = 0.0) -> None:
        self.mean, self.total_entropy = mean, total_entropy


def start_joint(layout: Layout, *values: Any, log_scale: float = 0.0) -> JointPoint:
    """`log_scale` is the sum of the logs of what multiplies any non-centred effects in `values`."""
    theta = layout.of([np.asarray(value, dtype=float) for value in values])
    return JointPoint(theta, log_scale - layout.log_slope(theta))


class JointGaussian(GaussianBlock):
    """`step` is the share of a full update that led here. `walls` are Gaussian terms that stand in for bounds."""

    fields = ("keys", "entries", "linear", "step", "walls")

    def __init__(
        self, keys: Any, entries: Any, linear: Any, step: float = 1.0, walls: Any = None, careful: bool = False
    ) -> None:
        self.keys, self.entries, self.linear, self.step, self.walls = keys, entries, linear, step, walls
        self.root = root_of(plan_elimination(keys, len(linear)), entries, linear, careful)
        self.mean, self.noise_size = self.root.mean, len(linear)
        self.total_entropy = len(linear) * NORMAL_ENTROPY - self.root.log_det

    def __reduce__(self) -> Any:
        return type(self), (self.keys, self.entries, self.linear, self.step, self.walls)

    @property
    def natural(self) -> BlockSums:
        return BlockSums(self.keys, self.entries, self.linear)

    @cached
    def var(self) -> Any:
        return self.root.var

    def span_cov(self, span: slice) -> Any:
        count = span.stop - span.start
        if count * self.noise_size > LARGEST_COVARIANCE**2:
            return None
        white = self.root.whiten(np.eye(self.noise_size, count, -span.start))
        return white.T @ white

    def from_noise(self, eps: Any) -> tuple[Any, Any]:
        return self.mean + self.root.colour(eps.T).T, None


def as_gaussian(sums: BlockSums, step: float = 1.0, walls: Any = None, careful: bool = False) -> JointGaussian:
    return JointGaussian(sums.keys, sums.entries, sums.linear, step, walls, careful)


def without_wall(mean: Any, var: Any, prec: Any, linear: Any) -> tuple[Any, Any]:
    """The mean and precision of a normal, less a Gaussian term that stands in for its bounds."""
    rest = np.maximum(1 / var - prec, 1e-6 / var)
    return mean + (prec * mean - linear) / rest, rest


class MappedMember(Factor):
    """A variable that is `coordinates.value` of a Gaussian `base`, divided by `scale`.

    That is the mean of a product of `divisors`: each a variable's name, its power, whether that is a power of its
    exponential, and the axes along which it lies.
    """

    fields = ("base", "coordinates", "scale", "divisors")
    total_entropy = 0.0  # The block counts it.
    free = None

    def __init__(self, base: BlockMember, coordinates: Coordinates, scale: Any = 1.0, divisors: Any = ()) -> None:
        self.base, self.coordinates, self.scale, self.divisors = base, coordinates, scale, divisors
        self.block, self.size, self.border = base.block, base.size, False
        is_log = coordinates.kind == "log" and coordinates.lower is not None and not np.any(coordinates.lower)
        self.family = "LogNormal" if is_log else base.family if coordinates.kind == "plain" else None

    @cached
    def truncated(self) -> Any:
        """The marginal of a plain variable with bounds: what the other terms say of each element, cut off."""
        own, base = self.coordinates, self.base
        prec, linear = (wall[base.span].reshape(self.size) for wall in self.block.walls)
        var = self.block.var[base.span].reshape(self.size)
        lower, upper = -np.inf if own.lower is None else own.lower, np.inf if own.upper is None else own.upper
        return TruncatedNormalFactor(*without_wall(base.mean, var, prec, linear), lower, upper, self.size)

    def mapped(self, theta: Any) -> Any:
        own = self.coordinates
        if own.kind == "plain" and (own.lower is not None or own.upper is not None):
            level = ndtr((theta - self.base.mean) / np.sqrt(self.base.var))
            return self.truncated.quantile(np.clip(level, 1e-15, 1 - 1e-15))
        return own.value(theta) / self.scale

    @cached
    def nodes_and_weights(self) -> tuple[Any, Any]:
        if self.coordinates.kind == "ordered":  # each value sums several coordinates, so their joint draws are needed
            noise = np.random.default_rng(0).standard_normal((500, self.base.mean.size))
            noise = np.linalg.solve(np.linalg.cholesky(noise.T @ noise / len(noise)), noise.T).T
            moves = (noise @ np.linalg.cholesky(self.block.span_cov(self.base.span)).T).reshape(-1, *self.size)
            return self.mapped(self.base.mean + np.concatenate([moves, -moves])), np.full(1000, 1e-3)
        points, weights = np.polynomial.hermite_e.hermegauss(32)
        return self.mapped(self.base.mean + np.multiply.outer(points, np.sqrt(self.base.var))), weights / weights.sum()

    @cached
    def mean(self) -> Any:
        nodes, weights = self.nodes_and_weights
        return np.tensordot(weights, nodes, 1)[()]

    @cached
    def var(self) -> Any:
        nodes, weights = self.nodes_and_weights
        return np.tensordot(weights, (nodes - self.mean) ** 2, 1)[()]

    @cached
    def entropy(self) -> Any:
        return 0.0 * self.mean

    @cached
    def parameters(self) -> Any:
        if self.family == "LogNormal":
            return {"meanlog": self.base.mean, "prec": 1 / self.base.var}
        return {"mean": self.mean, "prec": 1 / self.var}

    def quantile(self, p: Any) -> Any:
        if self.coordinates.kind == "ordered":
            levels = np.broadcast_to(p, np.broadcast_shapes(np.shape(p), self.size))
            ranked = np.sort(self.sample(np.random.default_rng(0), 4000), axis=0)
            return ranked[(np.minimum(4000 * levels, 3999).astype(int), *np.indices(self.size))]
        return self.mapped(self.base.mean + np.sqrt(self.base.var) * ndtri(p))

    def pick(self, u: Any, v: Any) -> Any:
        return self.mapped(self.base.pick(u, v))

    def sample(self, rng: np.random.Generator, count: int) -> Any:
        return self.mapped(self.base.sample(rng, count))


def joint_member(block: JointGaussian, layout: Layout, number: int, scale: Any = None, divisors: Any = ()) -> Factor:
    """The factor of the layout's variable `number`, whose coordinates are those of itself times `scale`."""
    own = layout.members[number]
    base = BlockMember(block, False, layout.starts[number], own.size, None, own.free, own.known)
    is_normal = own.kind == "plain" and scale is None
    if is_normal and len(layout.bounded):
        room = np.minimum(block.mean - layout.lower, layout.upper - block.mean)
        is_normal = (room[base.span] > 6 * np.sqrt(block.var[base.span])).all()
    return base if is_normal else MappedMember(base, own, 1.0 if scale is None else scale, divisors)
