"""The conditional of a joint block and its scales, and a Gaussian that lies near it for any value of the scales."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from virdsl.runtime.families.factor import cached
from virdsl.runtime.joint.cholesky import Root
from virdsl.runtime.joint.design import Design
from virdsl.runtime.joint.elimination import plan_elimination
from virdsl.runtime.joint.layout import Layout
from virdsl.runtime.joint.low_rank import root_of
from virdsl.runtime.joint.sums import BlockSums, diagonal_sums, merge_keys

GaussianPart = tuple[Design, Sequence[Any], Sequence[Any]]  # with its slopes at zero, and its curvatures


class BlockData:
    """What does not change: the layouts, and Gaussian parts that a number multiplies. All is worked out when needed."""

    def __init__(self, layout: Layout, scales: Layout, *fixed: GaussianPart) -> None:
        self.layout, self.scales, self.fixed = layout, scales, fixed
        self.plan: Any = None

    @cached
    def parts(self) -> list[BlockSums]:
        known = diagonal_sums(1.0 * self.layout.fixed, np.zeros(self.layout.size))
        return [known, *(design.sums(slopes, curvatures) for design, slopes, curvatures in self.fixed)]

    def plan_for(self, varying: Sequence[Any]) -> None:
        """`varying` are the keys of the other parts."""
        keys = merge_keys([*(part.keys for part in self.parts), *varying])
        self.plan = plan_elimination(keys, self.layout.size)
        self.places = [np.searchsorted(keys, each) for each in varying]
        self.basis = np.array([self.flat(part) for part in self.parts])

    def flat(self, sums: BlockSums, places: Any = None) -> Any:
        """The entries at the plan's keys, and then the linear term."""
        keys = self.plan.keys
        flat = np.zeros(len(keys) + self.layout.size)
        flat[np.searchsorted(keys, sums.keys) if places is None else places] = sums.entries
        flat[len(keys) :] = sums.linear
        return flat


class Site:
    """The quadratic that stands in for a smooth term: it has these stacked slopes and curvatures at `centre`."""

    fields = ("centre", "slopes", "curvatures")

    def __init__(self, centre: Any, slopes: Any, curvatures: Any) -> None:
        self.centre, self.slopes, self.curvatures = centre, slopes, curvatures
        self.weights = curvatures[0] if len(centre) == 1 else None
        self.at_zero = slopes + self.bend(centre)

    def bend(self, eta: Any) -> Any:
        return self.weights * eta if len(eta) == 1 else np.einsum("kmn,mn->kn", self.curvatures, eta)

    def value(self, eta: Any) -> Any:
        gap = eta - self.centre
        return np.vdot(gap, self.slopes - 0.5 * self.bend(gap))


def upward_bend(curvatures: Any) -> Any:
    """What each row's curvatures lack of being positive semidefinite."""
    if len(curvatures) == 1:
        return np.maximum(-curvatures, 0.0)
    matrices = curvatures.transpose(2, 0, 1)
    sizes = np.sqrt(np.abs(matrices.diagonal(0, 1, 2)).mean(axis=0)) + 1e-150
    units = np.outer(sizes, sizes)
    values, vectors = np.linalg.eigh(matrices / units)
    return ((vectors * np.maximum(-values, 0.0)[:, None]) @ vectors.mT * units).transpose(1, 2, 0)


class Nearby:
    """The Gaussian that the Gaussian terms and `sites` make at `scales`. `level` is filled in when it is needed."""

    def __init__(self, root: Root, sites: Sequence[Site], scales: Sequence[Any]) -> None:
        self.root, self.sites, self.scales = root, sites, scales
        self.level: float | None = None


