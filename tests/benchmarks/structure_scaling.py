"""The process time of a whole Gibbs sweep after warm-up, by the length of a series or the number of areas of a map.

python tests/benchmarks/structure_scaling.py [chain | arma | garch | map ...]
"""

import sys
import time

import numpy as np
from forecast_coverage import ARMA
from scipy import signal, spatial

import virdsl

GARCH = """
data y[T]
v[1] = 1
v[t] = w + a * y[t - 1] ** 2 + b * v[t - 1] for t in 2..T
y ~ Normal(0, var=v)
w ~ HalfNormal(sd=1)
a ~ Uniform(0, 1)
b ~ Uniform(0, 1)
"""


def regimes(rng, length):
    return {"y": 3 * ((rng.random(length) < 0.1).cumsum() % 2) + rng.normal(size=length)}


def autocorrelated(rng, length):
    return {"y": signal.lfilter([1, 0.4], [1, -0.7], rng.normal(size=length))}


def returns(rng, length):
    y, variance = rng.normal(size=length), 1.0
    for t in range(length):
        y[t] *= variance**0.5
        variance = 0.1 + 0.2 * y[t] ** 2 + 0.7 * variance
    return {"y": y}


def planar_map(rng, areas):
    """Random points in a square, which are neighbours if they share a Delaunay triangle."""
    points = rng.random((areas, 2))
    starts, others = spatial.Delaunay(points).vertex_neighbor_vertices
    own = np.repeat(np.arange(areas), np.diff(starts))
    y = rng.poisson(10 * np.exp(0.5 * np.sin(6 * points).sum(axis=1) + 0.2 * rng.normal(size=areas)))
    pairs = {"node1": own[own < others] + 1, "node2": others[own < others] + 1}
    return {"y": y, "expected": np.full(areas, 10.0), "area": np.arange(areas) + 1, **pairs}


CASES = {
    "chain": (virdsl.load("hidden_markov"), regimes, (1000, 10_000, 100_000)),
    "arma": (virdsl.parse(ARMA), autocorrelated, (1000, 10_000, 100_000)),
    "garch": (virdsl.parse(GARCH), returns, (1000, 10_000, 100_000)),
    "map": (virdsl.load("disease_map"), planar_map, (200, 2000, 20_000)),
}


def sweep_time(model, data, warmup=120, sweeps=40):
    module, rng = {}, np.random.default_rng(0)
    exec(model.generate("gibbs", data), module)
    with np.errstate(all="ignore"):
        d = module["prepare"](data)
        s = module["start"](d, rng, {})
        module["advance_chain"](module["sweep"], d, s, rng, {}, range(1 - warmup, 1), 1)
        start = time.process_time()
        module["advance_chain"](module["sweep"], d, s, rng, {}, range(1, sweeps + 1), 1)
    return (time.process_time() - start) / sweeps


if __name__ == "__main__":
    for name in sys.argv[1:] or CASES:
        (model, make, sizes), before = CASES[name], None
        for size in sizes:
            taken = sweep_time(model, make(np.random.default_rng(0), size))
            ratio = f", {taken / before:.1f} times the last" if before else ""
            print(f"{name} of {size:,}: {1000 * taken:.2f} ms{ratio}", flush=True)
            before = taken
