"""Print, as Markdown, how often calibrated 95% intervals hold the truth in six models, and their cost beside Gibbs.

python tests/benchmarks/interval_coverage.py [--datasets 200] [--timed 10] [--only NAME]
"""

import argparse
import time
import warnings

import numpy as np
from scipy.special import expit
from study.tables import markdown

import virdsl

ROWS, GROUPS = 500, 25
HEADER = ["Model", "Coefficients", "Scales, weights, correlations", "Warned", "CPU ms", "Gibbs ms", "Time / Gibbs"]


def regression(rng):
    """Three predictors that are correlated, an intercept, and slopes."""
    X = (rng.normal(size=(ROWS, 3)) + rng.normal(size=(ROWS, 1))) / np.sqrt(2)
    b0, b = rng.normal(0, 0.5), rng.normal(0, 0.5, 3)
    return {"X": X}, {"b0": b0, "b": b}, b0 + X @ b


def mixed(rng):
    data, coefficients, eta = regression(rng)
    group, sd = rng.integers(GROUPS, size=ROWS), rng.uniform(0.3, 1)
    return data | {"group": group}, coefficients, {"sigma_group": sd}, eta + rng.normal(0, sd, GROUPS)[group]


def normal_mixed(rng):
    data, coefficients, scales, eta = mixed(rng)
    sigma = rng.uniform(0.5, 2)
    return data | {"y": rng.normal(eta, sigma)}, coefficients, scales | {"sigma": sigma}


def logit_mixed(rng):
    data, coefficients, scales, eta = mixed(rng)
    return data | {"y": rng.binomial(1, expit(eta))}, coefficients, scales


def poisson_mixed(rng):
    data, coefficients, scales, eta = mixed(rng)
    return data | {"y": rng.poisson(np.exp(eta)), "exposure": np.ones(ROWS)}, coefficients, scales


def tobit(rng):
    data, coefficients, eta = regression(rng)
    sigma = rng.uniform(0.5, 2)
    return data | {"y": np.maximum(rng.normal(eta, sigma), 0)}, coefficients, {"sigma": sigma}


def mixture(rng):
    """Two components that overlap: their centres are about 2.5 to 4.5 sds apart."""
    first, centre, spread = rng.uniform(0.3, 0.7), np.array([0, rng.uniform(2.5, 4.5)]), rng.uniform(0.7, 1.3, 2)
    z = rng.binomial(1, 1 - first, ROWS)
    scales = {"weight": np.array([first, 1 - first]), "spread": spread}
    return {"y": rng.normal(centre[z], spread[z])}, {"centre": centre}, scales


def multivariate_probit(rng):
    """Four responses, two predictors and one factor."""
    X, B, b0 = rng.normal(size=(ROWS, 2)), rng.normal(0, 0.5, (4, 2)), rng.normal(0, 0.5, 4)
    loadings = rng.uniform(0.4, 0.8, 4) * rng.choice([-1, 1], 4)
    R = np.outer(loadings, loadings) + np.diag(1 - loadings**2)
    Y = b0 + X @ B.T + rng.multivariate_normal(np.zeros(4), R, ROWS) > 0
    return {"X": X, "Y": Y * 1, "K": 1}, {"b0": b0, "B": B}, {"R": np.where(np.tri(4, k=-1), R, np.nan)}


# The library's model, and what gives data, the true coefficients and the other true values (NaN where not scored).
DESIGNS = {
    "varying_intercept": normal_mixed,
    "logit_mixed": logit_mixed,
    "poisson_mixed": poisson_mixed,
    "tobit": tobit,
    "gaussian_mixture": mixture,
    "mv_probit_uninf": multivariate_probit,
}


def share_covered(fit, truth):
    table, values = fit.summary(list(truth)), np.concatenate([np.ravel(value) for value in truth.values()])
    return np.mean(((table["lower"] <= values) & (values <= table["upper"]))[~np.isnan(values)])


def timed(method, data, **options):
    start = time.process_time()
    fit = method(data, progress=False, cores=1, **options)
    return fit, time.process_time() - start


def study(name, datasets, timed_datasets):
    model, shares, warned, seconds = virdsl.load(name), [], 0, []
    for method, options in (("cavi", {"calibrate": True}), ("gibbs", {})):  # so that no time includes compiling
        model.generate(method, DESIGNS[name](np.random.default_rng(0))[0], **options)
    for seed in range(datasets):
        data, *truths = DESIGNS[name](np.random.default_rng(seed))
        with warnings.catch_warnings(record=True, action="always", category=virdsl.VirWarning) as caught:
            fit, own = timed(model.cavi, data, calibrate=True, seed=seed)
            shares.append([share_covered(fit, truth) for truth in truths])
        warned += any(each.category is virdsl.VirWarning for each in caught)
        seconds.append([own, timed(model.gibbs, data, seed=seed)[1] if seed < timed_datasets else np.nan])
    own, gibbs = np.nanmedian(seconds, axis=0)
    coverage = (f"{np.mean(each):.3f} ± {np.std(each) / np.sqrt(datasets):.3f}" for each in np.transpose(shares))
    return [f"`{name}`", *coverage, str(warned), f"{1000 * own:.0f}", f"{1000 * gibbs:.0f}", f"{own / gibbs:.2f}"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--datasets", type=int, default=200, help="how many for each model")
    parser.add_argument("--timed", type=int, default=10, help="on how many of them Gibbs is timed")
    parser.add_argument("--only", choices=DESIGNS, nargs="+", default=list(DESIGNS), help="study just these models")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    print(markdown(HEADER, [study(name, arguments.datasets, arguments.timed) for name in arguments.only]))


if __name__ == "__main__":
    main()
