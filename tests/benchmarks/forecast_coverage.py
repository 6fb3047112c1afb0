"""The share of held-out values inside 95% forecast intervals.

python tests/benchmarks/forecast_coverage.py
"""

import warnings

import numpy as np
from scipy import signal

import virdsl

SERIES, LENGTH, STEPS, FUTURES = 40, 200, 8, 300
ARMA = """
data y[T]
m[1] = 0
m[t] = a * y[t - 1] + b * (y[t - 1] - m[t - 1]) for t in 2..T
y[t] ~ Normal(m[t], sd=sigma) for t in 2..T
a ~ Uniform(-1, 1)
b ~ Uniform(-1, 1)
sigma ~ HalfNormal(sd=2)
"""


def noise(rng):
    """For many series that share their past, and part after it."""
    return np.hstack([np.tile(rng.normal(size=LENGTH), (FUTURES, 1)), rng.normal(size=(FUTURES, STEPS))])


def walk(rng):
    return 0.3 * noise(rng).cumsum(axis=1) + 0.5 * noise(rng)


def regimes(rng):
    high = (noise(rng) > 1.3).cumsum(axis=1) % 2
    return 3 * high + (0.5 + 0.5 * high) * noise(rng)


CASES = {
    "local_level": walk,
    "trend_season": lambda rng: walk(rng) + 0.1 * (t := np.arange(LENGTH + STEPS)) + 2 * np.sin(np.pi * t / 6),
    "hidden_markov": regimes,
    "stochastic_volatility": lambda rng: np.exp(signal.lfilter([0.3], [1, -0.95], noise(rng)) / 2) * noise(rng),
    "ARMA(1, 1)": lambda rng: signal.lfilter([1, 0.4], [1, -0.7], noise(rng)),
}


def coverage(model, make, seed):
    y = make(np.random.default_rng(seed))
    fit = model.gibbs({"y": y[0, :LENGTH]}, draws=200, warmup=150, chains=1, seed=seed, progress=False)
    table = fit.predict({"T": STEPS}, forecast=True)["y"]
    return np.mean((table["lower"].to_numpy() < y[:, LENGTH:]) & (y[:, LENGTH:] < table["upper"].to_numpy()))


if __name__ == "__main__":
    warnings.simplefilter("ignore", virdsl.VirWarning)
    for name, make in CASES.items():
        model = virdsl.parse(ARMA) if name.startswith("ARMA") else virdsl.load(name)
        shares = [coverage(model, make, seed) for seed in range(SERIES)]
        print(f"{name}: {np.mean(shares):.1%} ± {np.std(shares) / SERIES**0.5:.1%}", flush=True)
