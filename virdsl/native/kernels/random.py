"""Standard variates, from the bits of the chain's own numpy generator."""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np

from virdsl.native.declarations import inline, kernel
from virdsl.native.kernels import functions as fn
from virdsl.native.kernels.work import Work
from virdsl.native.primitives import call_int

LAYERS = 256
BASE = 3.6541528853610088  # where the tail begins, for that many layers (Marsaglia and Tsang 2000)


@functools.cache
def ziggurat() -> tuple[Any, Any]:
    """The widths of rectangles of equal area that cover half a normal curve, and the curve's height at each."""
    height = math.exp(-(BASE**2) / 2)
    area = BASE * height + math.sqrt(math.pi / 2) * math.erfc(BASE / math.sqrt(2))
    edges = [area / height, BASE]
    while len(edges) < LAYERS:
        edges.append(math.sqrt(-2 * math.log(math.exp(-(edges[-1] ** 2) / 2) + area / edges[-1])))
    widths = np.array([*edges, 0.0])
    return widths, np.exp(-(widths**2) / 2)


@inline
def uniform(w: Work) -> float:
    """Never 0 or 1."""
    return ((call_int(w.next_bits, w.generator) >> 12) + (2.0**51 + 0.5)) * 2.0**-52


@kernel
def exponential(w: Work) -> float:
    return -math.log(uniform(w))


@kernel
def normal(w: Work) -> float:
    while True:
        bits = call_int(w.next_bits, w.generator)
        layer = bits & (LAYERS - 1)
        x: float = (bits >> 11) * 2.0**-52 * w.layer_edges[layer]
        if abs(x) < w.layer_edges[layer + 1]:
            return x
        if layer == 0:
            return (BASE + normal_excess(w, BASE)) * (1 if x > 0 else -1)
        low = w.layer_heights[layer]
        if low + uniform(w) * (w.layer_heights[layer + 1] - low) < fn.exp(-x * x / 2):
            return x


@kernel
def normal_excess(w: Work, start: float) -> float:
    """How far above `start` a normal lies, given that it does (Robert 1995)."""
    gap = 2 / (start + math.hypot(start, 2.0))
    while True:
        excess = exponential(w) * gap
        half_square, u = (excess - gap) ** 2 / 2, uniform(w)
        if u < 1 - half_square or u < math.exp(-half_square):
            return excess


@kernel
def gamma(w: Work, shape: float) -> float:
    """Marsaglia and Tsang (2000). The shape must be positive and finite."""
    if shape == 1:
        return exponential(w)
    boost = 1.0 if shape > 1 else math.exp(-exponential(w) / shape)
    d = shape + (shape < 1) - 1 / 3
    step = 1 / math.sqrt(9 * d)
    while True:
        x = normal(w)
        t = step * x
        if t > -1:
            u = uniform(w)
            if u < 1 - 0.0331 * x**4 or math.log(u) < x * x / 2 + d * (3 * math.log1p(t) - t * (3 + t * (3 + t))):
                return boost * d * (1 + t) ** 3


@kernel
def log_gamma(w: Work, shape: float) -> float:
    return math.log(gamma(w, shape)) if shape >= 1 else math.log(gamma(w, shape + 1)) - exponential(w) / shape


@kernel
def binomial(w: Work, trials: float, p: float) -> float:
    """Many trials are halved at their median uniform, which is a beta variate (Devroye 1986, X.4)."""
    count = 0.0
    while trials > 16:
        half = fn.rint(trials / 2)
        below = gamma(w, half)
        median = below / (below + gamma(w, trials + 1 - half))
        if median < p:
            count, trials, p = count + half, trials - half, (p - median) / (1 - median)
        else:
            trials, p = half - 1, p / median
    for _ in range(int(trials)):
        count += uniform(w) < p
    return count


@kernel
def poisson(w: Work, mean: float) -> float:
    """A large mean is cut at an arrival time, which is a gamma variate."""
    count = 0.0
    while mean > 24:
        arrivals = fn.rint(0.875 * mean)
        time = gamma(w, arrivals)
        if time > mean:
            return count + binomial(w, arrivals - 1, mean / time)
        count, mean = count + arrivals, mean - time
    u, chance, k = uniform(w), math.exp(-mean), 0.0
    while u > chance > 0:
        u, k = u - chance, k + 1
        chance *= mean / k
    return count + k


@kernel
def unit_inv_gaussian(w: Work, shape: float) -> float:
    half = normal(w) ** 2 / (2 * shape + 1e-100)
    ratio = 1 + half + math.sqrt(half * (half + 2))
    return ratio if uniform(w) * (1 + ratio) < 1 else 1 / ratio
