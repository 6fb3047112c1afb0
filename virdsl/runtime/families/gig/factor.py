"""Factors with density proportional to x^(p - 1) exp(-(a x + b / x) / 2), by quadrature on the log scale."""

from __future__ import annotations

import math
from typing import Any, ClassVar

import numpy as np
from scipy.special import kve

from virdsl.runtime.checks import all_between
from virdsl.runtime.families.factor import ElementwiseFactor, bisect_quantile, cached, fill_to
from virdsl.runtime.families.gig.curve import GigCurve
from virdsl.runtime.families.gig.draws import draw_gig, draw_truncated_gig


class TruncatedGigFactor(ElementwiseFactor):
    fields: ClassVar[tuple[str, ...]] = ("p", "a", "b", "lower", "upper", "size")
    draw: Any = staticmethod(draw_truncated_gig)

    def __init__(self, p: Any, a: Any, b: Any, lower: Any, upper: Any, size: tuple[int, ...] = ()) -> None:
        self.p, self.a, self.b, self.lower, self.upper, self.size = p, a, b, lower, upper, size
        self.flat = [fill_to(value, size or (1,)).ravel() for value in (p, a, b, lower, upper)]
        self.moments: dict[float, Any] = {}

    @cached
    def family(self) -> Any:
        return "Gamma" if not np.any(self.b) else "InvGamma" if not np.any(self.a) else "GIG"

    @cached
    def parameters(self) -> Any:
        given = {
            "Gamma": {"shape": self.p, "rate": self.a / 2},
            "InvGamma": {"shape": -self.p, "scale": self.b / 2},
            "GIG": {"p": self.p, "a": self.a, "b": self.b},
        }[self.family] | {name: getattr(self, name) for name in ("lower", "upper") if name in self.fields}
        return {name: fill_to(value, self.size) for name, value in given.items()}

    @cached
    @np.errstate(all="ignore")
    def summary(self) -> Any:
        """The curve and its mass; then the means of d, of the log density, and of expm1(d) and its square."""

        def integrands(d: Any, log_density: Any) -> Any:
            relative = np.expm1(np.minimum(d, 300.0))
            return d, log_density, relative, relative * relative

        curve = GigCurve(*self.flat)
        mass, *sums = curve.integrate(curve.edges(), integrands)
        if not self.size and not 0 < mass[0] < math.inf:
            raise FloatingPointError("The gamma or generalised inverse Gaussian factor is improper.")
        return curve, mass, np.array(sums) / mass

    def shaped(self, flat: Any) -> Any:
        return flat.reshape(self.size)[()]

    @np.errstate(all="ignore")
    def moment(self, k: float) -> Any:
        """The ratio of the normalising constants at orders p + k and p. Each is integrated round its own mode."""
        if k not in self.moments:
            curve, mass, _ = self.summary
            raised = GigCurve(self.flat[0] + k, *self.flat[1:])
            log_ratio = np.log(raised.integrate(raised.edges())[0] / mass)
            moment = np.exp(log_ratio + curve(raised.mode - curve.mode) + k * raised.mode)
            self.moments[k] = self.shaped(np.where(np.isnan(moment) & (mass > 0), math.inf, moment))
        return self.moments[k]

    @cached
    def mean(self) -> Any:
        return self.moment(1)

    @cached
    def mean_inverse(self) -> Any:
        return self.moment(-1)

    @cached
    def mean_square(self) -> Any:
        return self.moment(2)

    @cached
    @np.errstate(all="ignore")
    def var(self) -> Any:
        curve, _, (_, _, first, second) = self.summary
        # Raw moments cancel when the factor is narrow, and the factor's own panels miss the tail when it is wide.
        narrow = self.shaped(np.exp(2 * curve.mode) * (second - first * first))
        wide = np.where(np.isinf(self.mean), math.inf, self.mean_square - self.mean**2)
        return np.where(wide < 1e-3 * self.mean**2, narrow, wide)[()]

    @cached
    def mean_log(self) -> Any:
        curve, _, means = self.summary
        return self.shaped(curve.mode + means[0])

    @cached
    def entropy(self) -> Any:
        _, mass, means = self.summary
        return self.shaped(np.log(mass) - means[1]) + self.mean_log

    @np.errstate(all="ignore")
    def quantile(self, p: Any) -> Any:
        *given, p = np.broadcast_arrays(*(value.reshape(self.size) for value in self.flat), p)
        curve = GigCurve(*(value.ravel() for value in given))
        edges = curve.edges()
        below = np.cumsum([curve.integrate(edges[k : k + 2])[0] for k in range(len(edges) - 1)], axis=0)
        wanted, cells = p.ravel() * below[-1], np.arange(p.size)
        panel = (below[:-1] < wanted).sum(0)
        start, wanted = edges[panel, cells], wanted - np.where(panel > 0, below[panel - 1, cells], 0.0)
        d = bisect_quantile(lambda d: curve.integrate(np.array([start, d]))[0], wanted, start, edges[panel + 1, cells])
        return np.exp(curve.mode + d).reshape(p.shape)[()]


class GigFactor(TruncatedGigFactor):
    fields = ("p", "a", "b", "size")
    family: Any = "GIG"
    draw = staticmethod(draw_gig)

    def __init__(self, p: Any, a: Any, b: Any, size: tuple[int, ...] = ()) -> None:
        super().__init__(p, a, b, 0.0, math.inf, size)

    @np.errstate(all="ignore")
    def moment(self, k: float) -> Any:
        """A ratio of Bessel functions is quicker than quadrature, unless one of them overflows."""
        omega = np.sqrt(self.a * self.b)
        moment = kve(self.p + k, omega) / kve(self.p, omega) * (omega / self.a) ** k
        return fill_to(moment, self.size) if all_between(moment, 0.0, math.inf) else super().moment(k)
