"""The Pima data, and the probit lasso's posterior on them by two methods that use none of virdsl."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize, stats
from scipy.special import log_ndtr, logsumexp, softmax

PATH = Path(__file__).parents[3] / "model_library" / "data" / "pima.csv"


def read_pima():
    table = pd.read_csv(PATH)
    return {"X": table.drop(columns="type"), "y": (table["type"] == "Yes").to_numpy(float)}


def log_lasso_prior(beta, shape=0.1, rate=0.1):
    """Laplace densities of rate sqrt(lambda2), summed over a grid in log(lambda2) under its gamma prior."""
    grid = np.linspace(-10, 8, 91)
    log_prior = shape * grid - rate * np.exp(grid)
    log_laplace = beta.shape[-1] * grid / 2 - np.abs(beta).sum(axis=-1, keepdims=True) * np.exp(grid / 2)
    return logsumexp(log_prior + log_laplace, axis=-1)


def lasso_by_importance_sampling(X, y, draws, seed):
    """The posterior means and sds of (b0, b), and the effective number of draws."""
    X = np.asarray(X, float)
    centre, scale = X.mean(axis=0), X.std(axis=0, ddof=1)
    signed = (2 * y - 1)[:, None] * np.column_stack([np.ones(len(y)), (X - centre) / scale])

    # The proposal is a t distribution around the maximum of the likelihood, with its curvature.
    mode = optimize.minimize(lambda theta: -log_ndtr(signed @ theta).sum(), np.zeros(signed.shape[1])).x
    eta = signed @ mode
    hazard = np.exp(stats.norm.logpdf(eta) - log_ndtr(eta))
    proposal = stats.multivariate_t(mode, np.linalg.inv(signed.T * (hazard * (hazard + eta)) @ signed), df=10)
    theta = proposal.rvs(draws, random_state=seed)

    def log_weight(part):
        log_prior = log_lasso_prior(part[:, 1:]) - 1e-6 * part[:, 0] ** 2 / 2
        return log_ndtr(part @ signed.T).sum(axis=1) + log_prior - proposal.logpdf(part)

    weights = softmax(np.concatenate([log_weight(part) for part in np.array_split(theta, -(-draws // 2000))]))
    b = theta[:, 1:] / scale
    values = np.column_stack([theta[:, 0] - b @ centre, b])
    mean = weights @ values
    return mean, np.sqrt(weights @ (values - mean) ** 2), 1 / np.sum(weights**2)


def lasso_by_jags(X, y, draws, seed):
    """The posterior means and sds of (b0, b), from one chain of JAGS."""
    X = np.asarray(X, float)
    centre, scale = X.mean(axis=0), X.std(axis=0, ddof=1)
    rows, columns = X.shape

    def vector(values):
        return f"c({', '.join(map(str, np.ravel(values, order='F').tolist()))})"

    files = {
        "model": Path(__file__).with_name("pima_lasso.jags").read_text(),
        "data": f"N <- {rows}\nP <- {columns}\ny <- {vector(y)}\n"
        f"Z <- structure({vector((X - centre) / scale)}, .Dim = c({rows}, {columns}))\n",
        "start": f'".RNG.name" <- "base::Mersenne-Twister"\n".RNG.seed" <- {seed}\nlambda2 <- 1\n',
        "script": 'model in "model"\ndata in "data"\ncompile\nparameters in "start"\ninitialize\nupdate 1000\n'
        f"monitor alpha\nmonitor beta\nupdate {draws}\ncoda *\n",
    }
    with tempfile.TemporaryDirectory() as folder:
        for name, text in files.items():
            Path(folder, name).write_text(text)
        subprocess.run(["jags", "script"], cwd=folder, check=True, capture_output=True)
        theta = np.loadtxt(Path(folder, "CODAchain1.txt"))[:, 1].reshape(columns + 1, draws).T
    b = theta[:, 1:] / scale
    values = np.column_stack([theta[:, 0] - b @ centre, b])
    return values.mean(axis=0), values.std(axis=0, ddof=1)