class BlockTarget:
    """The functions of one sweep. `theta` is the block's vector, `eta` its predictors, and `scales` are values.

    `gaussian_parts(scales)` gives the multipliers of the fixed parts, and the other Gaussian parts. `log_density(theta,
    scales)` has every term but the smooth ones, whose designs are `smooth`. Their functions take `eta` and `scales`. If
    `steady`, none of these reads any other unknown, so results may be kept from sweep to sweep.
    """

    def __init__(
        self,
        data: BlockData,
        steady: bool,
        gaussian_parts: Callable[..., Any],
        log_density: Callable[..., Any],
        smooth: Sequence[Design] = (),
        smooth_value: Any = None,
        smooth_slopes: Any = None,
        smooth_curvatures: Any = None,
    ) -> None:
        self.data, self.steady, self.gaussian_parts, self.log_density = data, steady, gaussian_parts, log_density
        self.smooth, self.smooth_value = smooth, smooth_value
        self.smooth_slopes, self.smooth_curvatures = smooth_slopes, smooth_curvatures

    def plan(self, scales: Sequence[Any]) -> Any:
        if self.data.plan is None:
            varying = [design.sums(*rest).keys for design, *rest in self.gaussian_parts(scales)[1]]
            self.data.plan_for([*varying, *(design.pattern[0] for design in self.smooth)])
        return self.data.plan

    def gaussian(self, scales: Sequence[Any]) -> Any:
        """The Gaussian terms, flat."""
        data, (multipliers, varying) = self.data, self.gaussian_parts(scales)
        flat = np.dot((1.0, *multipliers), data.basis)
        for places, (design, slopes, curvatures) in zip(data.places, varying, strict=False):
            flat += data.flat(design.sums(slopes, curvatures), places)
        return flat

    def flat_sites(self, sites: Sequence[Site]) -> Any:
        parts = (d.about(site.centre, site.slopes, site.curvatures) for d, site in zip(self.smooth, sites, strict=True))
        return sum(map(self.data.flat, parts), 0.0)

    def near(self, scales: Sequence[Any], choices: Sequence[tuple[Sequence[Site], Any]]) -> Nearby:
        """With the first choice of sites, each given also as `flat_sites`, that makes a Gaussian at these scales."""
        gaussian, count = self.gaussian(scales), len(self.data.plan.keys)
        for sites, flat_sites in choices[:-1]:
            with contextlib.suppress(np.linalg.LinAlgError):
                flat = gaussian + flat_sites
                return Nearby(root_of(self.data.plan, flat[:count], flat[count:]), sites, scales)
        flat = gaussian + choices[-1][1] if self.smooth else gaussian
        return Nearby(root_of(self.data.plan, flat[:count], flat[count:]), choices[-1][0], scales)

    def choices(self, sites: Sequence[Site]) -> list[tuple[Sequence[Site], Any]]:
        """The sites as they are, and then with less and less of any upward bend."""
        bends = [upward_bend(site.curvatures) for site in sites]
        shares = (0.0, 0.2, 1.0) if any(bend.any() for bend in bends) else (0.0,)
        found = [
            [
                Site(site.centre, site.slopes, site.curvatures + share * bend)
                for site, bend in zip(sites, bends, strict=True)
            ]
            for share in shares
        ]
        return [(each, self.flat_sites(each)) for each in found]

    def predictors(self, theta: Any) -> tuple[list[Any], list[Any]]:
        """Stacked for each design, and one by one."""
        stacked, each = [], []
        for design in self.smooth:
            stacked.append(eta := design.at(theta))
            each += [eta.reshape(design.shape)] if design.single else design.split(eta)
        return stacked, each

    def sites_at(self, theta: Any, scales: Sequence[Any]) -> list[Site]:
        if not self.smooth:
            return []
        stacked, eta = self.predictors(theta)
        parts = zip(
            self.smooth, stacked, self.smooth_slopes(eta, scales), self.smooth_curvatures(eta, scales), strict=True
        )
        return [Site(at, d.stack(slopes), d.stack_pairs(curvatures)) for d, at, slopes, curvatures in parts]

    def total(self, theta: Any, scales: Sequence[Any]) -> float:
        """The log density of the vector and the scales, up to a constant."""
        smooth = self.smooth_value(self.predictors(theta)[1], scales) if self.smooth else 0.0
        return float(self.log_density(self.data.layout.split(theta), scales) + smooth)

    def sums_at(self, theta: Any, scales: Sequence[Any]) -> BlockSums:
        """The quadratic that touches the log density at `theta`."""
        keys, flat = self.data.plan.keys, self.gaussian(scales) + self.flat_sites(self.sites_at(theta, scales))
        known = theta[self.data.layout.fixed]
        return BlockSums(keys, flat[: len(keys)], flat[len(keys) :], self.total(theta, scales) - known @ known / 2)

    def remainder(self, near: Nearby, theta: Any) -> float:
        """The smooth terms less their sites."""
        if not self.data.layout.allows(theta):
            return -math.inf
        if not near.sites:
            return 0.0
        stacked, eta = self.predictors(theta)
        rest = float(self.smooth_value(eta, near.scales) - sum(map(Site.value, near.sites, stacked)))
        return rest if rest < math.inf else -math.inf

    def force(self, near: Nearby, theta: Any) -> Any:
        """The gradient of `remainder`."""
        stacked, eta = self.predictors(theta)
        force = None
        for design, site, at, slopes in zip(
            self.smooth, near.sites, stacked, self.smooth_slopes(eta, near.scales), strict=True
        ):
            rest = site.bend(at) - site.at_zero
            rest += slopes[0] if design.single and len(design.shape) < 2 else design.stack(slopes)
            force = design.pull(rest) if force is None else force + design.pull(rest)
        return force

    def level(self, near: Nearby) -> float:
        """The log of the integral of the Gaussian terms and the sites over the vector."""
        if near.level is None:
            root, mean = near.root, near.root.mean
            at_sites = sum([site.value(design.at(mean)) for design, site in zip(self.smooth, near.sites, strict=True)])
            near.level = float(self.log_density(self.data.layout.split(mean), near.scales) + at_sites - root.log_det)
        return near.level


def missed_by(root: Root, white: Any, theta: Any) -> tuple[float, Any]:
    """What a root that is not exact leaves out of its own quadratic, and the gradient of that in `white`."""
    gap, slope = theta - root.mean, root.linear - root.times(root.mean)
    bend = root.times(gap)
    return float(gap @ (slope - bend / 2) + white @ white / 2), root.whiten(slope - bend) + white
